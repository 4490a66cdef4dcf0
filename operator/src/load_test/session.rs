//! A run under way. It is kept between turns, and can be rebuilt from the status at any time.

use std::time::{Duration, Instant};

use kube::ResourceExt;
use throng_loadgen::{Coordinator, Meters, RunSetup, Token};
use throng_model::spec::Policy;
use throng_model::units::{MILLISECOND, SECOND};
use throng_model::{Inputs, Interruption, Micros, RunResult, RunState, RunTimeouts};

use super::faults::FaultInjector;
use super::pods::{Generators, PodCache};
use super::status::{LoadTestStatus, Outcome, Progress, Run};
use super::validate::Valid;
use super::{LoadTest, report, result};
use crate::Settings;
use crate::conditions::now;
use crate::error::Result;
use crate::handle::Handle;
use crate::metrics::Counted;
use crate::resource::Object;

const ROUND_INTERVAL: Duration = Duration::from_secs(1);
const SILENCE_LIMIT: Micros = 30 * SECOND;

pub(super) fn timeouts(workers: usize, start_timeout: Micros) -> RunTimeouts {
    // A write to the status and a call to every worker must fit in it.
    let lead = SECOND + workers as u64 * 2 * MILLISECOND;
    RunTimeouts { lead, start_timeout, silence_limit: SILENCE_LIMIT }
}

pub(super) struct Session {
    run_name: String,
    coordinator: Coordinator,
    generators: Generators,
    /// The last state that is known to have been stored.
    stored: RunState,
    /// What happened to the pod that cut the run short.
    fault: Option<String>,
    start_timeout: Micros,
    next_round: Instant,
    _active: Counted,
}

impl Session {
    pub(super) fn open(
        test: &Object<LoadTest>,
        run_name: String,
        valid: Valid,
        run: Run,
        token: Token,
        Policy { start_timeout, .. }: Policy,
        settings: &Settings,
    ) -> Result<Self> {
        let Run { workers, endpoints, meters, broker_cores, fault, state, .. } = run;
        let plan = valid.plan(endpoints.len(), Some(workers));
        let generators = Generators::new(test, &run_name, &valid, &plan, settings);
        let pacing = timeouts(plan.workers, start_timeout);
        let (name, scenario) = (test.name_any(), valid.scenario);
        let setup = RunSetup {
            name,
            scenario,
            // Workers read them from the run's Secret.
            inputs: Inputs::default(),
            endpoints,
            workers: plan.workers,
            token,
            pacing,
        };
        let meters = Meters { addresses: meters, provisioned_cores: broker_cores };
        Ok(Self {
            run_name,
            coordinator: Coordinator::new(setup, state.clone())?.with_meters(meters),
            generators,
            stored: state,
            fault,
            start_timeout,
            next_round: Instant::now(),
            _active: Counted::run(),
        })
    }

    /// Whether the status is as we left it. Our last write may or may not have arrived.
    pub(super) fn continues(
        &self,
        test: &Object<LoadTest>,
        status: &LoadTestStatus,
        policy: Policy,
    ) -> bool {
        let is_ours = |run: &Run| [&self.stored, self.coordinator.state()].contains(&&run.state);
        self.run_name == status.run_name(test)
            && (self.start_timeout == policy.start_timeout || !self.stored.is_starting())
            && status.verdict.is_none()
            && status.run.as_ref().is_some_and(is_ours)
    }

    pub(super) fn interrupt(&mut self, interruption: Interruption) {
        self.coordinator.interrupt(interruption);
    }

    pub(super) fn distrust_broker_usage(&mut self, why: &str) {
        self.coordinator.distrust_broker_usage(why);
    }

    /// The time until the next round, unless that is due.
    pub(super) fn rest(&self) -> Option<Duration> {
        self.next_round.checked_duration_since(Instant::now())
    }

    /// Runs rounds until the order stands, and gives the outcome once there is one.
    pub(super) async fn advance(
        &mut self,
        test: &mut Handle<LoadTest>,
        status: &mut LoadTestStatus,
        pods: &PodCache,
    ) -> Result<Option<Outcome>> {
        loop {
            let (began, since) = (Instant::now(), throng_loadgen::now());
            let mut locations = Vec::new();
            let mut again = true;
            // Workers never get an order that a restarted operator would not know of.
            if status.run.as_ref().is_some_and(|run| run.state == *self.coordinator.state()) {
                self.stored = self.coordinator.state().clone();
                let places = self.generators.locate(test, pods, self.stored.is_starting()).await;
                locations = places.iter().map(|place| place.location.clone()).collect();
                again = self.coordinator.round(&locations).await;
                // What befalls the pod later did not cut the run short.
                if let Some(worker) = self.coordinator.state().failed_worker()
                    && self.stored.failed_worker().is_none()
                {
                    let has_restarted = self.coordinator.has_restarted(worker);
                    let fault = places.get(worker).and_then(|place| place.fault(has_restarted));
                    self.fault = fault.map(str::to_owned);
                }
                let version = status.run.as_ref().and_then(|run| run.broker_version.as_deref());
                let injector = FaultInjector { test, run_name: &self.run_name, version };
                again |= injector.follow(&mut self.coordinator).await;
            }
            let state = self.coordinator.state();
            if let Some(result) = self.coordinator.result() {
                return Ok(Some(self.store(test, pods, result).await));
            }
            let progress = Progress {
                state: state.clone(),
                fault: self.fault.clone(),
                phase: self.coordinator.phase(),
                summary: self.coordinator.summary(),
                connections: self.coordinator.open_connections(),
                locations,
            };
            status.progress(progress, &now());
            report(test, status).await?;
            if !again {
                self.next_round = self
                    .next_injection(since)
                    .into_iter()
                    .fold(began + ROUND_INTERVAL, Instant::min);
                return Ok(None);
            }
        }
    }

    /// When the next fault on the broker is due, of those that were not at `since`.
    fn next_injection(&self, since: Micros) -> Option<Instant> {
        let (run, now) = (&self.coordinator, throng_loadgen::now());
        let coming = run.state().coming_injections(run.scenario(), now).into_iter();
        let at = coming.map(|(_, at)| at).filter(|&at| at > since).min()?;
        Some(Instant::now() + Duration::from_micros(at.saturating_sub(now)))
    }

    /// The result goes first, so that the log cannot use up a quota that it needs.
    async fn store(&self, test: &Handle<LoadTest>, pods: &PodCache, result: RunResult) -> Outcome {
        let Self { run_name, coordinator, .. } = self;
        let outcome = Outcome::of_run(&result, coordinator.state().clone(), self.fault.clone());
        let has_log = result.raw_log.is_some() && result.started_at.is_some();
        let stored = result::store(test, run_name, result).await;
        if !has_log {
            return outcome.stored_in(stored, None);
        }
        let places = self.generators.locate(test, pods, false).await;
        let locations: Vec<_> = places.into_iter().map(|place| place.location).collect();
        let log = result::store_raw_log(test, run_name, coordinator, &locations).await;
        outcome.stored_in(stored, Some(log))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::load_test::controls::Controls;
    use crate::load_test::validate::valid;
    use crate::testing::{at, fleet, object, settings};

    #[test]
    fn a_session_outlives_a_lost_write_but_not_another_writer_or_run() {
        let test = object(fleet(json!({})));
        let (first, policy) = (RunState::new(7, 0), Controls::of(&test).policy);
        let (valid, token) = (valid(&test).unwrap(), Token::generate().unwrap());
        let (name, run) = (test.run_name(1, 0), Run::of_one_worker(first.clone()));
        let mut session =
            Session::open(&test, name, valid, run, token, policy, &settings()).unwrap();
        session.interrupt(Interruption::aborted("Stopped."));
        let continues = |number: i64, state: &RunState, policy: Policy| {
            let mut status = LoadTestStatus::default().anew(number, String::new(), &at(0));
            status.provision(Run::of_one_worker(state.clone()), &at(0));
            session.continues(&test, &status, policy)
        };
        assert!(continues(1, &first, policy));
        assert!(continues(1, session.coordinator.state(), policy));
        assert!(!continues(1, &RunState::new(8, 0), policy));
        assert!(!continues(2, &first, policy));
        assert!(!continues(1, &first, Policy { start_timeout: SECOND, ..policy }));
    }
}

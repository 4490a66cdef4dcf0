//! A run under way. It is kept between turns, and can be rebuilt from the status at any time.

use std::time::{Duration, Instant};

use kube::ResourceExt;
use throng_loadgen::{Coordinator, RunSetup, Token};
use throng_model::units::{MILLISECOND, SECOND};
use throng_model::{Inputs, Micros, Pacing, RunState};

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

pub(super) struct Session {
    run_name: String,
    coordinator: Coordinator,
    generators: Generators,
    /// The last state that is known to have been stored.
    stored: RunState,
    next_round: Instant,
    _active: Counted,
}

impl Session {
    pub(super) fn open(
        test: &Object<LoadTest>,
        valid: Valid,
        run: Run,
        token: Token,
        settings: &Settings,
    ) -> Result<Self> {
        let Run { workers, endpoints, state } = run;
        let plan = valid.plan(endpoints.len(), Some(workers));
        let generators = Generators::new(test, &valid.overlay, &plan, settings);
        let pacing = Pacing {
            // A write to the status and a call to every worker must fit in it.
            lead: SECOND + plan.workers as u64 * 2 * MILLISECOND,
            start_timeout: valid.start_timeout,
            silence_limit: SILENCE_LIMIT,
        };
        let (name, scenario) = (test.name_any(), valid.scenario);
        let setup = RunSetup {
            name,
            scenario,
            inputs: Inputs::default(),
            endpoints,
            workers: plan.workers,
            token,
            pacing,
        };
        Ok(Self {
            run_name: test.run_name(),
            coordinator: Coordinator::new(setup, state.clone())?,
            generators,
            stored: state,
            next_round: Instant::now(),
            _active: Counted::run(),
        })
    }

    /// Whether the status is as we left it. Our last write may or may not have arrived.
    pub(super) fn continues(&self, test: &Object<LoadTest>, status: &LoadTestStatus) -> bool {
        let is_ours = |run: &Run| [&self.stored, self.coordinator.state()].contains(&&run.state);
        self.run_name == test.run_name()
            && status.verdict.is_none()
            && status.run.as_ref().is_some_and(is_ours)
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
            let began = Instant::now();
            let mut whereabouts = Vec::new();
            let mut again = true;
            // Workers never get an order that a restarted operator would not know of.
            if status.run.as_ref().is_some_and(|run| run.state == *self.coordinator.state()) {
                self.stored = self.coordinator.state().clone();
                whereabouts = self.generators.locate(test, pods, self.stored.is_starting()).await;
                again = self.coordinator.round(&whereabouts).await;
            }
            let state = self.coordinator.state();
            if let Some(result) = self.coordinator.result() {
                let stored = result::store(test, &result).await;
                return Ok(Some(Outcome::of_run(result, state.clone(), stored)));
            }
            let progress = Progress {
                state: state.clone(),
                phase: self.coordinator.phase(),
                summary: self.coordinator.summary(),
                connections: self.coordinator.open_connections(),
                whereabouts,
            };
            status.progress(progress, &now());
            report(test, status).await?;
            if !again {
                self.next_round = began + ROUND_INTERVAL;
                return Ok(None);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use throng_model::Interruption;

    use super::*;
    use crate::load_test::validate::validate;
    use crate::testing::{at, fleet, object, settings};

    fn run(state: &RunState) -> Run {
        let endpoints = vec!["mqtt://127.0.0.1".parse().unwrap()];
        Run { workers: 1, endpoints, state: state.clone() }
    }

    #[test]
    fn a_session_outlives_a_lost_write_but_not_another_writer_or_spec() {
        let mut test = object(fleet(json!({})));
        let first = RunState::new(7, 0);
        let (valid, token) = (validate(&test).unwrap(), Token::generate().unwrap());
        let mut session = Session::open(&test, valid, run(&first), token, &settings()).unwrap();
        session.coordinator.interrupt(Interruption::aborted("Stopped."));
        let holding = |state: &RunState| {
            let mut status = LoadTestStatus::default();
            status.provision(run(state), &at(0));
            status
        };
        assert!(session.continues(&test, &holding(&first)));
        assert!(session.continues(&test, &holding(session.coordinator.state())));
        assert!(!session.continues(&test, &holding(&RunState::new(8, 0))));
        test.metadata.generation = Some(2);
        assert!(!session.continues(&test, &holding(&first)));
    }
}

//! One turn of one LoadTest.

use std::time::Duration;

use kube::runtime::controller::Action;
use kube::runtime::events::EventType;
use throng_model::spec::Policy;
use throng_model::{Interruption, Micros};

use super::controls::{Controls, workload_digest};
use super::prepare::Hindrance;
use super::session::Session;
use super::status::{LoadTestStatus, Outcome};
use super::validate::{read_spec, validate};
use super::{Context, LoadTest, broker, pods, report, result, secret};
use crate::conditions::{Cause, now};
use crate::error::Result;
use crate::handle::Handle;
use crate::resource::{Object, UNOBSERVED};

const PENDING_POLL: Duration = Duration::from_secs(1);
/// The controller's timer refuses very long delays, and does not follow the wall clock.
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

enum Next {
    TurnAfter(Duration),
    End(Box<Outcome>),
}

impl From<Outcome> for Next {
    fn from(outcome: Outcome) -> Self {
        Self::End(Box::new(outcome))
    }
}

impl Context {
    pub(super) async fn step(
        &self,
        cached: &Object<LoadTest>,
        session: &mut Option<Session>,
    ) -> Result<Action> {
        let Some(mut test) = Handle::fetch(&self.client, cached).await? else {
            *session = None;
            return Ok(Action::await_change());
        };
        let controls = Controls::of(&test);
        let policy = controls.policy;
        let mut status = LoadTestStatus::of(&test, &now());
        if status.observed_generation != test.generation() {
            take_up(&mut test, &mut status, &controls).await?;
        }
        session.take_if(|session| !session.continues(&test, &status, policy));
        if status.verdict.is_some() {
            return conclude(&mut test, &status, policy).await;
        }
        if status.is_suspended() {
            pods::delete_all(&test).await?;
            secret::delete(&test, &status.run_name(&test)).await?;
            return Ok(Action::await_change());
        }
        let broker_changed = broker_has_changed(&test, &status).await?;
        let starting = status.run.as_ref().is_some_and(|run| run.state.is_starting());
        if broker_changed && starting && !controls.abort {
            let old = status.run_name(&test);
            status.start_over(&now());
            report(&mut test, &status).await?;
            *session = None;
            secret::delete(&test, &old).await?;
        }
        let next = match session {
            Some(session) => {
                if broker_changed {
                    session.distrust_broker_usage("its BrokerCluster was changed during the run");
                } else if status.queue.as_ref().is_some_and(|ticket| ticket.shared) {
                    session
                        .distrust_broker_usage("policy.shareBroker lets other tests load it too");
                }
                if controls.abort {
                    let message = "The run was stopped by spec.abort, so its figures are partial.";
                    session.interrupt(Interruption::aborted(message));
                }
                match session.advance(&mut test, &mut status, &self.pods).await? {
                    Some(outcome) => outcome.into(),
                    None => Next::TurnAfter(session.rest().unwrap_or_default()),
                }
            }
            None if status.run.is_none() => self.begin(&mut test, &mut status, &controls).await?,
            None => self.resume(&test, &status, policy, session).await?,
        };
        match next {
            Next::TurnAfter(rest) => Ok(Action::requeue(rest)),
            Next::End(outcome) => {
                status.finish(*outcome, &now());
                let action = conclude(&mut test, &status, policy).await?;
                *session = None;
                Ok(action)
            }
        }
    }

    /// Stores a new run, or else what it waits for.
    async fn begin(
        &self,
        test: &mut Handle<LoadTest>,
        status: &mut LoadTestStatus,
        controls: &Controls,
    ) -> Result<Next> {
        let Policy { start_timeout, queue_timeout, .. } = controls.policy;
        let (mut rest, mut warnings) = (PENDING_POLL, Vec::new());
        let outcome = match self.prepare(test, status, controls).await {
            Ok((run, of_plan)) => {
                status.provision(run, &now());
                (rest, warnings) = (Duration::ZERO, of_plan);
                None
            }
            Err(Hindrance::Refused(problems)) => Some(Outcome::invalid(&problems)),
            Err(Hindrance::Early(opening)) => {
                status.schedule(&now());
                rest = until(opening).unwrap_or_default();
                None
            }
            Err(Hindrance::Blocked(cause)) => status.wait(&cause, start_timeout, &now()),
            Err(Hindrance::Queued(why)) => status.stand_in_line(&why, queue_timeout, &now()),
            Err(Hindrance::Retry(error)) => return Err(error),
        };
        if let Some(outcome) = outcome {
            return Ok(outcome.into());
        }
        report(test, status).await?;
        for warning in warnings {
            test.announce(EventType::Warning, Cause::new("PlanWarning", warning));
        }
        Ok(Next::TurnAfter(rest))
    }

    /// Opens a session on the stored run, in the same way after a restart as without one.
    async fn resume(
        &self,
        test: &Handle<LoadTest>,
        status: &LoadTestStatus,
        policy: Policy,
        session: &mut Option<Session>,
    ) -> Result<Next> {
        let name = status.run_name(test);
        let (Some(run), Some(content)) = (status.run.clone(), secret::read(test, &name).await?)
        else {
            let message = "The run's own Secret is gone; start a new run.";
            return Ok(Outcome::error(Cause::new("TokenLost", message)).into());
        };
        let valid = match read_spec(test).and_then(|spec| validate(&spec, &content.inputs)) {
            Ok(valid) => valid,
            Err(problems) => return Ok(Outcome::invalid(&problems).into()),
        };
        let token = content.token;
        *session = Some(Session::open(test, name, valid, run, token, policy, &self.settings)?);
        Ok(Next::TurnAfter(Duration::ZERO))
    }
}

/// Whether what the run took from its BrokerCluster may no longer hold.
async fn broker_has_changed(test: &Handle<LoadTest>, status: &LoadTestStatus) -> Result<bool> {
    let Some((run, ticket)) = status.run.as_ref().zip(status.queue.as_ref()) else {
        return Ok(false);
    };
    let cluster = test.api().get_opt(&ticket.broker_cluster).await?;
    Ok(cluster.as_ref().map(broker::version) != run.broker_version)
}

/// Stores what a new generation means: a new run, or only new controls for this one.
async fn take_up(
    test: &mut Handle<LoadTest>,
    status: &mut LoadTestStatus,
    controls: &Controls,
) -> Result<()> {
    let digest = workload_digest(test);
    if status.gives_way_to(&digest) {
        if status.observed_generation != UNOBSERVED {
            secret::delete(test, &status.run_name(test)).await?;
        }
        *status = std::mem::take(status).anew(test.generation(), digest, &now());
    }
    status.observe(test.generation(), controls.policy.keep_results);
    status.queue.iter_mut().for_each(|ticket| ticket.shared = controls.policy.share_broker);
    let unfinished = status.verdict.is_none();
    let begun = status.run.as_ref().is_some_and(|run| !run.state.is_starting());
    match (controls.abort, controls.suspend) {
        (true, _) if unfinished && status.run.is_none() => {
            status.finish(Outcome::aborted_early(), &now());
        }
        (false, true) if unfinished && !begun => status.suspend(&now()),
        (false, true) if unfinished => {
            let message = "The run has begun, so spec.suspend holds back only the next; to end this one, set spec.abort.";
            test.announce(EventType::Warning, Cause::new("AlreadyRunning", message));
        }
        _ => {}
    }
    if begun && !controls.problems.is_empty() {
        let message = format!("{}; its default applies.", controls.problems);
        test.announce(EventType::Warning, Cause::new("InvalidPolicy", message));
    }
    report(test, status).await
}

/// The workers hold the only copy of the counts, so they go only once the verdict is stored.
async fn conclude(
    test: &mut Handle<LoadTest>,
    status: &LoadTestStatus,
    policy: Policy,
) -> Result<Action> {
    report(test, status).await?;
    let grace = until(status.finished_at() + policy.keep_failed_pods);
    let kept = pods::clear_away(test, grace.is_some()).await?;
    secret::delete(test, &status.run_name(test)).await?;
    result::prune(test, status).await?;
    Ok(grace.filter(|_| kept).map_or_else(Action::await_change, Action::requeue))
}

/// How long to sleep towards a time, unless it has passed.
fn until(time: Micros) -> Option<Duration> {
    Some(Duration::from_micros(time.checked_sub(throng_loadgen::now())?).min(LONGEST_SLEEP))
}

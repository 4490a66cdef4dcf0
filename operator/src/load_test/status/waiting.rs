//! The steps of a run that has no pods yet.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use throng_model::Micros;
use throng_model::units::format_duration;

use super::{INVALID_SPEC, LoadTestStatus, Outcome, micros};
use crate::conditions::Cause;

const PENDING: &str = "Pending";
const QUEUED: &str = "Queued";
const SUSPENDED: &str = "Suspended";
const SCHEDULED: &str = "Scheduled";

impl LoadTestStatus {
    /// Whether a new generation, whose workload has this digest, starts a new run.
    ///
    /// A run that was held back or refused has sent no load, so any edit may take it up again.
    pub(crate) fn gives_way_to(&self, digest: &str) -> bool {
        let refused = self.conditions.cause().is_some_and(|cause| cause.reason == INVALID_SPEC);
        self.workload_digest != digest || self.is_suspended() || (refused && self.run.is_none())
    }

    /// The status of a new run. The conditions are kept for their transition times.
    pub(crate) fn anew(self, generation: i64, digest: String, now: &Time) -> Self {
        let stored = self.as_past_run().filter(|run| run.result.names().next().is_some());
        let mut status = Self {
            observed_generation: generation,
            run_number: generation,
            workload_digest: digest,
            history: stored.into_iter().chain(self.history).collect(),
            conditions: self.conditions,
            ..Self::default()
        };
        status.enter(PENDING, &Cause::new("Accepted", "Checking the spec."), now);
        status
    }

    /// Gives up the pods of a run that has sent no load. The next have new names.
    pub(crate) fn start_over(&mut self, now: &Time) {
        (self.run, self.queue, self.attempt) = (None, None, self.attempt + 1);
        let message = "The BrokerCluster has changed; preparing the run again.";
        self.enter(PENDING, &Cause::new("BrokerChanged", message), now);
    }

    pub(crate) fn is_suspended(&self) -> bool {
        self.phase == SUSPENDED
    }

    pub(crate) fn suspend(&mut self, now: &Time) {
        (self.run, self.queue, self.waiting_since) = (None, None, None);
        self.enter(SUSPENDED, &Cause::new(SUSPENDED, "Clear spec.suspend to run the test."), now);
    }

    /// A run that is not due for long holds neither pods nor the broker.
    pub(crate) fn schedule(&mut self, now: &Time) {
        (self.queue, self.waiting_since) = (None, None);
        self.enter(SCHEDULED, &Cause::new(SCHEDULED, "Waiting for spec.startAt."), now);
    }

    /// Notes what the run waits for, or gives up if it has waited for too long.
    pub(crate) fn wait(&mut self, cause: &Cause, timeout: Micros, now: &Time) -> Option<Outcome> {
        let since = micros(self.waiting_since.get_or_insert_with(|| now.clone()));
        self.hold(PENDING, cause, now);
        (micros(now) > since + timeout).then(|| given_up(&cause.reason, &cause.message, timeout))
    }

    pub(crate) fn stand_in_line(
        &mut self,
        why: &str,
        timeout: Micros,
        now: &Time,
    ) -> Option<Outcome> {
        self.waiting_since = None;
        self.hold(QUEUED, &Cause::new(QUEUED, why), now);
        let since = self.queue.as_ref()?.since;
        (micros(now) > since + timeout).then(|| given_up("QueueTimedOut", why, timeout))
    }

    /// A claim that is not acted on is withdrawn, or two could wait for each other.
    fn hold(&mut self, phase: &str, cause: &Cause, now: &Time) {
        self.queue.iter_mut().for_each(|ticket| ticket.claimed = false);
        self.enter(phase, cause, now);
    }
}

fn given_up(reason: &str, why: &str, timeout: Micros) -> Outcome {
    Outcome::error(Cause::new(reason, format!("Gave up after {}. {why}", format_duration(timeout))))
}

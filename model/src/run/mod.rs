//! The state machine that takes workers through a run, for the operator and the local runner alike.

use crate::analysis::aggregator::Aggregator;
use crate::analysis::causes::describe_with_advice;
use crate::analysis::judgement::missed;
use crate::base::units::{Micros, SECOND, format_duration};
use crate::control::messages::WorkerReport;
use crate::control::state::{Interruption, RunState, Span, Stage};
use crate::control::worker_status::{Contact, WorkerStatus};
use crate::metrics::scope::Scope;
use crate::metrics::verdict::Verdict;
use crate::scenario::{Action, Group};

/// How long past its own deadlines a phase may run before the workers count as stuck.
const STEP_GRACE: Micros = 30 * SECOND;
/// The longest that each part of winding down may take.
const WIND_DOWN: Micros = 10 * SECOND;
/// How long a slow ramp goes on against a broker that has admitted no client.
const FIRST_CONNECTION_TIMEOUT: Micros = 15 * SECOND;

/// How long the next retained message or will gets to come, in a phase that has no `drain`.
pub const PROMISE_WAIT: Micros = 5 * SECOND;

const MOST_POSTPONEMENTS: u32 = 10;
/// How much earlier than usual a start at a set time is announced.
const ANNOUNCEMENT: Micros = 3 * SECOND;
/// The longest that settling what absent subscribers missed may take.
const AUDIT_TIME: Micros = 60 * SECOND;
/// Whoever aborts a run may kill it soon after, and the result matters more than what is left behind.
const TIDYING_AFTER_ABORT: Micros = 3 * SECOND;

/// The waits that depend on where the run takes place.
#[derive(Debug, Clone, Copy)]
pub struct RunTimeouts {
    /// How far ahead a phase is scheduled, so that every worker hears of it in time.
    pub lead: Micros,
    /// How long the workers may take to come up.
    pub start_timeout: Micros,
    /// How long a worker may go unanswered before it counts as lost.
    pub silence_limit: Micros,
}

/// What the workers have said in one round.
struct Round<'a> {
    aggregator: &'a Aggregator<'a>,
    timeouts: RunTimeouts,
    now: Micros,
}

/// The state that follows from the workers' answers to [`RunState::order`].
#[must_use]
pub fn next_state(aggregator: &Aggregator<'_>, timeouts: RunTimeouts, now: Micros) -> RunState {
    let round = Round { aggregator, timeouts, now };
    let mut next = aggregator.state.clone();
    match next.stage {
        Stage::Starting => next.advance_start(&round),
        Stage::Running => next.advance_step(&round),
        Stage::Halting => next.advance_halt(&round),
        Stage::Closing => next.advance_close(&round),
        Stage::Finished => {}
    }
    next
}

impl RunState {
    fn advance_start(&mut self, round: &Round<'_>) {
        let start_at = round.aggregator.scenario.start_at.unwrap_or(0);
        let overdue = round.now > start_at.max(self.since + round.timeouts.start_timeout);
        let fault = round.find_worker(|worker| match &worker.contact {
            Contact::Gone { why } => Some(format!("could not start: {why}")),
            Contact::Silent { why, .. } if overdue => Some(format!(
                "was not ready within {}: {why}",
                format_duration(round.timeouts.start_timeout)
            )),
            _ => None,
        });
        if let Some((worker, message)) = fault {
            self.failed_worker = Some(worker);
            self.interrupt(Interruption::error("WorkerNotReady", message), round.now);
        } else if round.all_answered() && round.now + round.timeouts.lead + ANNOUNCEMENT >= start_at
        {
            self.enter(Stage::Running, round.now);
            self.schedule(start_at.max(round.now + round.timeouts.lead), round);
        }
    }

    fn advance_step(&mut self, round: &Round<'_>) {
        if let Some((worker, loss)) = round.loss(|_| true) {
            self.failed_worker = Some(worker);
            return self.interrupt(loss, round.now);
        }
        let Some((index, start, action)) = round.current() else {
            let message = "The stored state of the run does not fit its spec; start a new run.";
            return self.interrupt(Interruption::error("StateMismatch", message), round.now);
        };
        if !round.all_answered() {
            return;
        }
        if let Some(interruption) = round.missed_threshold() {
            return self.interrupt(interruption, round.now);
        }
        let progress = |report: &WorkerReport| report.step.filter(|step| step.index == index);
        let taken = round.reports().filter_map(progress).count();
        if taken == 0 {
            // The order came too late for all, as it does after a restart: nothing has begun.
            self.postponements += 1;
            if self.postponements > MOST_POSTPONEMENTS {
                let message = "The workers hear of each start only after it has passed; give them and the coordinator more CPU.";
                return self.interrupt(Interruption::error("PhaseNotStarted", message), round.now);
            }
            self.spans.pop();
            return self.schedule(round.now + round.timeouts.lead, round);
        }
        self.postponements = 0;
        self.join_late |= taken < round.aggregator.workers.len();

        let done = round.reports().all(|report| progress(report).is_some_and(|step| step.done));
        let end = start + action.duration();
        let (over, longest_tail) = match action {
            Action::Connect { timeout, drain, .. } => {
                let hopeless = (done || round.now > start + FIRST_CONNECTION_TIMEOUT)
                    .then(|| round.no_connection());
                if let Some(interruption) = hopeless.flatten() {
                    return self.interrupt(interruption, round.now);
                }
                (
                    done && (round.now >= end + drain || round.aggregator.is_drained(index)),
                    timeout.max(drain),
                )
            }
            // The lead of the next phase is spent waiting too.
            Action::Wait { .. } => (done && round.now + round.timeouts.lead >= end, 0),
            Action::Publish { shortest, drain, .. } => {
                let last_send = round.reports().map(|report| report.last_send).max().unwrap_or(0);
                let end = last_send.clamp(start + shortest, end);
                let counted_until = round.reports().map(|report| report.time).min().unwrap_or(0);
                let drained = counted_until >= end && round.aggregator.is_drained(index);
                (done && (drained || counted_until >= end + drain), drain)
            }
            Action::Subscribe { .. } | Action::Unsubscribe { .. } => (
                done,
                round
                    .aggregator
                    .scenario
                    .groups
                    .iter()
                    .map(Group::answer_timeout)
                    .max()
                    .unwrap_or(0),
            ),
            Action::Disconnect { .. } => (done, 0),
        };
        // Other phases have no drain of their own in which retained messages and wills could come.
        let has_drain = matches!(action, Action::Connect { .. } | Action::Publish { .. });
        let last_delivery = round.reports().map(|report| report.last_delivery).max().unwrap_or(0);
        let patience = (last_delivery.max(end) + PROMISE_WAIT).min(end + STEP_GRACE);
        let over = over
            && (has_drain || round.now >= patience || !round.aggregator.awaits_promises(index));
        let is_last = index + 1 == round.aggregator.scenario.steps.len();
        if over && !is_last {
            self.end_step(round);
            self.schedule(round.now + round.timeouts.lead, round);
        } else if over && (round.now >= end || !matches!(action, Action::Wait { .. })) {
            self.end_step(round);
            self.enter(Stage::Closing, round.now);
        } else if !over && round.now > end + longest_tail + STEP_GRACE {
            let message = format!(
                "The {} phase ran {} past its deadline; give the workers more CPU, or add workers.",
                action.name(),
                format_duration(STEP_GRACE),
            );
            self.interrupt(Interruption::error("PhaseTimedOut", message), round.now);
        }
    }

    /// Gives the messages that are under way time to arrive, so that they do not count as lost.
    fn advance_halt(&mut self, round: &Round<'_>) {
        let halted = round.all_remaining(|report| report.halted);
        let drained = match round.current() {
            Some((index, _, Action::Publish { drain, .. } | Action::Connect { drain, .. }))
                if round.loss(|_| true).is_none() =>
            {
                round.aggregator.is_drained(index) || round.now >= self.since + drain
            }
            _ => true,
        };
        if (halted && drained) || round.now >= self.since + WIND_DOWN {
            self.end_step(round);
            self.enter(Stage::Closing, round.now);
        }
    }

    fn advance_close(&mut self, round: &Round<'_>) {
        // Only a closed worker's report is whole, and a restarted coordinator has none at first.
        let is_open = |worker: &WorkerStatus| !worker.report.as_ref().is_some_and(|it| it.closed);
        if self.interruption.is_none() {
            (self.failed_worker, self.interruption) = round.loss(is_open).unzip();
        }
        let awaited = round.remaining().any(|worker| {
            worker.report.is_none() || (is_open(worker) && worker.contact != Contact::Answered)
        });
        let closed = round.all_remaining(|report| report.closed);
        let can_audit = closed && round.loss(|_| true).is_none();
        let auditing = can_audit
            && (round.reports().any(|report| report.needs_audit)
                || round.aggregator.to_trace().is_some())
            && round.now < self.since + AUDIT_TIME;
        let tidying = round.remaining().filter_map(|it| it.report.as_ref()).any(|report| {
            let left = &report.leftovers;
            // It cannot begin until the last worker has closed, or counts as lost.
            let begun_by = self.since + WIND_DOWN + round.timeouts.silence_limit;
            let until = match self.interruption.as_ref().map(|it| it.verdict) {
                Some(Verdict::Aborted) => self.since + TIDYING_AFTER_ABORT,
                _ => begun_by + left.time_allowed,
            };
            (left.is_waiting || left.is_tidying) && round.now < until
        });
        if !auditing && !tidying && (closed || (!awaited && round.now >= self.since + WIND_DOWN)) {
            self.enter(Stage::Finished, round.now);
        }
    }

    fn schedule(&mut self, start: Micros, round: &Round<'_>) {
        // A wait needs no common instant, and a lead would only lengthen it.
        let step = round.aggregator.scenario.steps.get(self.spans.len());
        let waits = step.is_some_and(|step| matches!(step.action, Action::Wait { .. }));
        let start = if waits && !self.spans.is_empty() { round.now } else { start };
        if let Some(previous) = self.spans.last_mut() {
            previous.end = Some(start);
        }
        self.spans.push(Span { start, end: None, backlog: false });
        self.join_late = waits;
    }

    fn end_step(&mut self, round: &Round<'_>) {
        let Some((index, ..)) = round.current() else { return };
        let arriving =
            round.reports().any(|report| report.last_delivery + SECOND / 2 > report.time);
        self.spans[index].end = Some(round.now);
        self.spans[index].backlog = arriving && !round.aggregator.is_drained(index);
    }
}

impl Round<'_> {
    fn current(&self) -> Option<(usize, Micros, Action)> {
        let (index, start) = self.aggregator.state.current()?;
        Some((index, start, self.aggregator.scenario.steps.get(index)?.action))
    }

    fn reports(&self) -> impl Iterator<Item = &WorkerReport> {
        self.aggregator.reports(Scope::Run)
    }

    fn all_answered(&self) -> bool {
        self.aggregator.workers.iter().all(|worker| worker.contact == Contact::Answered)
    }

    fn why_lost(&self, worker: &WorkerStatus) -> Option<String> {
        let limit = self.timeouts.silence_limit;
        match &worker.contact {
            Contact::Gone { why } => Some(format!("was lost: {why}")),
            Contact::Silent { since, why } if self.now > since + limit => {
                Some(format!("has not answered for {}: {why}", format_duration(limit)))
            }
            _ => None,
        }
    }

    /// The workers that are not lost.
    fn remaining(&self) -> impl Iterator<Item = &WorkerStatus> {
        self.aggregator.workers.iter().filter(|worker| self.why_lost(worker).is_none())
    }

    fn all_remaining(&self, holds: impl Fn(&WorkerReport) -> bool) -> bool {
        self.remaining().all(|worker| worker.report.as_ref().is_some_and(&holds))
    }

    /// The first worker that `fault` has something to say of, and that as a sentence.
    fn find_worker(
        &self,
        fault: impl Fn(&WorkerStatus) -> Option<String>,
    ) -> Option<(usize, String)> {
        let mut workers = self.aggregator.workers.iter().enumerate();
        workers.find_map(|(index, worker)| {
            Some((index, format!("Worker {index} {}.", fault(worker)?.trim_end_matches('.'))))
        })
    }

    fn loss(&self, matters: impl Fn(&WorkerStatus) -> bool) -> Option<(usize, Interruption)> {
        let (worker, message) =
            self.find_worker(|worker| self.why_lost(worker).filter(|_| matters(worker)))?;
        Some((worker, Interruption::error("WorkerLost", message)))
    }

    fn missed_threshold(&self) -> Option<Interruption> {
        let mut watched =
            self.aggregator.scenario.thresholds.iter().filter(|threshold| threshold.aborts);
        let check =
            watched.find_map(|it| it.missed_so_far(&self.aggregator.measurements(it.scope)))?;
        Some(Interruption::failed(format!("{}, so the run was ended early.", missed(&check))))
    }

    /// With no client connected there is nothing to measure.
    fn no_connection(&self) -> Option<Interruption> {
        let counters = self.aggregator.counters(Scope::Run);
        if counters.established > 0 || counters.failed == 0 {
            return None;
        }
        Some(match describe_with_advice(self.aggregator) {
            Some(causes) => {
                Interruption::error("NoConnection", format!("No client could connect: {causes}."))
            }
            None => Interruption::generator_limit("No client could connect."),
        })
    }
}

#[cfg(test)]
mod tests;

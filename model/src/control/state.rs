//! Where a run stands. It is small and serialisable, so that a coordinator can pick up from it.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::injection::Injection;
use super::messages::Order;
use crate::base::units::Micros;
use crate::metrics::verdict::Verdict;
use crate::scenario::{Action, Scenario};

/// Where the run stands. Times are microseconds since the Unix epoch.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct RunState {
    /// Marks this run's messages.
    tag: u16,
    /// The part of the run that is under way.
    pub(crate) stage: Stage,
    /// When the stage began.
    pub(crate) since: Micros,
    /// The phases that have been scheduled.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) spans: Vec<Span>,
    /// Whether workers must take the current phase even though its start has passed.
    #[serde(default)]
    pub(crate) join_late: bool,
    /// How often the current phase has been put off, because no worker heard of it in time.
    #[serde(default)]
    pub(crate) postponements: u32,
    /// What cut the run short.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) interruption: Option<Interruption>,
    /// The worker that did not come up or was lost, if that is what cut the run short.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) failed_worker: Option<usize>,
    /// Why the broker's use cannot be set against this run's load.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[serde(rename = "brokerDoubt")]
    pub(crate) broker_unattributable: Option<String>,
    /// The faults on the broker that have begun.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[serde(rename = "strikes")]
    pub(crate) injections: Vec<Injection>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) enum Stage {
    Starting,
    Running,
    Halting,
    Closing,
    Finished,
}

/// When one phase ran.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Span {
    /// When all workers begin it.
    pub(crate) start: Micros,
    /// When all had finished it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) end: Option<Micros>,
    /// Whether messages were still arriving when its drain ran out.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) backlog: bool,
}

/// What cut a run short.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Interruption {
    /// The verdict that it leads to.
    pub verdict: Verdict,
    /// The cause in one word, such as WorkerLost.
    pub reason: String,
    /// The cause and the remedy in one sentence.
    pub message: String,
}

impl Interruption {
    pub fn error(reason: &str, message: impl Into<String>) -> Self {
        Self { verdict: Verdict::Error, reason: reason.to_owned(), message: message.into() }
    }

    pub fn generator_limit(message: impl Into<String>) -> Self {
        Self { verdict: Verdict::Inconclusive, ..Self::error("GeneratorLimit", message) }
    }

    pub(crate) fn failed(message: String) -> Self {
        Self { verdict: Verdict::Failed, ..Self::error("ThresholdMissed", message) }
    }

    pub fn aborted(message: impl Into<String>) -> Self {
        Self { verdict: Verdict::Aborted, ..Self::error("Aborted", message) }
    }
}

/// What a run is doing, in one word.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phase {
    Starting,
    Scheduled,
    Connecting,
    Waiting,
    Publishing,
    Draining,
    Subscribing,
    Unsubscribing,
    Disconnecting,
    Stopping,
    Finished,
}

impl fmt::Display for Phase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}"))
    }
}

impl RunState {
    /// A run that waits for its workers. `tag` should be random.
    pub fn new(tag: u16, now: Micros) -> Self {
        Self {
            tag,
            stage: Stage::Starting,
            since: now,
            spans: Vec::new(),
            join_late: false,
            postponements: 0,
            interruption: None,
            failed_worker: None,
            broker_unattributable: None,
            injections: Vec::new(),
        }
    }

    pub fn tag(&self) -> u16 {
        self.tag
    }

    /// Whether workers may still be given their assignment. Later, one without it has restarted.
    pub fn is_starting(&self) -> bool {
        self.stage == Stage::Starting
    }

    pub(crate) fn is_running(&self) -> bool {
        self.stage == Stage::Running
    }

    pub fn is_finished(&self) -> bool {
        self.stage == Stage::Finished
    }

    pub fn interruption(&self) -> Option<&Interruption> {
        self.interruption.as_ref()
    }

    /// The worker that did not come up or was lost, if that is what cut the run short.
    pub fn failed_worker(&self) -> Option<usize> {
        self.failed_worker
    }

    pub(crate) fn finished_at(&self) -> Option<Micros> {
        self.is_finished().then_some(self.since)
    }

    pub(crate) fn spans(&self) -> &[Span] {
        &self.spans
    }

    pub(crate) fn has_ended(&self, step: usize) -> bool {
        self.spans.get(step).is_some_and(|span| span.end.is_some())
    }

    /// The latest step that was scheduled, and its start.
    pub fn current(&self) -> Option<(usize, Micros)> {
        self.spans.last().map(|span| (self.spans.len() - 1, span.start))
    }

    /// What every worker should be doing.
    pub fn order(&self) -> Order {
        match (self.stage, self.current()) {
            (Stage::Running, Some((step, start))) => {
                Order::Run { step, start, join_late: self.join_late }
            }
            (Stage::Starting | Stage::Running, _) => Order::Hold,
            (Stage::Halting, _) => Order::Halt,
            (Stage::Closing | Stage::Finished, _) => Order::Close,
        }
    }

    pub fn phase(&self, scenario: &Scenario, now: Micros) -> Phase {
        let step =
            self.current().and_then(|(step, start)| Some((scenario.steps.get(step)?, start)));
        match (self.stage, step) {
            (Stage::Finished, _) => Phase::Finished,
            _ if self.interruption.is_none() && scenario.start_at > Some(now) => Phase::Scheduled,
            (Stage::Starting, _) | (_, None) => Phase::Starting,
            _ if self.interruption.is_some() => Phase::Stopping,
            (Stage::Halting | Stage::Closing, _) => Phase::Disconnecting,
            (Stage::Running, Some((step, start))) => match step.action {
                Action::Connect { .. } => Phase::Connecting,
                Action::Wait { .. } => Phase::Waiting,
                Action::Publish { duration, .. } if now < start + duration => Phase::Publishing,
                Action::Publish { .. } => Phase::Draining,
                Action::Subscribe { .. } => Phase::Subscribing,
                Action::Unsubscribe { .. } => Phase::Unsubscribing,
                Action::Disconnect { .. } => Phase::Disconnecting,
            },
        }
    }

    /// Cuts the run short. It then winds down, and keeps what it has measured.
    ///
    /// The first cause stands, and a run whose phases are all over is past being cut short.
    pub fn interrupt(&mut self, interruption: Interruption, now: Micros) {
        match self.stage {
            Stage::Starting => self.enter(Stage::Finished, now),
            Stage::Running => self.enter(Stage::Halting, now),
            Stage::Halting | Stage::Closing | Stage::Finished => return,
        }
        self.interruption = Some(interruption);
    }

    /// Gives the workers the whole time to come up anew, for preparations that have a deadline of
    /// their own.
    pub fn prolong_start(&mut self, now: Micros) {
        if self.is_starting() {
            self.since = now;
        }
    }

    /// Leaves the broker's figures per connection and per core out. `why` is a clause; the first stands.
    pub fn distrust_broker_usage(&mut self, why: &str) {
        if !self.is_finished() {
            self.broker_unattributable.get_or_insert_with(|| why.into());
        }
    }

    pub(crate) fn enter(&mut self, stage: Stage, now: Micros) {
        (self.stage, self.since) = (stage, now);
    }
}

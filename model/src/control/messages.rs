//! What the coordinator and a worker say to each other.
//!
//! A command states what should be so, and a report what has happened since the start. Either
//! can therefore be repeated or lost with no effect.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::broker_readings::BrokerReadings;
use super::clock::Correction;
use super::failure_notes::FailureNotes;
use super::leftovers::Leftovers;
use crate::base::stamp::MessageId;
use crate::base::units::Micros;
use crate::metrics::histogram::PackedHistogram;
use crate::metrics::sketch::Sketch;
use crate::metrics::stats::StepGroupStats;
use crate::metrics::timeline::Interval;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Command {
    pub order: Order,
    /// The first interval of the timeline that the coordinator does not have in full.
    pub timeline_from: usize,
    pub correction: Option<Correction>,
    pub audit: Option<Audit>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Order {
    /// Do nothing yet.
    #[default]
    Hold,
    /// Run a step from the given instant.
    Run {
        step: usize,
        start: Micros,
        /// Whether to take the step even if its start has passed, because others have begun.
        join_late: bool,
    },
    /// Start nothing more, but go on receiving.
    Halt,
    /// Close every connection.
    Close,
}

/// A subscriber that was away cannot know how many messages it missed at the end of a stream.
/// So once all is closed, the publishers' counts are gathered and passed to its worker.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Audit {
    /// It also says that all have closed, so that a worker may remove its [`Leftovers`].
    Gather,
    /// Every stream that sent something, in order.
    Settle(Vec<StreamEnd>),
}

/// A step, a stream, how many messages it sent in that step, and when the last was due.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct StreamEnd(pub u8, pub u32, pub u32, pub Micros);

/// Messages of one stream that the broker refused or never answered. Once all is closed, they are
/// passed to every worker, which looks for them among its subscribers' receipts.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Unacknowledged {
    pub step: u8,
    pub stream: u32,
    pub sequences: Range<u32>,
    pub refused: bool,
}

impl Unacknowledged {
    pub fn ids(&self) -> impl Iterator<Item = MessageId> + use<> {
        let Self { step, stream, .. } = *self;
        self.sequences.clone().map(move |sequence| MessageId { step, stream, sequence })
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct WorkerReport {
    /// When it was taken.
    pub time: Micros,
    /// The one in use, with the largest error that any has had since the first step.
    pub correction: Correction,
    /// The latest step that the worker has taken on.
    pub step: Option<StepProgress>,
    pub halted: bool,
    pub closed: bool,
    /// Whether it stopped its load by itself, having heard nothing for too long.
    pub abandoned: bool,
    /// A worker sends only those that [`Command::timeline_from`] does not show to have arrived.
    pub cells: Vec<StepGroupStats>,
    /// For each step, how much of its measured window the worker has run.
    pub windows: Vec<Window>,
    /// By step and group, a longer sending window, if the broker read QoS 0 messages until then.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub reading_windows: Vec<(usize, usize, Micros)>,
    pub leftovers: Leftovers,
    /// Deliveries that a later one of their stream has overtaken, and that have not come yet.
    pub gaps: u64,
    pub last_send: Micros,
    pub last_delivery: Micros,
    /// The longest by which the worker heard of a step after its start.
    pub joined_late: Micros,
    pub failures: Vec<Failure>,
    pub failure_notes: FailureNotes,
    /// Connections established, by broker address.
    pub endpoints: BTreeMap<String, u64>,
    pub timeline: Vec<Interval>,
    /// The length of each. A worker from before an upgrade may not say, and then uses the scenario's.
    pub interval: Option<Micros>,
    /// How many intervals, from the start of the run, will not change any more.
    pub timeline_settled: usize,
    pub loop_lag: PackedHistogram,
    /// The cores that its container may use.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cpu_limit: Option<f64>,
    /// Whether subscribers were away, and what they missed has not been settled yet.
    pub needs_audit: bool,
    /// Whether some of what they missed could not be worked out.
    pub audit_incomplete: bool,
    /// The answer to [`Audit::Gather`].
    pub stream_ends: Option<Vec<StreamEnd>>,
    /// Sent once the worker has closed.
    #[doc(hidden)]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unacknowledged: Vec<Unacknowledged>,
    /// Whether it has looked for those of all workers.
    #[doc(hidden)]
    pub has_traced: bool,
    /// For shared subscriptions, by step and group. Sent once the worker has closed.
    pub sketches: Vec<(usize, usize, Sketch)>,
    pub log: LogSize,
    /// From the one worker that reads the broker's meters.
    pub broker: Option<BrokerReadings>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct StepProgress {
    pub index: usize,
    /// Whether the worker has nothing left to start in it.
    pub done: bool,
}

/// The times that a step's rates are taken over. They differ only where a fixed count ends it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Window {
    pub sending: Micros,
    pub receiving: Micros,
}

impl Window {
    #[must_use]
    pub fn longest(self, other: Self) -> Self {
        Self {
            sending: self.sending.max(other.sending),
            receiving: self.receiving.max(other.receiving),
        }
    }
}

/// How much a raw log holds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LogSize {
    pub rows: u64,
    /// Those past the limit.
    pub omitted: u64,
}

/// Things that went wrong in the same way at the same broker address.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Failure {
    pub kind: FailureKind,
    pub cause: String,
    pub endpoint: String,
    pub count: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum FailureKind {
    /// A client could not connect or subscribe.
    Connect,
    /// An established connection ended.
    Drop,
    /// An attempt to come back failed.
    Reconnect,
    /// The broker refused a message.
    Publish,
    /// The generator ran out of something, which says nothing of the broker.
    Generator,
}

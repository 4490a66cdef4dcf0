//! What the coordinator and a worker say to each other.
//!
//! A command states what should be so, and a report what has happened since the start. Either
//! can therefore be repeated or lost with no effect.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::tally::Cell;
use crate::timeline::Interval;
use crate::units::Micros;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Command {
    pub order: Order,
    /// The first interval of the timeline that the coordinator does not have in full.
    pub timeline_from: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Order {
    /// Do nothing yet.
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

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Report {
    /// When it was taken.
    pub time: Micros,
    /// The latest step that the worker has taken on.
    pub step: Option<StepProgress>,
    pub halted: bool,
    pub closed: bool,
    /// Whether it stopped its load by itself, having heard nothing for too long.
    pub abandoned: bool,
    pub cells: Vec<Cell>,
    /// For each step, how much of its measured window the worker has run.
    pub windows: Vec<Micros>,
    /// Deliveries that are known to be missing, because a later one of their stream has come.
    pub gaps: u64,
    pub last_delivery: Micros,
    /// The longest by which the worker heard of a step after its start.
    pub joined_late: Micros,
    pub failures: Vec<Failure>,
    /// Connections established, by broker address.
    pub endpoints: BTreeMap<String, u64>,
    pub timeline: Vec<Interval>,
    /// How many intervals, from the start of the run, will not change any more.
    pub timeline_settled: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct StepProgress {
    pub index: usize,
    /// Whether the worker has nothing left to start in it.
    pub done: bool,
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
    /// The broker refused a message.
    Publish,
    /// The generator ran out of something, which says nothing of the broker.
    Generator,
}

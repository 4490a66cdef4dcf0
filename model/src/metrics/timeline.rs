//! The run over time, in intervals that all workers share.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use super::histogram::PackedHistogram;
use super::macros::counts;
use super::summary::Latency;
use crate::base::units::Micros;

counts! {
    /// What happened in one interval.
    Traffic {
        /// Reconnects included.
        established,
        failed,
        dropped,
        closed,
        sent,
        acked,
        received,
        /// Those at QoS 1 or 2.
        received_reliable,
    }
}

/// One interval on one worker.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Interval {
    pub traffic: Traffic,
    /// In a test with no subscribers, the latency of acknowledgements takes its place.
    #[serde(skip_serializing_if = "PackedHistogram::is_empty")]
    pub end_to_end: PackedHistogram,
    pub usage: Usage,
}

/// The merged intervals of a run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TimeSeries {
    pub interval_seconds: f64,
    pub points: Vec<Point>,
}

/// One interval, over all workers. Its traffic is that of the interval alone.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Point {
    /// When the interval begins, in seconds from the start of the first phase.
    pub second: f64,
    /// Open at its end.
    pub connections: u64,
    #[serde(flatten)]
    pub traffic: Traffic,
    /// Of the messages received in it, warm-up included.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub end_to_end: Option<Latency>,
    /// Of the acknowledgements that came in it, in a test with no subscribers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ack: Option<Latency>,
    /// Deliveries of the whole run that were known to be missing, when last asked in it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lost_so_far: Option<u64>,
}

impl Point {
    /// Whichever of the two it has.
    pub fn latency(&self) -> Option<Latency> {
        self.end_to_end.or(self.ack)
    }
}

/// What one worker used in one interval of the timeline.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Usage {
    /// The time that the next two cover.
    pub sampled: Micros,
    pub cpu: Micros,
    pub throttled: Option<Micros>,
    /// The most resident bytes.
    pub memory: Option<u64>,
    /// How long its busiest event loop was not asleep.
    pub busy: Micros,
    /// The longest by which an event loop woke late.
    pub lag: Micros,
}

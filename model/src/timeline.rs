//! The run over time, in intervals that all workers share.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use crate::histogram::{Histogram, PackedHistogram};
use crate::report::Report;
use crate::saturation::Usage;
use crate::summary::Latency;
use crate::tally::counts;
use crate::units::{Micros, seconds};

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

impl TimeSeries {
    pub(crate) fn merge(reports: &[&Report], interval: Micros, has_subscribers: bool) -> Self {
        let length = reports.iter().map(|report| report.timeline.len()).max().unwrap_or(0);
        let mut connections: u64 = 0;
        let points = (0..length).map(|position| {
            let (mut traffic, mut end_to_end) = (Traffic::default(), Histogram::coarse());
            for own in reports.iter().filter_map(|report| report.timeline.get(position)) {
                traffic += &own.traffic;
                end_to_end.merge_packed(&own.end_to_end);
            }
            connections = (connections + traffic.established)
                .saturating_sub(traffic.dropped + traffic.closed);
            let second = seconds(position as Micros * interval);
            let latency = end_to_end.latency();
            let (end_to_end, ack) = if has_subscribers { (latency, None) } else { (None, latency) };
            Point { second, connections, traffic, end_to_end, ack, lost_so_far: None }
        });
        Self { interval_seconds: seconds(interval), points: points.collect() }
    }
}

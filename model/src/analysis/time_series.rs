//! Merges the workers' timelines into the run's time series.

use crate::base::units::{Micros, seconds};
use crate::control::messages::WorkerReport;
use crate::metrics::histogram::Histogram;
use crate::metrics::timeline::{Point, TimeSeries, Traffic};

impl TimeSeries {
    pub(crate) fn merge(
        reports: &[&WorkerReport],
        interval: Micros,
        has_subscribers: bool,
    ) -> Self {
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

//! Assigns what the process uses to the intervals in which it used it.

use throng_model::{Interval, Micros};

use crate::base::intervals::Intervals;
use crate::base::usage::Reading;
use crate::base::vec::grown_to;

/// Spreads what was used between two readings evenly over their time. Readings come late on a busy
/// worker, and would otherwise leave an interval out.
pub(super) fn record(
    timeline: &mut Vec<Interval>,
    intervals: Intervals,
    (from, earlier): (Micros, Reading),
    (until, later): (Micros, Reading),
) {
    let whole = until.saturating_sub(from).max(1);
    let cpu = later.cpu.saturating_sub(earlier.cpu);
    // The kernel adds up the times of all cores, which can come to more than has passed.
    let throttled = (later.throttled.zip(earlier.throttled))
        .map(|(later, earlier)| later.saturating_sub(earlier).min(whole));
    for (position, time) in intervals.split(from, until) {
        let part = |of: Micros| (of as f64 * time as f64 / whole as f64).round() as Micros;
        let usage = &mut grown_to(timeline, position).usage;
        usage.sampled += time;
        usage.cpu += part(cpu);
        usage.throttled = throttled.map(|all| usage.throttled.unwrap_or(0) + part(all));
        usage.memory = usage.memory.max(later.memory);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_reading_leaves_no_interval_out_and_none_is_throttled_for_longer_than_it_lasts() {
        let reading = |cpu, throttled| Reading {
            cpu,
            throttled: Some(throttled),
            cpu_limit: None,
            memory: Some(7),
        };
        let readings = [(0, reading(0, 0)), (900, reading(90, 450)), (2100, reading(330, 2000))];
        let mut timeline = Vec::new();
        for pair in readings.windows(2) {
            record(&mut timeline, Intervals { start: 0, length: 1000 }, pair[0], pair[1]);
        }
        let recorded = timeline.iter().map(|Interval { usage, .. }| {
            (usage.sampled, usage.cpu, usage.throttled.unwrap(), usage.memory.unwrap())
        });
        assert_eq!(
            recorded.collect::<Vec<_>>(),
            [(1000, 110, 550, 7), (1000, 200, 1000, 7), (100, 20, 100, 7)]
        );
    }
}

//! How finely workers record. The coordinator reads all of it in every round and holds it, so a
//! very large fleet records less finely.

use crate::base::units::{Micros, SECOND};
use crate::metrics::histogram::Histogram;
use crate::metrics::stats::Stats;
use crate::plan::kept_figures::MOST_FINE_WORKERS;
use crate::scenario::Scenario;

/// Over all workers' timelines.
const MOST_INTERVALS: u64 = 150_000;
const FEWEST_POINTS: u64 = 30;

#[derive(Debug, Clone, Copy)]
pub struct Resolution {
    /// That of the timeline.
    pub interval: Micros,
    is_coarse: bool,
}

impl Resolution {
    pub fn new(scenario: &Scenario, workers: usize) -> Self {
        let points = (MOST_INTERVALS / workers.max(1) as u64).max(FEWEST_POINTS);
        let affordable = scenario.duration().div_ceil(points * SECOND) * SECOND;
        Self {
            interval: scenario.timeline_interval().max(affordable),
            is_coarse: workers > MOST_FINE_WORKERS,
        }
    }

    pub fn histogram(&self) -> Histogram {
        if self.is_coarse { Histogram::coarse() } else { Histogram::default() }
    }

    /// An empty one.
    pub fn stats(&self) -> Stats {
        let Stats { counters, latency } = Stats::default();
        Stats { counters, latency: latency.map(|_| self.histogram()) }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::scenario;

    #[test]
    fn only_a_very_large_fleet_records_less_finely() {
        let hour = scenario(json!({
            "groups": [{"name": "g", "count": 1}], "phases": [{"connect": {"over": "1h"}}],
        }));
        let median = |workers| {
            let mut histogram = Resolution::new(&hour, workers).histogram();
            histogram.record(100_000);
            histogram.latency().unwrap().p50_ms
        };
        let seconds = |workers| Resolution::new(&hour, workers).interval / SECOND;
        assert_eq!([1, 250, 2000, 100_000].map(seconds), [6, 6, 48, 120]);
        assert_eq!([256, 257].map(median), [100.031, 100.351]);
    }
}

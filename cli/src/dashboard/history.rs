//! What the dashboard has seen of a run that is under way. A status holds only the latest figures.

use std::time::Instant;

use throng_model::Summary;
use throng_model::summary::Figure;

use crate::report::chart::Style::{Area, Line};
use crate::report::chart::{AMBER, Axis, BLUE, Chart, RED, Series, TEAL, Unit};

/// Past this, every second one is dropped, so that a long run takes no more memory.
const MAX_SAMPLES: usize = 600;

#[derive(Clone, Default)]
pub(super) struct History {
    since: Option<Instant>,
    samples: Vec<Sample>,
    /// The least time between two that are kept, in seconds.
    spacing: f64,
}

#[derive(Clone)]
struct Sample {
    second: f64,
    connections: u64,
    summary: Summary,
}

impl History {
    pub(super) fn record(&mut self, connections: u64, summary: &Summary) {
        let second = self.since.get_or_insert_with(Instant::now).elapsed().as_secs_f64();
        self.add(Sample { second, connections, summary: summary.clone() });
    }

    fn add(&mut self, sample: Sample) {
        // The latest always shows, but stays only if it is far enough from the one before.
        if self.samples.last_chunk().is_some_and(|[a, b]| b.second - a.second < self.spacing) {
            self.samples.pop();
        }
        if self.samples.len() >= MAX_SAMPLES {
            self.samples = self.samples.iter().step_by(2).cloned().collect();
            self.spacing = sample.second / self.samples.len() as f64;
        }
        self.samples.push(sample);
    }

    pub(super) fn charts(&self) -> Vec<Chart> {
        let series = |name, colour, style, read: fn(&Sample) -> Option<f64>| {
            Series::new(name, colour, style, self.samples.iter().map(|it| (it.second, read(it))))
        };
        let chart = |name, title, unit, caption| {
            let x = Axis::linear(Unit::Seconds).titled("Since the dashboard first saw the run");
            Chart::new(name, title, x, Axis::linear(unit)).caption(caption)
        };
        let charts = [
            chart("connections", "Open connections", Unit::Count, "As the status last had them")
                .showing([series("Open", BLUE, Area, |it| Some(it.connections as f64))]),
            chart("throughput", "Throughput", Unit::Rate, "The mean since the warm-up").showing([
                series("Messages in", BLUE, Line, |it| it.summary.throughput.sent_per_second),
                series("Deliveries out", TEAL, Line, |it| {
                    it.summary.throughput.received_per_second
                }),
            ]),
            chart("latency", "End-to-end latency", Unit::Millis, "Of all since the warm-up")
                .showing([
                    series("p99", AMBER, Line, |it| Some(it.summary.latency.end_to_end?.p99_ms)),
                    series("p50", BLUE, Line, |it| Some(it.summary.latency.end_to_end?.p50_ms)),
                ]),
            chart("loss", "Deliveries known to be missing", Unit::Count, "Since the start")
                .showing([series("Missing so far", RED, Line, |Sample { summary, .. }| {
                    Some(Figure::MessagesLost.evidence(summary)?.number())
                })]),
        ];
        charts.into_iter().flatten().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_keeps_a_bounded_and_even_history() {
        let mut history = History::default();
        for second in 0..20_000 {
            history.add(Sample {
                second: second.into(),
                connections: 0,
                summary: Summary::default(),
            });
        }
        let seconds: Vec<f64> = history.samples.iter().map(|sample| sample.second).collect();
        assert!(seconds.len() <= MAX_SAMPLES);
        assert_eq!((seconds.first(), seconds.last()), (Some(&0.0), Some(&19_999.0)));
        assert!(seconds.windows(2).all(|pair| pair[1] - pair[0] < 100.0));
    }
}

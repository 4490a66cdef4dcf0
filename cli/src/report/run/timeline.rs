//! The charts of a run over time.

use throng_model::{Latency, RunResult, Traffic};

use super::marks::marks;
use crate::report::chart::Style::{Area, Dashed, Line};
use crate::report::chart::{AMBER, Axis, BLUE, Chart, GREY, RED, Series, TEAL, Unit, VIOLET};
use crate::report::numbers::{elapsed, number, seconds_between};

/// With more workers than this, their lines could not be told apart.
const MAX_WORKER_LINES: usize = 6;

type Points = Vec<(f64, Option<f64>)>;

pub(super) struct Timeline<'a> {
    result: &'a RunResult,
    /// The start and the end of each interval. The last ends with the run.
    intervals: Vec<(f64, f64)>,
}

impl<'a> Timeline<'a> {
    pub(super) fn new(result: &'a RunResult) -> Self {
        let series = &result.time_series;
        let end = seconds_between(result.started_at.as_deref(), &result.finished_at);
        let intervals = series.points.iter().map(|point| {
            let whole = point.second + series.interval_seconds;
            (point.second, end.map_or(whole, |end| end.max(point.second).min(whole)))
        });
        Self { result, intervals: intervals.collect() }
    }

    fn chart(&self, name: &str, title: &str, y: Axis) -> Chart {
        Chart::new(name, title, Axis::linear(Unit::Seconds), y).marks(marks(self.result))
    }

    /// Values that hold for whole intervals stand in their middles.
    fn during(&self, values: impl Iterator<Item = Option<f64>>) -> Points {
        self.intervals.iter().map(|(start, end)| (start + end) / 2.0).zip(values).collect()
    }

    /// A running count, at the ends of the intervals that have one.
    fn running(&self, counts: impl Iterator<Item = Option<u64>>) -> Points {
        let ends = self.intervals.iter().zip(counts);
        let known = ends.filter_map(|(&(_, end), count)| Some((end, Some(count? as f64))));
        known.collect()
    }

    fn rate(&self, count: fn(&Traffic) -> u64) -> Points {
        let series = &self.result.time_series;
        self.during(series.points.iter().zip(&self.intervals).map(|(point, (start, end))| {
            // A rate over the sliver of a last interval would be noise.
            let is_long_enough = end - start >= series.interval_seconds / 4.0;
            is_long_enough.then(|| count(&point.traffic) as f64 / (end - start))
        }))
    }

    fn interval(&self) -> String {
        elapsed(self.result.time_series.interval_seconds)
    }

    pub(super) fn connections(&self) -> Option<Chart> {
        let open = self.result.time_series.points.iter().map(|point| Some(point.connections));
        let at_first = self.intervals.first().map(|_| (0.0, Some(0.0)));
        let open = at_first.into_iter().chain(self.running(open));
        self.chart("connections", "Open connections", Axis::linear(Unit::Count))
            .caption(format!("Counted every {}", self.interval()))
            .showing([Series::new("Open", BLUE, Area, open)])
    }

    pub(super) fn connection_rates(&self) -> Option<Chart> {
        let rare = [
            Series::new("Closed", GREY, Line, self.rate(|traffic| traffic.closed)),
            Series::new("Failed", RED, Line, self.rate(|traffic| traffic.failed)),
            Series::new("Dropped", AMBER, Line, self.rate(|traffic| traffic.dropped)),
        ];
        let rare = rare.into_iter().filter(|series| series.values().any(|rate| rate > 0.0));
        let made = Series::new("Established", BLUE, Area, self.rate(|traffic| traffic.established));
        self.chart("connection-rates", "Connections made and ended", Axis::linear(Unit::Rate))
            .caption("Reconnects included")
            .showing([made].into_iter().chain(rare))
    }

    pub(super) fn messages_in(&self) -> Option<Chart> {
        let messages = &self.result.summary.messages;
        let mut publications = self.result.spec.groups.iter().flat_map(|group| &group.publish);
        let has_acks = messages.acked > 0 || publications.any(|entry| entry.qos > Some(0));
        let sent = Series::new("Sent", BLUE, Area, self.rate(|traffic| traffic.sent));
        let acked = Series::new("Acknowledged", AMBER, Dashed, self.rate(|traffic| traffic.acked));
        self.chart("messages-in", "Messages into the broker", Axis::linear(Unit::Rate))
            .caption(format!("The mean of each {}", self.interval()))
            .showing([sent].into_iter().chain(has_acks.then_some(acked)))
            .filter(|_| messages.planned > 0 || messages.sent > 0)
    }

    pub(super) fn messages_out(&self) -> Option<Chart> {
        let messages = &self.result.summary.messages;
        let all = Series::new("Received", TEAL, Area, self.rate(|traffic| traffic.received));
        let reliable = self.rate(|traffic| traffic.received_reliable);
        let acked = Some(Series::new("To acknowledge (QoS 1 or 2)", AMBER, Dashed, reliable))
            .filter(|series| series.values().any(|rate| rate > 0.0));
        self.chart("messages-out", "Deliveries out of the broker", Axis::linear(Unit::Rate))
            .caption(format!("The mean of each {}, without duplicates", self.interval()))
            .showing([all].into_iter().chain(acked))
            .filter(|_| messages.received > 0 || messages.expected > Some(0))
    }

    pub(super) fn latency(&self) -> Option<Chart> {
        let points = &self.result.time_series.points;
        let is_of_acks = points.iter().any(|point| point.ack.is_some());
        let title = if is_of_acks { "Ack latency" } else { "End-to-end latency" };
        let line = |name, colour, read: fn(Latency) -> f64| {
            let values = points.iter().map(|point| point.latency().map(read));
            Series::new(name, colour, Line, self.during(values))
        };
        self.chart("latency", title, Axis::logarithmic(Unit::Millis))
            .caption(format!("Of what arrived in each {}, warm-up included", self.interval()))
            .showing([
                line("p50", BLUE, |latency| latency.p50_ms),
                line("p90", TEAL, |latency| latency.p90_ms),
                line("p99", AMBER, |latency| latency.p99_ms),
                line("max", GREY, |latency| latency.max_ms),
            ])
    }

    pub(super) fn loss(&self) -> Option<Chart> {
        let messages = &self.result.summary.messages;
        let lost = self.result.time_series.points.iter().map(|point| point.lost_so_far);
        let colour = if messages.lost == Some(0) { TEAL } else { RED };
        self.chart("loss", "Deliveries known to be missing", Axis::linear(Unit::Count))
            .caption("A loss shows once a later message overtakes it, or its phase ends")
            .showing([Series::new("Missing so far", colour, Area, self.running(lost))])
            .filter(|_| messages.expected > Some(0))
    }

    pub(super) fn generator(&self) -> [Option<Chart>; 2] {
        let (mut cpu, mut memory) = (Vec::new(), Vec::new());
        for worker in &self.result.workers {
            let Some(usage) = &worker.usage else { continue };
            let points = usage.points.iter();
            cpu.push((worker.index, self.during(points.clone().map(|point| point.cpu_cores))));
            let bytes = points.map(|point| point.memory_bytes.map(|bytes| bytes as f64));
            memory.push((worker.index, self.during(bytes)));
        }
        [
            self.chart("generator-cpu", "Generator CPU", Axis::linear(Unit::Cores))
                .caption("Cores in use, for each worker")
                .showing(self.worker_lines(cpu)),
            self.chart("generator-memory", "Generator memory", Axis::linear(Unit::Bytes))
                .caption("Resident, for each worker")
                .showing(self.worker_lines(memory)),
        ]
    }

    fn worker_lines(&self, workers: Vec<(usize, Points)>) -> Vec<Series> {
        if workers.len() <= MAX_WORKER_LINES {
            let line = |(index, points)| Series::nth(index, format!("Worker {index}"), points);
            return workers.into_iter().map(line).collect();
        }
        let over_workers = |combine: fn(&[f64]) -> f64| {
            self.during((0..self.intervals.len()).map(|position| {
                let values = workers.iter().filter_map(|(_, points)| points.get(position)?.1);
                let values: Vec<f64> = values.collect();
                (!values.is_empty()).then(|| combine(&values))
            }))
        };
        let highest = over_workers(|values| values.iter().copied().fold(0.0, f64::max));
        let mean = over_workers(|values| values.iter().sum::<f64>() / values.len() as f64);
        vec![Series::new("Highest", AMBER, Line, highest), Series::new("Mean", BLUE, Line, mean)]
    }

    pub(super) fn broker(&self) -> [Option<Chart>; 2] {
        let broker = &self.result.broker;
        let cpu = broker.points.iter().map(|point| (point.second, Some(point.cpu_cores)));
        let memory =
            broker.points.iter().map(|point| (point.second, Some(point.memory_bytes as f64)));
        let given = broker.provisioned_cores.map(|cores| format!(", of {} given", number(cores)));
        [
            self.chart("broker-cpu", "Broker CPU", Axis::linear(Unit::Cores))
                .caption(format!("Cores in use{}", given.unwrap_or_default()))
                .showing([Series::new("All nodes", VIOLET, Area, cpu)]),
            self.chart("broker-memory", "Broker memory", Axis::linear(Unit::Bytes))
                .caption("Resident, without the kernel's socket buffers")
                .showing([Series::new("All nodes", VIOLET, Area, memory)]),
        ]
    }
}

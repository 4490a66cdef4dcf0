//! What a worker would report if all went to plan, in reports of a realistic size.

use throng_model::units::MILLISECOND;
use throng_model::{
    Action, Counts, Histogram, Interval, Micros, PackedHistogram, Resolution, Scenario,
    StepGroupStats, StepProgress, Traffic, Usage, Window, WorkerReport,
};

use super::{BROKER_NODES, PORTS_PER_NODE};

const PUBLISHERS: usize = 0;
const SUBSCRIBERS: usize = 1;
/// Enough that no two neighbours, in space or time, send the same.
const VARIANTS: usize = 16;

pub(super) struct MadeUpReports {
    pub(super) scenario: Scenario,
    workers: usize,
    interval: Micros,
    messages_per_client: u64,
    of_steps: Vec<PackedHistogram>,
    of_intervals: Vec<PackedHistogram>,
}

/// Around 5 ms, with a tail that reaches a second.
fn latencies(
    empty: &Histogram,
    samples: usize,
    pack: fn(&Histogram) -> PackedHistogram,
) -> Vec<PackedHistogram> {
    let mut rng = fastrand::Rng::with_seed(0);
    let variant = |_| {
        let mut histogram = empty.clone();
        for _ in 0..samples {
            let normal = (0..12).map(|_| rng.f64()).sum::<f64>() - 6.0;
            histogram.record((5.0 * MILLISECOND as f64 * (1.2 * normal).exp()) as Micros);
        }
        pack(&histogram)
    };
    (0..VARIANTS).map(variant).collect()
}

impl MadeUpReports {
    pub(super) fn new(scenario: Scenario, workers: usize) -> Self {
        let detail = Resolution::new(&scenario, workers);
        let sizing =
            throng_model::Sizing { endpoints: 1, workers: None, connections_per_process: None };
        let messages = throng_model::Plan::new(&scenario, sizing).messages;
        Self {
            workers,
            interval: detail.interval,
            messages_per_client: messages / scenario.groups[PUBLISHERS].count,
            of_steps: latencies(
                &detail.histogram(),
                messages as usize / workers,
                Histogram::pack_uncompressed,
            ),
            of_intervals: latencies(&Histogram::coarse(), 10_000, Histogram::pack),
            scenario,
        }
    }

    /// The cells at `time`, with no histograms.
    fn cells(&self, worker: usize, starts: &[Micros], time: Micros) -> Vec<StepGroupStats> {
        let (shards, mut cells) = (self.scenario.shards(worker, self.workers), Vec::new());
        for (position, (step, &start)) in self.scenario.steps.iter().zip(starts).enumerate() {
            let length = step.action.duration().max(1);
            let so_far = |all: u64| all * time.saturating_sub(start).min(length) / length;
            let mut add = |group, count: &dyn Fn(&mut Counts)| {
                let mut counts = Counts::default();
                count(&mut counts);
                cells.push(StepGroupStats::new(position, group, counts));
            };
            for &group in &step.groups {
                let clients = so_far(shards[group].clients());
                match step.action {
                    Action::Connect { .. } => add(group, &|it| it.established = clients),
                    Action::Disconnect { .. } => add(group, &|it| it.closed = clients),
                    Action::Publish { .. } if group == PUBLISHERS => {
                        let n = so_far(shards[group].clients() * self.messages_per_client);
                        add(group, &|it| {
                            [it.sent, it.sent_reliable, it.sent_in_window, it.acked] = [n; 4]
                        });
                        add(SUBSCRIBERS, &|it| {
                            [it.addressed, it.addressed_reliable] = [n; 2];
                            [it.received, it.received_reliable, it.received_in_window] = [n; 3];
                        });
                    }
                    _ => {}
                }
            }
        }
        cells
    }

    fn total(&self, worker: usize, starts: &[Micros], time: Micros) -> Counts {
        let mut total = Counts::default();
        self.cells(worker, starts, time).iter().for_each(|cell| total += &cell.counters);
        total
    }

    fn interval(&self, worker: usize, starts: &[Micros], position: usize) -> Interval {
        let [before, after] = [position, position + 1]
            .map(|edge| self.total(worker, starts, starts[0] + edge as Micros * self.interval));
        let sent = after.sent - before.sent;
        let (established, closed) =
            (after.established - before.established, after.closed - before.closed);
        let mut rng = fastrand::Rng::with_seed((worker << 16 | position) as u64);
        let busy = rng.u64(..self.interval / 4);
        let memory = Some(rng.u64(50 << 20..60 << 20));
        let mut interval = Interval {
            traffic: Traffic {
                established,
                closed,
                sent,
                acked: sent,
                received: sent,
                ..Traffic::default()
            },
            usage: Usage {
                sampled: self.interval,
                cpu: busy,
                throttled: Some(0),
                memory,
                busy,
                lag: rng.u64(..2000),
            },
            ..Interval::default()
        };
        if sent > 0 {
            interval.end_to_end = self.of_intervals[(worker + position) % VARIANTS].clone();
        }
        interval
    }

    pub(super) fn report(
        &self,
        worker: usize,
        starts: &[Micros],
        time: Micros,
        timeline_from: usize,
    ) -> WorkerReport {
        let mut report = WorkerReport::default();
        report.time = time;
        let Some(&origin) = starts.first() else { return report };
        let current = (time.saturating_sub(origin) / self.interval) as usize;
        let latency = |if_any: u64| {
            let variant = &self.of_steps[(worker + current) % VARIANTS];
            if if_any > 0 { variant.clone() } else { PackedHistogram::default() }
        };
        let mut cells = self.cells(worker, starts, time);
        for StepGroupStats { counters, latency: of, .. } in &mut cells {
            (of.connect, of.end_to_end) =
                (latency(counters.established), latency(counters.received));
            (of.ack, of.send_lag) = (latency(counters.acked), latency(counters.sent));
        }
        let steps = || self.scenario.steps.iter().map(|step| step.action).zip(starts);
        let window = |(action, &start): (Action, _)| {
            let length =
                if matches!(action, Action::Publish { .. }) { action.duration() } else { 0 };
            let passed = time.saturating_sub(start).min(length);
            Window { sending: passed, receiving: passed }
        };
        let is_done = |(action, &start): (Action, _)| {
            matches!(action, Action::Wait { .. }) || time >= start + action.duration()
        };
        let endpoints = BROKER_NODES as u64 * u64::from(PORTS_PER_NODE);
        let each = self.total(worker, starts, time).established / endpoints;
        let address = |number: u64| format!("127.0.{}.10:{}", number / 4, 1883 + number % 4);
        report.step = Some(StepProgress { index: starts.len() - 1, done: steps().all(is_done) });
        report.cells = cells;
        report.windows = steps().map(window).collect();
        report.endpoints = (0..endpoints).map(|number| (address(number), each)).collect();
        report.timeline =
            (timeline_from..=current).map(|at| self.interval(worker, starts, at)).collect();
        report.interval = Some(self.interval);
        report.timeline_settled = current;
        report.loop_lag = latency(1);
        report
    }
}

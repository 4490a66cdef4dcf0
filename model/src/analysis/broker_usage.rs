//! The broker's CPU and memory, from readings that one worker takes of its meters.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::aggregator::Aggregator;
use super::finding::{Finding, FindingCode};
use crate::base::units::{MILLISECOND, Micros, seconds};
use crate::control::broker_readings::{BrokerReading, BrokerReadings};
use crate::metrics::scope::Scope;
use crate::metrics::summary::{BrokerFigures, Summary};
use crate::scenario::Action;

/// How much of a time the readings must span, once some have failed.
const LEAST_COVERAGE: f64 = 0.9;
/// A load has held if the broker shed no more than this share of it.
const MOST_SHED: f64 = 0.01;
/// A shorter wait is no backlog, however short the run.
const SHORTEST_BACKLOG: Micros = 500 * MILLISECOND;

/// The broker's use over time, or why it is not known.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct BrokerResult {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unavailable: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub provisioned_cores: Option<f64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub points: Vec<BrokerPoint>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct BrokerPoint {
    /// Seconds from the start of the first phase.
    pub second: f64,
    /// Since the point before.
    pub cpu_cores: f64,
    pub memory_bytes: u64,
}

fn rounded(value: f64) -> f64 {
    (value * 1e3).round() / 1e3
}

impl BrokerReadings {
    /// The cores in use during some periods of time, unless too much of them was not read.
    fn cores(&self, periods: impl Iterator<Item = Range<Micros>>) -> Option<f64> {
        let (mut cpu, mut time, mut wanted) = (0.0, 0, 0);
        for period in periods {
            wanted += period.end.saturating_sub(period.start);
            for pair in self.readings.windows(2) {
                let shared =
                    period.end.min(pair[1].time).saturating_sub(period.start.max(pair[0].time));
                cpu += shared as f64 * cores_between(pair[0], pair[1]);
                time += shared;
            }
        }
        let is_covered = self.fault.is_none() || time as f64 >= wanted as f64 * LEAST_COVERAGE;
        (time > 0 && is_covered).then(|| cpu / time as f64)
    }

    fn memory_after(&self, steps: usize) -> Option<u64> {
        self.readings
            .iter()
            .find(|reading| reading.after_steps == Some(steps))
            .map(|reading| reading.memory)
    }
}

fn cores_between(from: BrokerReading, to: BrokerReading) -> f64 {
    to.cpu.saturating_sub(from.cpu) as f64 / to.time.saturating_sub(from.time).max(1) as f64
}

impl Aggregator<'_> {
    fn broker_readings(&self) -> Option<&BrokerReadings> {
        self.reports(Scope::Run).find_map(|report| report.broker.as_ref())
    }

    /// The broker serves all groups and workers at once, so only the run and its steps have these.
    pub(super) fn broker_figures(&self, scope: Scope, summary: &Summary) -> Option<BrokerFigures> {
        let broker =
            self.broker_readings().filter(|_| matches!(scope, Scope::Run | Scope::Step(_)))?;
        let begun = || {
            self.steps(scope).filter_map(|(index, step)| {
                Some((index, step.action, self.state.spans().get(index)?))
            })
        };
        let latest = broker.readings.last()?.time;
        let periods = || begun().map(|(.., span)| span.start..span.end.unwrap_or(latest + 1));
        let is_ours = self.state.broker_unattributable.is_none();
        let within = broker
            .readings
            .iter()
            .filter(|reading| periods().any(|period| period.contains(&reading.time)));
        let at_ends = begun().filter_map(|(index, ..)| broker.memory_after(index + 1));

        let (mut grown, mut connections) = (0_i64, 0);
        for (index, ..) in begun().filter(|(_, action, _)| matches!(action, Action::Connect { .. }))
        {
            if let (Some(before), Some(after)) =
                (broker.memory_after(index), broker.memory_after(index + 1))
            {
                grown += after.cast_signed() - before.cast_signed();
                connections += self.counters(Scope::Step(index)).established;
            }
        }
        let windows = begun().filter_map(|(index, action, span)| {
            let Action::Publish { warmup, .. } = action else { return None };
            Some(span.start + warmup..span.start + warmup + self.window(index).sending)
        });
        let sent_per_second = (summary.throughput.sent_per_second)
            .filter(|_| self.state.is_finished() && self.overload(scope, summary).is_none());
        let per_core = |cores: Option<f64>| {
            Some(rounded(sent_per_second? / cores.filter(|&cores| cores > 0.0 && is_ours)?))
        };
        Some(BrokerFigures {
            cpu_cores: rounded(broker.cores(periods())?),
            peak_memory_bytes: within.map(|reading| reading.memory).chain(at_ends).max()?,
            // A broker that reuses what an earlier run freed shows no growth, and that is not 0.
            memory_per_connection_bytes: (grown > 0 && is_ours)
                .then(|| grown.cast_unsigned().checked_div(connections))
                .flatten(),
            messages_per_used_core: per_core(broker.cores(windows)),
            messages_per_provisioned_core: per_core(broker.provisioned_cores),
        })
    }

    /// How a load did not hold, if it did not. A broker that sheds or queues messages spends little on
    /// them meanwhile, and would seem the more efficient for it.
    fn overload(&self, scope: Scope, summary: &Summary) -> Option<&'static str> {
        let (messages, counts) = (&summary.messages, self.counters(scope));
        let is_much = |part: u64, whole: u64| part as f64 > whole as f64 * MOST_SHED;
        let untaken = messages.planned.saturating_sub(messages.sent + messages.skipped)
            + messages.rejected
            + counts.unanswered()
            + counts.unconfirmed;
        let publishing: Micros = self.steps(scope).map(|(step, _)| self.window(step).sending).sum();
        let longest_wait = (publishing / 10).max(SHORTEST_BACKLOG) as f64 / MILLISECOND as f64;
        let mut latencies = [summary.latency.ack, summary.latency.end_to_end].into_iter().flatten();
        if is_much(untaken, messages.planned) {
            Some("it did not take all messages")
        } else if is_much(messages.lost.unwrap_or(0), messages.expected.unwrap_or(0)) {
            Some("it lost deliveries")
        } else if is_much(messages.skipped_updates.unwrap_or(0), messages.received) {
            Some("it skipped updates")
        } else {
            let is_read_late =
                |(step, _)| self.sending_window(scope, step) > self.window(step).sending;
            (latencies.any(|it| it.p99_ms > longest_wait) || self.steps(scope).any(is_read_late))
                .then_some("it fell behind")
        }
    }

    pub(super) fn broker_caveats(&self, summary: &Summary) -> impl Iterator<Item = Finding> {
        let overload = summary.broker.as_ref().and_then(|_| self.overload(Scope::Run, summary));
        let is_whole = self.state.interruption().is_none();
        let not_held = overload.filter(|_| is_whole).map(|why| {
            let message = format!("The broker has no figures per core, because {why}.");
            Finding::new(FindingCode::LoadNotHeld, message)
        });
        let unattributable = self.state.broker_unattributable.iter().map(|why| {
            let message =
                format!("The broker has no figures per connection or per core, because {why}.");
            Finding::new(FindingCode::BrokerUsageNotAttributable, message)
        });
        let partly_read = self.broker_readings().filter(|broker| broker.readings.len() >= 2);
        let failed = partly_read.and_then(|broker| broker.fault.as_ref()).map(|fault| {
            let message = format!(
                "Some readings of the broker failed, so its figures may be partial or absent: {fault}."
            );
            Finding::new(FindingCode::BrokerReadingsFailed, message)
        });
        unattributable.chain(not_held).chain(failed)
    }

    pub(crate) fn broker_result(&self) -> BrokerResult {
        let unavailable =
            |why: String| BrokerResult { unavailable: Some(why), ..BrokerResult::default() };
        let (Some(broker), Some(first)) = (self.broker_readings(), self.state.spans().first())
        else {
            let why = if self.state.spans().is_empty() {
                "no phase began"
            } else {
                "only a BrokerCluster with its meter can be read"
            };
            return unavailable(format!("The broker's CPU and memory are not known: {why}."));
        };
        if broker.readings.len() < 2 {
            let why = broker.fault.as_deref().unwrap_or("the run was too short");
            return unavailable(format!("The broker's CPU and memory could not be read: {why}."));
        }
        // CPU time comes in hundredths of a second, so readings that are close would only be noise.
        let mut regular = broker
            .readings
            .iter()
            .filter(|reading| reading.after_steps.is_none_or(|steps| steps == 0))
            .copied();
        let mut before = regular.next();
        let points = regular.filter_map(|reading| {
            let cpu_cores = rounded(cores_between(before.replace(reading)?, reading));
            Some(BrokerPoint {
                second: rounded(seconds(reading.time.checked_sub(first.start)?)),
                cpu_cores,
                memory_bytes: reading.memory,
            })
        });
        BrokerResult {
            unavailable: None,
            provisioned_cores: broker.provisioned_cores,
            points: points.collect(),
        }
    }
}

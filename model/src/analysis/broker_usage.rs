//! The broker's CPU and memory, from readings that one worker takes of its meters.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::aggregator::Aggregator;
use super::finding::{Finding, FindingCode};
use crate::base::units::{Micros, seconds};
use crate::control::broker_readings::{BrokerReading, BrokerReadings};
use crate::metrics::scope::Scope;
use crate::metrics::summary::BrokerFigures;
use crate::scenario::Action;

/// How much of a time the readings must span, once some have failed.
const LEAST_COVERAGE: f64 = 0.9;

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
    pub(crate) fn broker_figures(
        &self,
        scope: Scope,
        sent_per_second: Option<f64>,
    ) -> Option<BrokerFigures> {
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

    pub(super) fn broker_caveats(&self) -> impl Iterator<Item = Finding> {
        let unattributable = self.state.broker_unattributable.iter().map(|why| {
            let message =
                format!("The broker has no figures per connection or per core, because {why}.");
            Finding::new(FindingCode::BrokerUsageNotAttributable, message)
        });
        let partly_read = self.broker_readings().filter(|broker| broker.readings.len() >= 2);
        unattributable.chain(partly_read.and_then(|broker| broker.fault.as_ref()).map(|fault| {
            let message = format!(
                "Some readings of the broker failed, so its figures may be partial or absent: {fault}."
            );
            Finding::new(FindingCode::BrokerReadingsFailed, message)
        }))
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

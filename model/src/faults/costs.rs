//! What the workers count for each fault, and what the result makes of it.

use std::ops::{AddAssign, RangeInclusive};

use serde::{Deserialize, Serialize};

use super::recovery::{Episode, recovery};
use super::{BrokerFault, FaultKind};
use crate::ledger::{Ledger, Scope};
use crate::result::{FaultResult, RunResult};
use crate::run::{RunState, WorkerView};
use crate::scenario::{Action, Scenario};
use crate::tally::{Counters, counts};
use crate::units::{Micros, format_count, seconds};

counts! {
    /// The deliveries to one group in one step, as far as one fault answers for them.
    #[non_exhaustive]
    MessageCounts {
        addressed,
        /// Received, or excused because the broker refused the message.
        settled,
        /// By when they arrived, since a fault makes the broker repeat what came before it.
        duplicated,
    }
}

/// What one fault did to connections.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Toll {
    /// Whether its time came before the run was halted.
    pub reached: bool,
    /// The same for the end of a cut.
    pub ended: bool,
    /// Clients that lost their connection, or could not make their first.
    pub out: u64,
    pub back: u64,
    pub last_back: Micros,
}

/// A step, a receiving group and a fault. No fault answers for what came before the first.
pub type Account = (usize, usize, Option<usize>);

/// One worker's counts.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FaultCounts {
    pub messages: Vec<(Account, MessageCounts)>,
    /// By fault.
    pub tolls: Vec<Toll>,
}

impl AddAssign<&Self> for Toll {
    fn add_assign(&mut self, other: &Self) {
        self.reached |= other.reached;
        self.ended |= other.ended;
        self.out = self.out.saturating_add(other.out);
        self.back = self.back.saturating_add(other.back);
        self.last_back = self.last_back.max(other.last_back);
    }
}

/// One fault's part of the run's counts.
struct Part {
    lost: RangeInclusive<u64>,
    missed: u64,
    duplicated: u64,
}

impl RunState {
    /// [`Self::result`] with its faults. `counts` has an entry for each worker that gave them.
    pub fn result_with_faults(
        &self,
        name: &str,
        scenario: &Scenario,
        workers: &[WorkerView],
        counts: &[&FaultCounts],
    ) -> Option<RunResult> {
        let mut result = self.result(name, scenario, workers)?;
        let Some(origin) = self.spans().first().map(|span| span.start) else { return Some(result) };
        let second = |time: Micros| seconds(time.saturating_sub(origin));
        let ledger = Ledger::new(scenario, self, workers);
        let is_whole = counts.len() == workers.len() && result.summary.messages.lost.is_some();
        let toll = |fault: usize| {
            let mut sum = Toll::default();
            counts.iter().filter_map(|own| own.tolls.get(fault)).for_each(|own| sum += own);
            sum
        };
        let times: Vec<_> = (0..scenario.faults.len())
            .map(|fault| self.times_of(scenario, fault, toll(fault)))
            .collect();
        for (index, fault) in scenario.faults.iter().enumerate() {
            let Some((start, end)) = times[index] else { continue };
            let (booked, description) = (scenario.last_beside(index), fault.describe(scenario));
            let (toll, span) = (toll(booked), self.spans()[fault.step]);
            let mut in_phase = scenario.faults.iter().zip(&times);
            let first =
                in_phase.find_map(|(other, times)| times.filter(|_| other.step == fault.step));
            let next = times[booked + 1..].iter().flatten().next().map(|(start, _)| *start);
            let until = next.into_iter().chain(span.end).min().map_or(f64::MAX, second);
            let (is_cut, on_broker) =
                (matches!(fault.kind, FaultKind::CutLinks { .. }), fault.on_broker());
            let over = end.filter(|_| is_cut).unwrap_or(start).max(toll.last_back);
            let episode = Episode {
                publishing: match scenario.steps[fault.step].action {
                    Action::Publish { shortest, .. } => {
                        second(span.start)..second(span.start + shortest)
                    }
                    _ => 0.0..0.0,
                },
                calm_until: second(first.map_or(start, |(start, _)| start)),
                clients_back: second(over),
                watched_until: on_broker.map_or(0.0, |_| end.map_or(until, second)),
                until,
            };
            // Clients can move to other nodes while a killed one is away, but a rollout has more to come.
            let has_more_to_come = end.is_none()
                && (is_cut
                    || on_broker.is_some_and(|it| !matches!(it, BrokerFault::KillPod { .. })));
            let recovered = (is_whole && toll.back >= toll.out && !has_more_to_come)
                .then(|| recovery(&result.time_series, &episode))
                .flatten();
            let part = is_whole.then(|| part(&ledger, counts, booked));
            if let Some(Part { lost, .. }) =
                part.as_ref().filter(|it| it.lost.start() < it.lost.end())
            {
                let (least, most) = (format_count(*lost.start()), format_count(*lost.end()));
                result.reasons.push(format!(
                    "Between {least} and {most} of the lost deliveries belong to the fault `{description}`; its figure is the most."
                ));
            }
            if recovered.is_some()
                && !episode.publishing.is_empty()
                && result.time_series.points.iter().all(|point| point.latency().is_none())
            {
                result.reasons.push(format!(
                    "No latency was followed over time, so a backlog may have outlasted the recovery from the fault `{description}`."
                ));
            }
            if on_broker.is_some() && end.is_none() {
                result.reasons.push(format!(
                    "The broker's nodes were not ready again when the run ended, after the fault `{description}`."
                ));
            }
            result.faults.push(FaultResult {
                kind: fault.name().to_owned(),
                description,
                start_second: second(start),
                end_second: end.map(second),
                recovery_seconds: recovered.map(|at| ((at - second(start)) * 1e3).round() / 1e3),
                lost: part.as_ref().map(|part| *part.lost.end()),
                duplicated: part.as_ref().map(|part| part.duplicated),
                missed: part.as_ref().map(|part| part.missed),
            });
        }
        Some(result)
    }

    /// When a fault began and ended, if it happened.
    fn times_of(
        &self,
        scenario: &Scenario,
        index: usize,
        Toll { reached, ended, .. }: Toll,
    ) -> Option<(Micros, Option<Micros>)> {
        let fault = &scenario.faults[index];
        let start = self.spans().get(fault.step)?.start + fault.at;
        match fault.kind {
            FaultKind::Broker(_) => self.strike(index).and_then(|it| Some((it.start?, it.end))),
            FaultKind::CutLinks { duration, .. } => {
                reached.then_some((start, ended.then_some(start + duration)))
            }
            FaultKind::DropClients { .. } => reached.then_some((start, None)),
        }
    }
}

/// What never arrived is known for each fault, but whether it was lost or missed only for each step
/// and group. That settles it unless a group had both, under several faults.
fn part(ledger: &Ledger<'_>, counts: &[&FaultCounts], fault: usize) -> Part {
    let (mut least, mut most, mut missed, mut duplicated) = (0, 0, 0, 0);
    for (cell, whole) in ledger.merged(Scope::Run) {
        let (mut own, mut others) = (MessageCounts::default(), MessageCounts::default());
        for ((step, group, of), counted) in counts.iter().flat_map(|counts| &counts.messages) {
            if (*step, *group) == cell {
                *if *of == Some(fault) { &mut own } else { &mut others } += counted;
            }
        }
        duplicated += own.duplicated;
        if own.addressed == 0 {
            continue;
        }
        // Those of a shared subscription are found only in the end, and have passed for received.
        let unplaced = whole.duplicated.saturating_sub(own.duplicated + others.duplicated);
        let absent = |of: MessageCounts| of.addressed.saturating_sub(of.settled);
        let lost = Counters::missing(&whole);
        let at_most = lost.min(absent(own) + unplaced);
        let elsewhere = if others.addressed == 0 { 0 } else { absent(others) + unplaced };
        least += lost.saturating_sub(elsewhere).min(at_most);
        most += at_most;
        missed += whole.missed().min(absent(own).saturating_sub(at_most));
        duplicated += unplaced;
    }
    Part { lost: least..=most, missed, duplicated }
}

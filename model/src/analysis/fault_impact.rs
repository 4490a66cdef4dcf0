//! What each fault cost: its part of the lost deliveries, and the time to recover.

use super::aggregator::Aggregator;
use super::finding::{Finding, FindingCode, FindingScope, LossBounds};
use super::recovery::{Episode, recovery};
use super::result::{FaultResult, RunResult};
use crate::base::units::{Micros, format_count, seconds};
use crate::control::fault_counts::{FaultCounts, FaultImpact, MessageCounts};
use crate::metrics::scope::Scope;
use crate::metrics::stats::Counts;
use crate::scenario::Action;
use crate::scenario::faults::{BrokerFault, FaultKind};

/// One fault's part of the run's counts.
struct Part {
    lost: LossBounds,
    missed: u64,
    duplicated: u64,
}

impl Aggregator<'_> {
    /// The result, once the run has finished. `counts` has an entry for each worker that gave them.
    pub fn result(&self, name: &str, counts: &[&FaultCounts]) -> Option<RunResult> {
        let Self { scenario, state, workers, .. } = *self;
        let mut result = self.result_without_faults(name)?;
        let Some(origin) = state.spans().first().map(|span| span.start) else {
            return Some(result);
        };
        let second = |time: Micros| seconds(time.saturating_sub(origin));
        let is_whole = counts.len() == workers.len() && result.summary.messages.lost.is_some();
        let impact = |fault: usize| {
            let mut sum = FaultImpact::default();
            counts.iter().filter_map(|own| own.tolls.get(fault)).for_each(|own| sum += own);
            sum
        };
        let times: Vec<_> =
            (0..scenario.faults.len()).map(|fault| self.times_of(fault, impact(fault))).collect();
        for (index, fault) in scenario.faults.iter().enumerate() {
            let Some((start, end)) = times[index] else { continue };
            let (attributed_to, description) =
                (scenario.last_beside(index), fault.describe(scenario));
            let (impact, span) = (impact(attributed_to), state.spans()[fault.step]);
            let mut in_phase = scenario.faults.iter().zip(&times);
            let first =
                in_phase.find_map(|(other, times)| times.filter(|_| other.step == fault.step));
            let next = times[attributed_to + 1..].iter().flatten().next().map(|(start, _)| *start);
            let until = next.into_iter().chain(span.end).min().map_or(f64::MAX, second);
            let (is_cut, on_broker) =
                (matches!(fault.kind, FaultKind::CutLinks { .. }), fault.on_broker());
            let over = end.filter(|_| is_cut).unwrap_or(start).max(impact.last_back);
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
            let recovered = (is_whole && impact.back >= impact.out && !has_more_to_come)
                .then(|| recovery(&result.time_series, &episode))
                .flatten();
            let part = is_whole.then(|| part(self, counts, attributed_to));
            let scope = FindingScope::Fault(result.faults.len());
            let finding = |code, message: String| Finding::new(code, message).about(scope.clone());
            if let Some(lost) = part.as_ref().map(|it| it.lost).filter(|it| it.least < it.most) {
                let [least, most] = [lost.least, lost.most].map(format_count);
                let message = format!(
                    "Between {least} and {most} of the lost deliveries belong to the fault `{description}`; its figure is the most."
                );
                let inexact = finding(FindingCode::FaultLossNotExact, message);
                result.add_finding(Finding { lost: Some(lost), ..inexact });
            }
            if recovered.is_some()
                && !episode.publishing.is_empty()
                && result.time_series.points.iter().all(|point| point.latency().is_none())
            {
                let message = format!(
                    "No latency was followed over time, so a backlog may have outlasted the recovery from the fault `{description}`."
                );
                result.add_finding(finding(FindingCode::RecoveryUncertain, message));
            }
            if on_broker.is_some() && end.is_none() {
                let message = format!(
                    "The broker's nodes were not ready again when the run ended, after the fault `{description}`."
                );
                result.add_finding(finding(FindingCode::BrokerNotRecovered, message));
            }
            result.faults.push(FaultResult {
                kind: fault.name().to_owned(),
                description,
                start_second: second(start),
                end_second: end.map(second),
                recovery_seconds: recovered.map(|at| ((at - second(start)) * 1e3).round() / 1e3),
                lost: part.as_ref().map(|part| part.lost.most),
                duplicated: part.as_ref().map(|part| part.duplicated),
                missed: part.as_ref().map(|part| part.missed),
            });
        }
        Some(result)
    }

    /// When a fault began and ended, if it happened.
    fn times_of(
        &self,
        index: usize,
        FaultImpact { reached, ended, .. }: FaultImpact,
    ) -> Option<(Micros, Option<Micros>)> {
        let fault = &self.scenario.faults[index];
        let start = self.state.spans().get(fault.step)?.start + fault.at;
        match fault.kind {
            FaultKind::Broker(_) => {
                self.state.injection(index).and_then(|it| Some((it.start?, it.end)))
            }
            FaultKind::CutLinks { duration, .. } => {
                reached.then_some((start, ended.then_some(start + duration)))
            }
            FaultKind::DropClients { .. } => reached.then_some((start, None)),
        }
    }
}

/// What never arrived is known for each fault, but whether it was lost or missed only for each step
/// and group. That settles it unless a group had both, under several faults.
fn part(aggregator: &Aggregator<'_>, counts: &[&FaultCounts], fault: usize) -> Part {
    let (mut least, mut most, mut missed, mut duplicated) = (0, 0, 0, 0);
    for (cell, whole) in aggregator.merged(Scope::Run) {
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
        let lost = Counts::missing(&whole);
        let at_most = lost.min(absent(own) + unplaced);
        let elsewhere = if others.addressed == 0 { 0 } else { absent(others) + unplaced };
        least += lost.saturating_sub(elsewhere).min(at_most);
        most += at_most;
        missed += whole.missed().min(absent(own).saturating_sub(at_most));
        duplicated += unplaced;
    }
    Part { lost: LossBounds { least, most }, missed, duplicated }
}

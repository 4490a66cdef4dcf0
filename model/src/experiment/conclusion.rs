//! From finished trials to an experiment's result and verdict.

use super::figures::{CAPACITY_CONNECTIONS, CAPACITY_RATE, estimate};
use super::search::Step;
use super::tolerance::{Finding, changes};
use super::{Capacity, CellResult, Experiment, ExperimentResult, SearchEnd, SearchResult, Trial};
use crate::analysis::findings::LINKS_OR_BROKER;
use crate::base::units::{counted, format_count, format_rate};
use crate::metrics::verdict::Verdict;
use crate::spec::Raise;

const SCHEMA_VERSION: u32 = 1;
/// The rest is in the trials and the cells.
const MOST_REASONS: usize = 10;
/// The first that any finding has is the verdict.
const GRAVITY: [Verdict; 5] =
    [Verdict::Aborted, Verdict::Error, Verdict::Failed, Verdict::Inconclusive, Verdict::Passed];

impl Experiment {
    /// The result of these trials. It is Aborted if more were to come.
    pub fn result(&self, name: &str, trials: Vec<Trial>) -> ExperimentResult {
        let mut cells: Vec<_> = (0..self.cells()).map(|cell| self.cell(cell, &trials)).collect();
        let whole = trials.iter().filter(|trial| trial.verdict != Verdict::Aborted).count();
        let is_cut_short = whole < trials.len() || self.next(&trials).is_some();
        let mut findings = Vec::new();
        if is_cut_short {
            let sentence = format!(
                "The experiment was stopped after {}, so its figures are partial.",
                counted(whole as u64, "whole trial")
            );
            findings.push((Verdict::Aborted, sentence));
        }
        for cell in &cells {
            findings
                .extend(self.search_findings(cell, &trials).map(|found| about(&cell.label, found)));
        }
        if self.search.is_none() {
            findings.extend(sweep_findings(&cells, &trials));
        }
        let regressions = self.compare_with_baseline(&mut cells);
        findings.extend(regressions.into_iter().filter(|_| !is_cut_short));
        let capacity = cells.iter().filter_map(|cell| cell.capacity);
        let (verdict, reasons) = judge(findings);
        ExperimentResult {
            schema_version: SCHEMA_VERSION,
            kind: "Experiment".into(),
            name: name.into(),
            verdict,
            reasons,
            capacity: capacity.max_by(|a, b| self.raised(a).total_cmp(&self.raised(b))),
            cells,
            trials,
            spec: self.written.clone(),
        }
    }

    fn raises_rate(&self) -> bool {
        self.search.as_ref().is_some_and(|search| search.raising.what == Raise::Rate)
    }

    fn raised(&self, capacity: &Capacity) -> f64 {
        capacity.messages_per_second.filter(|_| self.raises_rate()).unwrap_or(capacity.connections)
    }

    fn cell(&self, cell: usize, trials: &[Trial]) -> CellResult {
        let whole = trials.iter().take_while(|trial| trial.verdict != Verdict::Aborted).count();
        let ended = |repeat| match self.step(&trials[..whole], cell, repeat)? {
            Step::Done(search) => Some(search),
            Step::Try(_) => None,
        };
        let searches: Vec<SearchResult> = (1..=self.repeats).filter_map(ended).collect();
        let figures = estimate(cell, trials, &searches, self.price(cell));
        let capacity = figures.get(CAPACITY_CONNECTIONS).map(|connections| Capacity {
            cell,
            messages_per_second: figures.get(CAPACITY_RATE).map(|rate| rate.mean),
            connections: connections.mean,
        });
        let (label, values) = (self.label(cell), self.sweep.values(cell));
        CellResult {
            label,
            values,
            figures,
            capacity,
            searches,
            baseline: None,
            changes: Vec::new(),
        }
    }

    /// That of the cell's whole broker, for an hour.
    fn price(&self, cell: usize) -> Option<f64> {
        let cost = self.cost?;
        let replicas = || {
            let broker = self.sweep.cell(cell).ok()?.broker_cluster?;
            Some(broker["replicas"].as_f64().unwrap_or(1.0))
        };
        Some(cost.price_per_node_hour * cost.nodes.map(f64::from).or_else(replicas)?)
    }

    fn compare_with_baseline(&self, cells: &mut [CellResult]) -> Vec<Finding> {
        let Some(baseline) = &self.baseline else { return Vec::new() };
        let mut findings = Vec::new();
        for own in 0..cells.len() {
            let Some(base) = baseline.of(&cells[own], cells) else { continue };
            let (changes, found) =
                changes(&cells[base].figures, &cells[own].figures, &baseline.tolerances);
            findings.extend(found.into_iter().map(|found| about(&cells[own].label, found)));
            (cells[own].baseline, cells[own].changes) = (Some(base), changes);
        }
        findings
    }

    fn search_findings(
        &self,
        cell: &CellResult,
        trials: &[Trial],
    ) -> impl Iterator<Item = Finding> {
        let numbered = |number| trials.iter().find(|trial| Some(trial.number) == number);
        let unit = if self.raises_rate() { "messages a second" } else { "connections" };
        let load = |trial: &Trial| {
            let summary = trial.summary.as_ref()?;
            let rate = summary.throughput.sent_per_second.filter(|_| self.raises_rate());
            Some(format_rate(rate.unwrap_or(summary.connections.peak as f64)))
        };
        let mut findings = Vec::from_iter(cell.capacity.map(|capacity| {
            let load = format_rate(self.raised(&capacity));
            (Verdict::Passed, format!("The capacity is {load} {unit}."))
        }));
        for search in &cell.searches {
            let held = numbered(search.held);
            let stopped_by = numbered(search.stopped_by);
            let cause = stopped_by.map(explain).unwrap_or_default();
            findings.extend(stopped_by.and_then(hindered_by_links));
            let bound = held.and_then(load).map(|load| format!(", though {load} {unit} held"));
            let unfound = format!("No limit was found{}", bound.unwrap_or_default());
            findings.extend(match search.end {
                SearchEnd::LimitFound => held.and_then(lossy),
                SearchEnd::NothingHeld => Some((Verdict::Failed, format!("No load held. {cause}"))),
                SearchEnd::MaxFactorHeld => {
                    let remedy = "raise search.maxFactor, or the load as written";
                    Some((Verdict::Inconclusive, format!("{unfound}; {remedy}.")))
                }
                SearchEnd::Inconclusive => {
                    Some((Verdict::Inconclusive, format!("{unfound}. {cause}")))
                }
                SearchEnd::Error => Some((Verdict::Error, format!("{unfound}. {cause}"))),
            });
        }
        findings.into_iter()
    }
}

/// A broker that sheds load keeps its latency low, so thresholds on latency alone overrate it.
fn lossy(held: &Trial) -> Option<Finding> {
    let lost = held.summary.as_ref()?.messages.lost.filter(|&lost| lost > 0)?;
    let sentence = format!(
        "Trial {} held at that load, but lost {} deliveries; to rule that out, add the threshold `messages.lost == 0`.",
        held.number,
        format_count(lost),
    );
    Some((Verdict::Passed, sentence))
}

fn hindered_by_links(failed: &Trial) -> Option<Finding> {
    let sentence = format!(
        "Messages were held back on shaped links in trial {}, so the limit may be the links' and not the broker's.",
        failed.number
    );
    let is_hindered = failed.reasons.iter().any(|reason| reason.contains(LINKS_OR_BROKER));
    is_hindered.then_some((Verdict::Passed, sentence))
}

fn sweep_findings(cells: &[CellResult], trials: &[Trial]) -> Vec<Finding> {
    let unpassed = trials.iter().filter(|trial| trial.verdict != Verdict::Passed);
    let mut findings: Vec<Finding> = unpassed
        .map(|trial| {
            let label = cells.get(trial.cell).map_or("", |cell| &cell.label);
            about(label, (trial.verdict, explain(trial)))
        })
        .collect();
    let passed = trials.len() - findings.len();
    let sentence = format!("{passed} of {} passed.", counted(trials.len() as u64, "trial"));
    findings.push((Verdict::Passed, sentence));
    findings
}

fn explain(trial: &Trial) -> String {
    let why = trial.reasons.first().map_or("", String::as_str);
    format!("Trial {} ended as {}: {why}", trial.number, trial.verdict)
}

pub(super) fn about(label: &str, (verdict, sentence): Finding) -> Finding {
    (verdict, if label.is_empty() { sentence } else { format!("[{label}] {sentence}") })
}

/// The gravest verdict, and the reasons in the order of their gravity.
pub(super) fn judge(mut findings: Vec<Finding>) -> (Verdict, Vec<String>) {
    findings.sort_by_key(|(verdict, _)| GRAVITY.iter().position(|own| own == verdict));
    findings.dedup();
    let verdict = findings.first().map_or(Verdict::Passed, |&(verdict, _)| verdict);
    let more = findings.len().saturating_sub(MOST_REASONS);
    let shown = findings.into_iter().take(MOST_REASONS).map(|(_, sentence)| sentence);
    (verdict, shown.chain((more > 0).then(|| format!("And {more} more."))).collect())
}

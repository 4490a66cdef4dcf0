//! From finished trials to an experiment's result and verdict.

use super::figures::{CAPACITY_CONNECTIONS, CAPACITY_RATE, estimate};
use super::ranking::{about, judge};
use super::search::Step;
use super::tolerance::changes;
use super::{Capacity, CellResult, Experiment, ExperimentResult, SearchEnd, SearchResult, Trial};
use crate::analysis::finding::{Finding, FindingCode, FindingScope, reasons};
use crate::analysis::old_results::findings_or_inferred;
use crate::base::units::{counted, format_count, format_rate};
use crate::metrics::verdict::Verdict;
use crate::spec::Raise;

const SCHEMA_VERSION: u32 = 1;

/// A finding, and the verdict that it calls for.
type Graded = (Verdict, Finding);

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
            findings.push((Verdict::Aborted, Finding::new(FindingCode::Aborted, sentence)));
        }
        for (position, cell) in cells.iter().enumerate() {
            let found = self.search_findings(position, cell, &trials);
            findings.extend(found.into_iter().map(|found| about(&cell.label, found)));
        }
        if self.search.is_none() {
            findings.extend(sweep_findings(&cells, &trials));
        }
        let regressions = self.compare_with_baseline(&mut cells);
        findings.extend(regressions.into_iter().filter(|_| !is_cut_short));
        let capacity = cells.iter().filter_map(|cell| cell.capacity);
        let (verdict, findings) = judge(findings);
        ExperimentResult {
            schema_version: SCHEMA_VERSION,
            kind: "Experiment".into(),
            name: name.into(),
            verdict,
            reasons: reasons(&findings),
            findings,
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

    fn compare_with_baseline(&self, cells: &mut [CellResult]) -> Vec<Graded> {
        let Some(baseline) = &self.baseline else { return Vec::new() };
        let mut findings = Vec::new();
        for own in 0..cells.len() {
            let Some(base) = baseline.of(&cells[own], cells) else { continue };
            let (changes, found) =
                changes(&cells[base].figures, &cells[own].figures, &baseline.tolerances);
            findings.extend(found.into_iter().map(|(verdict, message)| {
                let code = match verdict {
                    Verdict::Failed => FindingCode::Regression,
                    _ => FindingCode::RegressionUndecided,
                };
                let finding = Finding::new(code, message).about(FindingScope::Cell(own));
                about(&cells[own].label, (verdict, finding))
            }));
            (cells[own].baseline, cells[own].changes) = (Some(base), changes);
        }
        findings
    }

    fn search_findings(&self, position: usize, cell: &CellResult, trials: &[Trial]) -> Vec<Graded> {
        let numbered = |number| trials.iter().find(|trial| Some(trial.number) == number);
        let unit = if self.raises_rate() { "messages a second" } else { "connections" };
        let load = |trial: &Trial| {
            let summary = trial.summary.as_ref()?;
            let rate = summary.throughput.sent_per_second.filter(|_| self.raises_rate());
            Some(format_rate(rate.unwrap_or(summary.connections.peak as f64)))
        };
        let of_cell =
            |code, message: String| Finding::new(code, message).about(FindingScope::Cell(position));
        let mut findings = Vec::from_iter(cell.capacity.map(|capacity| {
            let message =
                format!("The capacity is {} {unit}.", format_rate(self.raised(&capacity)));
            (Verdict::Passed, of_cell(FindingCode::CapacityFound, message))
        }));
        for search in &cell.searches {
            let held = numbered(search.held);
            let stopped_by = numbered(search.stopped_by);
            let cause = stopped_by.map(explain).unwrap_or_default();
            findings.extend(stopped_by.and_then(|trial| self.hindered_by_links(trial)));
            let bound = held.and_then(load).map(|load| format!(", though {load} {unit} held"));
            let no_limit = |verdict, ending: &str| {
                let message = format!("No limit was found{}{ending}", bound.unwrap_or_default());
                Some((verdict, of_cell(FindingCode::NoLimitFound, message)))
            };
            findings.extend(match search.end {
                SearchEnd::LimitFound => held.and_then(lossy),
                SearchEnd::NothingHeld => {
                    let message = format!("No load held. {cause}");
                    Some((Verdict::Failed, of_cell(FindingCode::NothingHeld, message)))
                }
                SearchEnd::MaxFactorHeld => no_limit(
                    Verdict::Inconclusive,
                    "; raise search.maxFactor, or the load as written.",
                ),
                SearchEnd::Inconclusive => no_limit(Verdict::Inconclusive, &format!(". {cause}")),
                SearchEnd::Error => no_limit(Verdict::Error, &format!(". {cause}")),
            });
        }
        findings
    }

    fn hindered_by_links(&self, failed: &Trial) -> Option<Graded> {
        let is_delay = |finding: &Finding| {
            matches!(finding.code, FindingCode::MessagesHeldBack | FindingCode::MessagesNotSent)
        };
        let is_hindered = failed.summary.as_ref()?.messages.held_back > 0
            && findings_or_inferred(&failed.findings, &failed.reasons, &[]).iter().any(is_delay)
            && self.sweep.cell(failed.cell).ok()?.load_test.shapes_links();
        let message = format!(
            "Messages were held back on shaped links in trial {}, so the limit may be the links' and not the broker's.",
            failed.number
        );
        is_hindered
            .then(|| (Verdict::Passed, of_trial(failed, FindingCode::LinksMayLimit, message)))
    }
}

/// A threshold has allowed the loss, but the capacity must not be read without it.
fn lossy(held: &Trial) -> Option<Graded> {
    let lost = held.summary.as_ref()?.messages.lost.filter(|&lost| lost > 0)?;
    let message = format!(
        "Trial {} held at that load, but lost {} deliveries; to rule that out, set the threshold `messages.lost == 0`.",
        held.number,
        format_count(lost),
    );
    Some((Verdict::Passed, of_trial(held, FindingCode::LossAtCapacity, message)))
}

fn sweep_findings(cells: &[CellResult], trials: &[Trial]) -> Vec<Graded> {
    let unpassed = trials.iter().filter(|trial| trial.verdict != Verdict::Passed);
    let mut findings: Vec<Graded> = unpassed
        .map(|trial| {
            let label = cells.get(trial.cell).map_or("", |cell| &cell.label);
            let finding = of_trial(trial, FindingCode::TrialNotPassed, explain(trial));
            about(label, (trial.verdict, finding))
        })
        .collect();
    let passed = trials.len() - findings.len();
    let message = format!("{passed} of {} passed.", counted(trials.len() as u64, "trial"));
    findings.push((Verdict::Passed, Finding::new(FindingCode::TrialsPassed, message)));
    findings
}

fn of_trial(trial: &Trial, code: FindingCode, message: String) -> Finding {
    Finding::new(code, message).about(FindingScope::Trial(trial.number.saturating_sub(1)))
}

fn explain(trial: &Trial) -> String {
    let why = trial.reasons.first().map_or("", String::as_str);
    format!("Trial {} ended as {}: {why}", trial.number, trial.verdict)
}

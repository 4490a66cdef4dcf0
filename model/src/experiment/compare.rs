//! The differences between two results, each of a LoadTest or of an Experiment.

use serde::Serialize;

use super::figures::estimate;
use super::ranking::{about, judge};
use super::tolerance::changes;
use super::{Change, ExperimentResult, Figures, NextTrial, SearchEnd, Tolerance, Values};
use crate::analysis::result::RunResult;
use crate::metrics::verdict::Verdict;

/// One side of a comparison.
#[derive(Debug, Clone)]
pub struct Compared {
    verdict: Verdict,
    is_search: bool,
    cells: Vec<ComparedCell>,
}

#[derive(Debug, Clone)]
struct ComparedCell {
    label: String,
    values: Values,
    figures: Figures,
    /// Whether a run failed, or a search found no load that held.
    has_failed: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// Failed after a regression, and Inconclusive if one can be neither shown nor ruled out.
    pub verdict: Verdict,
    pub reasons: Vec<String>,
    pub cells: Vec<CellComparison>,
}

/// The changes of a cell that both sides have.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct CellComparison {
    pub label: String,
    pub values: Values,
    pub changes: Vec<Change>,
}

impl Compared {
    /// `price` is that of the whole broker for an hour.
    pub fn run(result: &RunResult, price: Option<f64>) -> Self {
        let only = NextTrial { number: 1, cell: 0, repeat: 1, factor: None, values: Values::new() };
        let figures = estimate(0, &[only.measured(result)], &[], price);
        let has_failed = result.verdict == Verdict::Failed;
        let cell =
            ComparedCell { label: String::new(), values: Values::new(), figures, has_failed };
        Self { verdict: result.verdict, is_search: false, cells: vec![cell] }
    }

    /// A `price` takes the place of the experiment's own.
    pub fn experiment(result: &ExperimentResult, price: Option<f64>) -> Self {
        let cells = result.cells.iter().enumerate().map(|(position, cell)| ComparedCell {
            label: cell.label.clone(),
            values: cell.values.clone(),
            figures: match price {
                Some(_) => estimate(position, &result.trials, &cell.searches, price),
                None => cell.figures.clone(),
            },
            has_failed: cell.searches.iter().any(|search| search.end == SearchEnd::NothingHeld)
                || result.trials.iter().any(|trial| {
                    (trial.cell, trial.factor, trial.verdict) == (position, None, Verdict::Failed)
                }),
        });
        let is_search = result.trials.iter().any(|trial| trial.factor.is_some());
        Self { verdict: result.verdict, is_search, cells: cells.collect() }
    }
}

impl Comparison {
    /// Pairs the cells that have the same values, or the only one of each side.
    pub fn new(a: &Compared, b: &Compared, tolerances: &[Tolerance]) -> Result<Self, String> {
        if a.is_search != b.is_search {
            return Err("only one of them is a capacity search, so their loads differ; compare two searches, or two fixed loads".into());
        }
        let are_single = a.cells.len() == 1 && b.cells.len() == 1;
        let (mut cells, mut findings) = (Vec::new(), Vec::new());
        let if_gating = |verdict| if tolerances.is_empty() { Verdict::Passed } else { verdict };
        for before in &a.cells {
            let mut note =
                |verdict, sentence| findings.push(about(&before.label, (verdict, sentence)));
            let Some(after) = b.cells.iter().find(|own| are_single || own.values == before.values)
            else {
                // What was not run again may have regressed.
                note(if_gating(Verdict::Inconclusive), "Only A has this cell.".into());
                continue;
            };
            for (name, side, cell) in [("A", a, before), ("B", b, after)] {
                if cell.figures.is_empty() {
                    let verdict = side.verdict;
                    let sentence = format!(
                        "{name} ended as {verdict}, with no figures that show the broker; run it again."
                    );
                    note(Verdict::Inconclusive, sentence);
                } else if side.verdict == Verdict::Aborted {
                    let sentence = format!("{name} was aborted, so its figures are partial.");
                    note(if_gating(Verdict::Inconclusive), sentence);
                }
            }
            let (changes, found) = changes(&before.figures, &after.figures, tolerances);
            if !changes.is_empty() {
                found.into_iter().for_each(|(verdict, sentence)| note(verdict, sentence));
            }
            match (before.has_failed, after.has_failed) {
                (false, true) => {
                    note(if_gating(Verdict::Failed), "B failed, and A did not.".into())
                }
                (true, false) => note(Verdict::Passed, "A failed, and B did not.".into()),
                (true, true) => note(Verdict::Passed, "Both A and B failed.".into()),
                (false, false) => {}
            }
            let ComparedCell { label, values, .. } = after.clone();
            cells.push(CellComparison { label, values, changes });
        }
        if cells.is_empty() {
            return Err(
                "they have no cell in common; compare experiments that sweep the same values"
                    .into(),
            );
        }
        if findings.iter().all(|&(verdict, _)| verdict == Verdict::Passed) && !tolerances.is_empty()
        {
            findings.insert(
                0,
                (Verdict::Passed, "No figure is worse by more than its tolerance.".into()),
            );
        }
        let added = b.cells.iter().filter(|own| cells.iter().all(|cell| cell.values != own.values));
        findings.extend(
            added.map(|own| about(&own.label, (Verdict::Passed, "Only B has this cell.".into()))),
        );
        let (verdict, reasons) = judge(findings);
        Ok(Self { verdict, reasons, cells })
    }
}

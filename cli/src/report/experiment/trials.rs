//! How cells and trials are named, and which trials count.

use throng_model::Verdict;
use throng_model::experiment::{CellResult, ExperimentResult, Trial};

use crate::report::numbers::number;

pub(super) fn label(cell: &CellResult) -> &str {
    if cell.label.is_empty() { "As written" } else { &cell.label }
}

/// Such as `3 (size=512, repeat 2)`.
pub(in crate::report) fn trial_name(result: &ExperimentResult, trial: &Trial) -> String {
    let cell = result.cells.get(trial.cell).filter(|cell| !cell.label.is_empty());
    let mut details = Vec::from_iter(cell.map(|cell| cell.label.clone()));
    details.extend(trial.factor.map(|factor| format!("load ×{}", number(factor))));
    details.push(format!("repeat {}", trial.repeat));
    format!("{} ({})", trial.number, details.join(", "))
}

/// Whether its figures say something of the broker.
pub(super) fn is_judged(trial: &Trial) -> bool {
    matches!(trial.verdict, Verdict::Passed | Verdict::Failed)
}

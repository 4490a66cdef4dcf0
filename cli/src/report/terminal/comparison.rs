//! The changes between two results, as text for a terminal.

use throng_model::experiment::Comparison;

use super::experiment;
use super::layout::verdict;

/// `a` and `b` are the results as the user named them.
pub(crate) fn render(comparison: &Comparison, a: &str, b: &str) -> String {
    let mut sections = vec![format!("A: {a}\nB: {b}\n")];
    for cell in comparison.cells.iter().filter(|cell| !cell.changes.is_empty()) {
        sections.push(
            format!("{}\n{}", cell.label, experiment::changes(&cell.changes)).trim_start().into(),
        );
    }
    let mut changes = comparison.cells.iter().flat_map(|cell| &cell.changes);
    if changes.any(|change| change.p_value.is_none()) {
        sections.push("Significance needs two repeats or more on each side: run an Experiment with `repeats`.\n".into());
    }
    if !comparison.reasons.is_empty() {
        sections.push(verdict(comparison.verdict, &comparison.reasons));
    }
    sections.join("\n")
}

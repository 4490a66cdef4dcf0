//! An experiment's result, and changes between results, as text for a terminal.

use std::collections::BTreeSet;

use throng_model::LatencyKind::{Ack, EndToEnd};
use throng_model::Plan;
use throng_model::experiment::ComparedFigure::{self, CapacityConnections, Cost, Latency, Summary};
use throng_model::experiment::{CellResult, Change, Estimate, ExperimentResult, format_figure};
use throng_model::summary::Figure;
use throng_model::summary::Statistic::{P50, P99};

use super::layout::{table, verdict};

/// The figures that get a column if any cell has them, with their headings.
const COLUMNS: [(ComparedFigure, &str); 8] = [
    (CapacityConnections, "connections"),
    (Summary(Figure::ThroughputSentPerSecond), "sent/s"),
    (Summary(Figure::ThroughputReceivedPerSecond), "received/s"),
    (Summary(Figure::MessagesLost), "lost"),
    (Latency(Ack, P99), "ack p99"),
    (Latency(EndToEnd, P50), "endToEnd p50"),
    (Latency(EndToEnd, P99), "endToEnd p99"),
    (Cost, "cost/million"),
];

/// Most warnings hold for every cell, and are given once.
pub(crate) fn warnings<'a>(plans: impl Iterator<Item = &'a Plan>) -> BTreeSet<&'a String> {
    plans.flat_map(|plan| &plan.warnings).collect()
}

pub(crate) fn render(result: &ExperimentResult) -> String {
    let mut sections = Vec::from_iter(cells(&result.cells));
    for cell in result.cells.iter().filter(|cell| !cell.changes.is_empty()) {
        let Some(baseline) = cell.baseline.and_then(|at| result.cells.get(at)) else { continue };
        sections.push(format!(
            "A: {}\nB: {}\n{}",
            baseline.label,
            cell.label,
            changes(&cell.changes)
        ));
    }
    sections.push(verdict(result.verdict, &result.reasons));
    sections.join("\n")
}

fn cells(cells: &[CellResult]) -> Option<String> {
    let is_measured = |figure: &str| cells.iter().any(|cell| cell.figures.contains_key(figure));
    let columns = COLUMNS.map(|(figure, heading)| (figure.name(), heading));
    let columns: Vec<_> = columns.iter().filter(|(figure, _)| is_measured(figure)).collect();
    let heading =
        ["cell", "repeats"].into_iter().chain(columns.iter().map(|(_, heading)| *heading));
    let mut rows = vec![heading.map(String::from).collect()];
    for CellResult { label, figures, .. } in cells {
        let repeats = figures.values().map(|estimate| estimate.count).max().unwrap_or(0);
        let values = columns.iter().map(|(figure, _)| {
            figures.get(figure).map_or_else(|| "-".into(), |found| estimate(figure, found))
        });
        let label = if label.is_empty() { "as written" } else { label };
        rows.push([label.into(), repeats.to_string()].into_iter().chain(values).collect());
    }
    (!columns.is_empty()).then(|| table(&rows))
}

pub(super) fn changes(changes: &[Change]) -> String {
    let mut rows =
        vec![["figure", "A", "B", "change", "p", "significant"].map(String::from).to_vec()];
    for Change { figure, before, after, percent, p_value, significant, past_tolerance, .. } in
        changes
    {
        let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".into());
        let mut row = vec![
            figure.clone(),
            estimate(figure, before),
            estimate(figure, after),
            or_dash(percent.map(|percent| format!("{percent:+.1}%"))),
            or_dash(p_value.map(|p| if p < 0.001 { "<0.001".into() } else { format!("{p:.3}") })),
            or_dash(significant.map(|is| if is { "yes" } else { "no" }.into())),
        ];
        row.extend((*past_tolerance == Some(true)).then(|| "PAST TOLERANCE".into()));
        rows.push(row);
    }
    table(&rows)
}

/// The mean, and half the width of its 95% interval.
fn estimate(figure: &str, estimate: &Estimate) -> String {
    let margin =
        estimate.ci95.map(|[low, high]| format!(" ±{}", format_figure("", (high - low) / 2.0)));
    format_figure(figure, estimate.mean) + &margin.unwrap_or_default()
}

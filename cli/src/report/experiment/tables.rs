//! The tables of an experiment.

use throng_model::Verdict;
use throng_model::experiment::{CellResult, Change, Estimate, ExperimentResult, Trial};

use super::curves::CURVES;
use super::trials::{label, trial_name};
use crate::report::document::{Column, Table};
use crate::report::numbers::number;
use crate::report::run::summaries;

/// A mean with half of its confidence interval.
fn spread(estimate: &Estimate, text: impl Fn(f64) -> String) -> String {
    match estimate.ci95 {
        Some([low, high]) if high > low => {
            format!("{} ± {}", text(estimate.mean), text((high - low) / 2.0))
        }
        _ => text(estimate.mean),
    }
}

pub(super) fn cells(result: &ExperimentResult) -> Table {
    let figures = CURVES.map(|(figure, _, title, unit)| {
        (title, move |cell: &CellResult| {
            Some(spread(cell.figures.get(&figure.name())?, |it| unit.value(it)))
        })
    });
    let repeats =
        |cell: &CellResult| Some(cell.figures.values().map(|it| it.count).max()?.to_string());
    let mut columns: Vec<Column<'_, CellResult>> = vec![("Repeats", &repeats)];
    columns.extend(figures.iter().map(|(title, cell)| (*title, cell as _)));
    let title = "Means, ± their 95% confidence intervals";
    Table::of(title, &result.cells, &[("Cell", &|cell| Some(label(cell).into()))], &columns)
}

pub(super) fn changes(result: &ExperimentResult) -> Table {
    let rows: Vec<(&CellResult, &Change)> = (result.cells.iter())
        .flat_map(|cell| cell.changes.iter().map(move |change| (cell, change)))
        .collect();
    let answer = |yes: bool| if yes { "yes" } else { "no" }.to_owned();
    let with_unit = |change: &Change, estimate: &Estimate| {
        let known = CURVES.into_iter().find(|curve| curve.0.name() == change.figure);
        Some(spread(estimate, |it| {
            known.as_ref().map_or_else(|| number(it), |known| known.3.value(it))
        }))
    };
    Table::of(
        "Changes from the baseline",
        &rows,
        &[
            ("Cell", &|(cell, _)| Some(label(cell).into())),
            ("Baseline", &|(cell, _)| Some(label(result.cells.get(cell.baseline?)?).into())),
            ("Figure", &|(_, change)| Some(change.figure.clone())),
        ],
        &[
            ("Before", &|(_, change)| with_unit(change, &change.before)),
            ("After", &|(_, change)| with_unit(change, &change.after)),
            ("Change", &|(_, change)| {
                change
                    .percent
                    .map(|it| format!("{}{}%", if it > 0.0 { "+" } else { "" }, number(it)))
            }),
            ("p-value", &|(_, change)| change.p_value.map(number)),
            ("Significant", &|(_, change)| change.significant.map(answer)),
            ("Past tolerance", &|(_, change)| change.past_tolerance.map(answer)),
        ],
    )
}

pub(super) fn trials(result: &ExperimentResult) -> Table {
    let rows = result.trials.iter().filter_map(|trial| {
        Some((vec![trial_name(result, trial), trial.verdict.to_string()], trial.summary.as_ref()?))
    });
    summaries("In the order in which they ran", &["Trial", "Verdict"], &rows.collect::<Vec<_>>())
}

pub(super) fn reasons(result: &ExperimentResult) -> Table {
    let trials: Vec<&Trial> =
        result.trials.iter().filter(|trial| trial.verdict != Verdict::Passed).collect();
    Table::of(
        "Why trials did not pass",
        &trials,
        &[
            ("Trial", &|trial| Some(trial_name(result, trial))),
            ("Verdict", &|trial| Some(trial.verdict.to_string())),
            ("Reason", &|trial| trial.reasons.first().cloned()),
        ],
        &[],
    )
}

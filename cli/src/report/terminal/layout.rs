//! The parts that all summaries share.

use throng_model::Verdict;

/// Lays rows out in columns: the first to the left, the others to the right.
pub(crate) fn table(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.chars().count())
            .max()
            .unwrap_or(0)
    };
    let line = |row: &Vec<String>| {
        let cells = row.iter().enumerate().map(|(column, cell)| match column {
            0 => format!("{cell:<0$}", width(column)),
            _ => format!("{cell:>0$}", width(column) + 2),
        });
        cells.collect::<String>() + "\n"
    };
    rows.iter().map(line).collect()
}

pub(crate) fn verdict(verdict: Verdict, reasons: &[String]) -> String {
    let reasons: String = reasons.iter().map(|reason| format!("  {reason}\n")).collect();
    format!("Verdict: {verdict}\n{reasons}")
}

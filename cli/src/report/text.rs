//! A report for a terminal.

use anyhow::Result;

use super::build::document;
use super::document::{ABSENT, Table};
use super::escape::printable;
use super::terminal;
use crate::input::{AnyResult, LoadedResult};

pub(super) fn render(results: &[LoadedResult]) -> Result<String> {
    let mut sections = Vec::new();
    for loaded in results {
        let document = document(loaded)?;
        let facts = document.facts.iter().map(|(label, fact)| format!("{label:<13}{fact}\n"));
        sections.push(format!(
            "{:<13}{}\n{}",
            document.kind,
            document.name,
            String::from_iter(facts)
        ));
        // The narrow ones are what a run's summary says.
        sections.extend(document.tables().filter(|table| !table.is_narrow).map(table));
        sections.push(match &loaded.result {
            AnyResult::Run(result) => terminal::run::render(result),
            AnyResult::Experiment(result) => terminal::verdict(result.verdict, &result.reasons),
        });
    }
    Ok(printable(&sections.join("\n")))
}

fn table(table: &Table) -> String {
    let head = table.head.iter().map(String::as_str).collect();
    let body = table
        .rows
        .iter()
        .map(|row| row.iter().map(|cell| cell.as_deref().unwrap_or(ABSENT)).collect());
    let rows: Vec<Vec<&str>> = std::iter::once(head).chain(body).collect();
    let widest = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: Vec<usize> = (0..table.head.len()).filter_map(widest).collect();
    let line = |row: &Vec<&str>| {
        let cells = row.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| {
            let padding = " ".repeat(width - cell.chars().count());
            if column < table.text_columns {
                format!("  {cell}{padding}")
            } else {
                format!("  {padding}{cell}")
            }
        });
        String::from_iter(cells).trim_end().to_owned() + "\n"
    };
    format!("{}\n{}", table.title, String::from_iter(rows.iter().map(line)))
}

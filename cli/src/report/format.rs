//! The formats of a report, and the writer of each.

use anyhow::Result;

use super::build::document;
use super::csv::CsvTable;
use super::document::Section;
use super::{hdr, html, junit, markdown, overview, text};
use crate::input::LoadedResult;
use crate::process::exit::invalid;

pub(crate) enum Format {
    Text,
    Html,
    Json,
    Csv(CsvTable),
    Junit,
    Markdown,
    Hdr,
    /// A chart, by its name.
    Svg(Option<String>),
}

impl Format {
    pub(crate) fn needs_raw_log(&self) -> bool {
        matches!(self, Self::Csv(CsvTable::Clients))
    }

    pub(crate) fn render(&self, results: &[LoadedResult]) -> Result<String> {
        let documents = || results.iter().map(document).collect::<Result<Vec<_>>>();
        let text = match self {
            Self::Text => text::render(results)?,
            Self::Html => html::render(&documents()?, overview::section(results))?,
            Self::Json => json(results),
            Self::Csv(table) => table.render(results)?,
            Self::Junit => junit::render(&documents()?),
            Self::Markdown => markdown::render(&documents()?),
            Self::Hdr => results.iter().map(hdr::render).collect(),
            Self::Svg(name) => svg(results, name.as_deref())?,
        };
        Ok(text.trim_end().to_owned() + "\n")
    }
}

fn json(results: &[LoadedResult]) -> String {
    let texts: Vec<&str> = results.iter().map(|loaded| loaded.json.trim()).collect();
    match texts.as_slice() {
        [one] => (*one).to_owned(),
        several => format!("[\n{}\n]", several.join(",\n")),
    }
}

/// Several results have only the charts that lay their runs over each other.
fn svg(results: &[LoadedResult], name: Option<&str>) -> Result<String> {
    let sections = match results {
        [one] => document(one)?.sections,
        several => Vec::from_iter(overview::section(several)),
    };
    let charts = || sections.iter().flat_map(Section::charts);
    if let Some(chart) = charts().find(|chart| Some(chart.name.as_str()) == name) {
        return chart.svg_file();
    }
    let names: Vec<&str> = charts().map(|chart| chart.name.as_str()).collect();
    Err(invalid(match (name, names.join(", ")) {
        _ if names.is_empty() => {
            "there is nothing to chart; --format text shows what there is".into()
        }
        (Some(name), names) => format!("there is no chart `{name}`; choose from {names}"),
        (None, names) => format!("--format svg needs --chart; choose from {names}"),
    }))
}

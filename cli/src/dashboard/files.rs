//! The files that each run has, under its URL.

use super::store::Entry;
use crate::report::{CsvTable, Format};

const TEXT: &str = "text/plain; charset=utf-8";
const CSV: &str = "text/csv; charset=utf-8";

pub(super) struct File {
    pub(super) name: String,
    pub(super) media_type: &'static str,
    pub(super) format: Format,
}

/// All but the charts.
pub(super) fn of(entry: &Entry) -> impl Iterator<Item = File> {
    let is_run = entry.kind == "LoadTest";
    let files = [
        ("report.html", "text/html; charset=utf-8", Format::Html, true),
        ("report.txt", TEXT, Format::Text, true),
        ("report.md", TEXT, Format::Markdown, true),
        ("result.json", "application/json", Format::Json, true),
        ("junit.xml", "application/xml", Format::Junit, true),
        ("latency.hlog", TEXT, Format::Hdr, true),
        ("summary.csv", CSV, Format::Csv(CsvTable::Summary), true),
        ("timeseries.csv", CSV, Format::Csv(CsvTable::Timeseries), is_run),
        ("usage.csv", CSV, Format::Csv(CsvTable::Usage), is_run),
        ("clients.csv", CSV, Format::Csv(CsvTable::Clients), entry.has_raw_log),
        ("estimates.csv", CSV, Format::Csv(CsvTable::Estimates), !is_run),
    ];
    files.into_iter().filter_map(|(name, media_type, format, applies)| {
        applies.then(|| File { name: name.into(), media_type, format })
    })
}

pub(super) fn named(entry: &Entry, name: &str) -> Option<File> {
    let chart = name.strip_suffix(".svg").map(|chart| File {
        name: name.into(),
        media_type: "image/svg+xml",
        format: Format::Svg(Some(chart.into())),
    });
    chart.or_else(|| of(entry).find(|file| file.name == name))
}

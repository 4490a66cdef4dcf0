//! The files that each run has, under its URL.

use super::Entry;
use crate::report::{Product, Sheet};

const TEXT: &str = "text/plain; charset=utf-8";
const CSV: &str = "text/csv; charset=utf-8";

pub(super) struct File {
    pub(super) name: String,
    pub(super) media_type: &'static str,
    pub(super) product: Product,
}

/// All but the charts.
pub(super) fn of(entry: &Entry) -> impl Iterator<Item = File> {
    let is_run = entry.kind == "LoadTest";
    let files = [
        ("report.html", "text/html; charset=utf-8", Product::Html, true),
        ("report.txt", TEXT, Product::Text, true),
        ("report.md", TEXT, Product::Markdown, true),
        ("result.json", "application/json", Product::Json, true),
        ("junit.xml", "application/xml", Product::Junit, true),
        ("latency.hlog", TEXT, Product::Hdr, true),
        ("summary.csv", CSV, Product::Csv(Sheet::Summary), true),
        ("timeseries.csv", CSV, Product::Csv(Sheet::Timeseries), is_run),
        ("usage.csv", CSV, Product::Csv(Sheet::Usage), is_run),
        ("clients.csv", CSV, Product::Csv(Sheet::Clients), entry.has_raw_log),
        ("estimates.csv", CSV, Product::Csv(Sheet::Estimates), !is_run),
    ];
    files.into_iter().filter_map(|(name, media_type, product, applies)| {
        applies.then(|| File { name: name.into(), media_type, product })
    })
}

pub(super) fn named(entry: &Entry, name: &str) -> Option<File> {
    let chart = name.strip_suffix(".svg").map(|chart| File {
        name: name.into(),
        media_type: "image/svg+xml",
        product: Product::Svg(Some(chart.into())),
    });
    chart.or_else(|| of(entry).find(|file| file.name == name))
}

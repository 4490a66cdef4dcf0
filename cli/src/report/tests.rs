//! Every row of the tables of figures and of latencies reaches every format.

use serde_json::{Value, json};
use throng_model::summary::{Figure, Statistic};
use throng_model::{Histogram, LatencyKind};

use super::{CsvTable, Format};
use crate::input::{AnyResult, LoadedResult};

/// Each figure with a value of its own, which reads the same in every format.
fn numbered() -> impl Iterator<Item = (Figure, u64)> {
    Figure::ALL.iter().copied().zip(701..)
}

/// Each kind with the value, in milliseconds, of all its statistics.
fn latencies() -> impl Iterator<Item = (LatencyKind, u64)> {
    LatencyKind::ALL.iter().copied().zip(801..)
}

fn render(format: &Format) -> String {
    let (mut summary, mut histograms) = (json!({}), json!({}));
    for (figure, number) in numbered() {
        let (section, name) = figure.path().split_once('.').unwrap();
        summary[section][name] = json!(number);
    }
    for (kind, millis) in latencies() {
        let mut histogram = Histogram::default();
        histogram.record(millis * 1000);
        histograms[kind.name()] = json!(histogram.pack());
        let mut latency = json!(histogram.latency());
        latency.as_object_mut().unwrap().values_mut().for_each(|value| *value = json!(millis));
        summary["latency"][kind.name()] = latency;
    }
    let result: Value = json!({
        "schemaVersion": 1, "name": "all", "verdict": "Passed", "reasons": [], "thresholds": [],
        "finishedAt": "2026-01-01T00:00:00Z", "summary": summary, "histograms": histograms,
        "spec": {"target": {"urls": ["mqtt://broker"]}, "groups": [], "phases": []},
        "groups": [], "phases": [], "workers": [], "endpoints": {}, "failures": [], "broker": {},
        "clocks": {"errorBoundMs": 0, "negativeSamples": 0},
        "timeSeries": {"intervalSeconds": 1, "points": []},
    });
    let json = result.to_string();
    let result = AnyResult::Run(serde_json::from_value(result).unwrap());
    format.render(&[LoadedResult { json, result, raw_log: None }]).unwrap()
}

#[test]
fn the_terminal_shows_every_figure() {
    let text = render(&Format::Text);
    let items: Vec<&str> = text.split([',', '\n']).collect();
    let mut without = Vec::new();
    for (figure, number) in numbered() {
        let Some(label) = figure.terminal_label() else {
            without.push(figure);
            continue;
        };
        let value = match figure {
            Figure::BrokerPeakMemoryBytes => " 0.0 MiB".to_owned(),
            _ => format!(" {number}"),
        };
        let shown = items.iter().filter(|item| item.contains(&value) && item.ends_with(label));
        assert_eq!(shown.count(), 1, "{figure:?}: {text}");
    }
    assert_eq!(without, [Figure::BrokerMessagesPerProvisionedCore]);
    for (kind, millis) in latencies() {
        let row = text.lines().find(|line| line.starts_with(&format!("{} ", kind.name())));
        assert!(row.is_some_and(|row| row.ends_with(&format!(" {millis}.000"))), "{text}");
    }
}

/// Whether a table has the value beside the label, or under it.
fn is_tabled(markdown: &str, label: &str, value: &str) -> bool {
    let rows: Vec<Vec<&str>> =
        markdown.lines().map(|line| line.split('|').map(str::trim).collect()).collect();
    let holds = |row: usize, column: usize| {
        rows.get(row).and_then(|row| row.get(column)).is_some_and(|cell| cell.starts_with(value))
    };
    rows.iter().enumerate().any(|(row, cells)| {
        let column = cells.iter().position(|cell| *cell == label);
        column.is_some_and(|column| holds(row, column + 1) || holds(row + 2, column))
    })
}

#[test]
fn the_tables_of_a_report_show_every_figure() {
    let (markdown, html) = (render(&Format::Markdown), render(&Format::Html));
    let mut without = Vec::new();
    for (figure, number) in numbered() {
        let Some(label) = figure.report_label() else {
            without.push(figure.path());
            continue;
        };
        assert!(is_tabled(&markdown, label, &number.to_string()), "{figure:?}: {markdown}");
        assert!(html.contains(&format!(">{label}<")), "{figure:?}");
        assert!(html.contains(&format!(">{number}")), "{figure:?}");
    }
    // The tiles and the charts stand for these.
    assert_eq!(
        without.join(" "),
        "connections.planned connections.established connections.failed connections.dropped \
         connections.reconnected connections.peak throughput.sentPerSecond \
         throughput.receivedPerSecond"
    );
    for (kind, millis) in latencies() {
        assert!(is_tabled(&markdown, kind.report_label(), &millis.to_string()), "{markdown}");
    }
    for statistic in Statistic::ALL {
        assert!(is_tabled(&markdown, statistic.report_label(), "801 ms"), "{markdown}");
    }
}

#[test]
fn csv_has_a_column_for_every_figure() {
    let text = render(&Format::Csv(CsvTable::Summary));
    let (head, row) = text.trim_end().split_once('\n').unwrap();
    let cell = |column: &str| {
        let (_, cell) = head.split(',').zip(row.split(',')).find(|(name, _)| *name == column)?;
        cell.parse::<f64>().ok()
    };
    for (figure, number) in numbered() {
        assert_eq!(cell(figure.path()), Some(number as f64), "{figure:?}");
    }
    for (kind, millis) in latencies() {
        assert_eq!(cell(&format!("latency.{}.p99Ms", kind.name())), Some(millis as f64));
    }
}

#[test]
fn the_histogram_log_has_every_kind_of_latency() {
    let log = render(&Format::Hdr);
    for kind in LatencyKind::ALL {
        assert!(log.contains(&format!("\nTag={},", kind.name())), "{log}");
    }
}

//! What each format says, and what is refused.

use std::collections::BTreeMap;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use hdrhistogram::Histogram;
use hdrhistogram::serialization::Deserializer;
use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};
use serde_json::{Value, json};

use super::{Desk, FORMULA, LOSSY, RELEASED, SCRIPT, SWEEP, assert_has};

type Row = BTreeMap<String, String>;

fn table(desk: &Desk, args: &str) -> Vec<Row> {
    let text = desk.report(&format!("{args} --format csv"));
    csv::Reader::from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect()
}

fn sum(rows: &[Row], column: &str) -> u64 {
    rows.iter().map(|row| row[column].parse::<u64>().unwrap()).sum()
}

#[test]
fn a_released_result_opens_in_every_format() {
    let desk = Desk::new();
    for format in ["text", "html", "markdown", "junit"] {
        assert_has(&desk.report(&format!("old.json --format {format}")), &["quickstart", "Passed"]);
    }
    assert_has(&desk.report("old.json"), &["The embedded broker"]);
    assert_eq!(desk.report("old.json --format json").trim(), RELEASED.trim());
    assert_has(&desk.report("old.json --format hdr"), &["Tag=endToEnd,"]);
    assert_has(&desk.report("old.json --format svg --chart broker-cpu"), &["Broker CPU"]);
    let series = table(&desk, "old.json --table timeseries");
    assert_eq!(sum(&series, "sent").to_string(), table(&desk, "old.json")[0]["messages.sent"]);
    // It did not record loss over time, which is not the same as none.
    assert!(series.iter().all(|row| row["lostSoFar"].is_empty()));
    desk.assert_refused("old.json --format svg --chart loss", "there is no chart `loss`");
    let usage = table(&desk, "old.json --table usage");
    assert!(["generator", "broker"].iter().all(|it| usage.iter().any(|row| row["source"] == *it)));
}

#[test]
fn the_summary_table_holds_every_figure_of_the_result() {
    fn check(row: &Row, path: &str, value: &Value) {
        let Some(fields) = value.as_object() else {
            return assert_eq!(row[&path[1..]], value.to_string());
        };
        fields.iter().for_each(|(name, field)| check(row, &format!("{path}.{name}"), field));
    }
    let rows = table(&Desk::with_run(), "run.json");
    check(&rows[0], "", &LOSSY.0["summary"]);
    check(&rows[2], "", &LOSSY.0["groups"][1]["summary"]);
    assert_eq!([&rows[1]["label"], &rows[2]["label"]], [SCRIPT, &format!("'{FORMULA}")]);
    assert_eq!((rows.len(), rows[0]["broker.cpuCores"].as_str()), (1 + 2 + 3 + 3, ""));
}

#[test]
fn the_time_series_adds_up_and_shows_a_loss_while_the_load_goes_on() {
    let rows = table(&Desk::with_run(), "run.json --table timeseries");
    assert_eq!(["sent", "acked", "received"].map(|column| sum(&rows, column)), [300, 300, 295]);
    let known = rows.iter().position(|row| row["lostSoFar"] == "5").unwrap();
    assert!(sum(&rows[known + 1..], "sent") > 0, "{rows:#?}");
    assert_eq!(rows.last().unwrap()["lostSoFar"], "5");
}

#[test]
fn each_clients_figures_come_only_from_the_runs_whole_raw_log() {
    let desk = Desk::with_run();
    let rows = table(&desk, "run.json --table clients --raw-log run.csv");
    let (senders, receivers): (Vec<_>, Vec<_>) =
        rows.into_iter().partition(|row| row["group"] == SCRIPT);
    assert_eq!((senders.len(), receivers.len(), sum(&receivers, "received")), (10, 10, 295));
    assert!(senders.iter().all(|row| row["acked"] == "30" && row["delivery.maxMs"].is_empty()));
    assert!(receivers.iter().all(|row| row["group"] == format!("'{FORMULA}")));
    let slowest =
        receivers.iter().map(|row| row["delivery.maxMs"].parse().unwrap()).fold(0.0, f64::max);
    let in_summary = LOSSY.0["summary"]["latency"]["endToEnd"]["maxMs"].as_f64().unwrap();
    assert!((slowest / in_summary - 1.0).abs() < 0.01, "{slowest} and {in_summary}");

    let (mut full, mut later) = (LOSSY.0.clone(), LOSSY.0.clone());
    full["rawLog"]["omitted"] = json!(7);
    later["startedAt"] = json!("2100-01-01T00:00:00Z");
    let desk = (desk.with("full.json", full.to_string()).with("later.json", later.to_string()))
        .with("cut.csv", LOSSY.1.trim_end().rsplit_once('\n').unwrap().0);
    for (args, why) in [
        ("run.json", "add --raw-log"),
        ("old.json", "kept no raw log"),
        ("run.json --raw-log cut.csv", "has 894 rows, and the run wrote 895"),
        ("full.json --raw-log run.csv", "left out 7 rows; raise rawLog.limit"),
        ("later.json --raw-log run.csv", "not from the time of this run"),
        ("run.json --raw-log old.json", "cannot be read"),
    ] {
        desk.assert_refused(&format!("{args} --format csv --table clients"), why);
    }
}

#[test]
fn hdrhistogram_reads_the_log_and_finds_the_summarys_figures() {
    let log = Desk::with_run().report("run.json --format hdr");
    let mut tags = Vec::new();
    for entry in IntervalLogIterator::new(log.as_bytes()) {
        let LogEntry::Interval(interval) = entry.unwrap() else { continue };
        let bytes = BASE64.decode(interval.encoded_histogram()).unwrap();
        let samples: Histogram<u64> =
            Deserializer::new().deserialize(&mut bytes.as_slice()).unwrap();
        let tag = interval.tag().unwrap().as_str();
        let figures = &LOSSY.0["summary"]["latency"][tag];
        assert_eq!(figures["count"], samples.len());
        assert_eq!(figures["p99Ms"], samples.value_at_quantile(0.99) as f64 / 1e3);
        tags.push(tag);
    }
    assert_eq!(tags, ["connect", "ack", "endToEnd", "sendLag"]);
}

#[test]
fn a_pipeline_never_takes_a_run_that_was_not_judged_for_a_pass() {
    for (verdict, counts) in [
        ("Failed", r#"tests="3" failures="2" errors="0" skipped="0""#),
        ("Inconclusive", r#"tests="3" failures="0" errors="2" skipped="0""#),
        ("Aborted", r#"tests="3" failures="0" errors="1" skipped="2""#),
    ] {
        let mut result = LOSSY.0.clone();
        result["verdict"] = json!(verdict);
        if verdict == "Aborted" {
            result["thresholds"] = json!([]);
        }
        let desk = Desk::new().with("run.json", result.to_string());
        assert_has(&desk.report("run.json --format junit"), &[counts]);
    }
}

#[test]
fn names_stay_text_in_markdown_and_on_a_terminal() {
    let markdown = Desk::with_run().report("run.json --format markdown");
    assert_has(&markdown, &[r"\</title\>\<b\>a\|b", r"\<script\>", "| 5 | **Missed** |"]);
    let mut result = LOSSY.0.clone();
    result["reasons"][0] = json!("The broker said \u{1b}[2J.");
    let text = Desk::new().with("run.json", result.to_string()).report("run.json");
    assert_has(&text, &[SCRIPT, FORMULA, "MISSED  messages.lost == 0", "said \u{FFFD}[2J"]);
}

#[test]
fn an_experiment_has_its_trials_and_estimates() {
    let desk = Desk::new().with("sweep.json", SWEEP.to_string());
    let trials = table(&desk, "sweep.json");
    assert_eq!((trials.len(), sum(&trials[1..], "messages.received")), (5, 4 * 300));
    let figure = "latency.endToEnd.p99";
    let estimates = table(&desk, "sweep.json --table estimates");
    let row = estimates.iter().find(|row| row["figure"] == figure).unwrap();
    assert_eq!(row["ci95High"], SWEEP["cells"][0]["figures"][figure]["ci95"][1].to_string());
    assert_has(&desk.report("sweep.json --format junit"), &[r#"tests="5" failures="0""#]);
    assert_has(&desk.report("sweep.json --format hdr"), &["Tag=trial4.endToEnd,"]);
    for format in ["text", "markdown"] {
        assert_has(&desk.report(&format!("sweep.json --format {format}")), &["Passed", " ± "]);
    }
    desk.assert_refused("sweep.json --format csv --table usage", "choose from summary, estimates");
}

#[test]
fn several_results_make_one_report() {
    let desk = Desk::with_run();
    let both: Value =
        serde_json::from_str(&desk.report("old.json run.json --format json")).unwrap();
    assert_eq!(both[1], LOSSY.0);
    let rows = table(&desk, "old.json run.json");
    let runs = rows.iter().filter(|row| row["scope"] == "run").map(|row| &row["result"]);
    assert_eq!(runs.collect::<Vec<_>>(), ["1", "2"]);
    let chart = desk.report("old.json run.json --format svg --chart cdf");
    assert_has(&chart, &["1: quickstart", "2: &lt;/title&gt;"]);
}

#[test]
fn the_outputs_ending_chooses_the_format() {
    let desk = Desk::new();
    for (file, format) in
        [("a.html", "html"), ("a.xml", "junit"), ("a.MD", "markdown"), ("a", "text")]
    {
        assert_eq!(desk.report(&format!("old.json --output {file}")), "");
        let written = std::fs::read_to_string(desk.0.path().join(file)).unwrap();
        assert_eq!(written, desk.report(&format!("old.json --format {format}")));
    }
}

#[test]
fn the_largest_counts_overflow_nothing() {
    fn inflate(value: &mut Value) {
        match value {
            Value::Object(fields) => fields.values_mut().for_each(inflate),
            Value::Array(items) => items.iter_mut().for_each(inflate),
            _ if value.is_u64() => *value = json!(u64::MAX),
            _ => {}
        }
    }
    let mut result: Value = serde_json::from_str(RELEASED).unwrap();
    for part in ["summary", "groups", "phases", "workers", "endpoints", "timeSeries"] {
        inflate(&mut result[part]);
    }
    let page = Desk::new().with("huge.json", result.to_string()).report("huge.json --format html");
    assert_has(&page, &["18,446,744,073,709,551,615 in all"]);
}

#[test]
fn a_mistake_names_its_remedy_and_loses_nothing() {
    let mut damaged: Value = serde_json::from_str(RELEASED).unwrap();
    damaged["histograms"]["ack"] = json!("SElTVA==");
    let desk = (Desk::new().with("damaged.json", damaged.to_string()))
        .with("cut.json", &RELEASED[..500])
        .with("new.json", r#"{"schemaVersion": 2}"#)
        .with("test.json", "[]");
    for (args, why) in [
        ("absent.json", "absent.json: cannot be opened"),
        ("cut.json", "cut.json: is not JSON"),
        ("test.json", "test.json: is not a result"),
        ("new.json", "has schemaVersion 2"),
        ("damaged.json", "histograms.ack"),
        ("old.json --output ./old.json", "would replace old.json"),
        ("old.json --output a.pdf", "print it from a browser"),
        ("old.json --format svg", "choose from connections, "),
        ("old.json --chart cdf", "--chart goes only with --format svg"),
        ("old.json --namespace a", "--namespace goes only with loadtest/NAME"),
        ("old.json old.json --format hdr", "take one result"),
    ] {
        desk.assert_refused(args, why);
    }
    assert_eq!(std::fs::read_to_string(desk.0.path().join("old.json")).unwrap(), RELEASED);
}

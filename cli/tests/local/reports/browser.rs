//! The pages, in headless Chromium.

use std::process::Command;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Value, json};

use super::dashboard::Dashboard;
use super::{Desk, FORMULA, LOSSY, NAME, RELEASED, SCRIPT, SWEEP, TOPIC, assert_has};
use crate::support::{Browser, wait_for};

/// Labels that stick out of their chart, tables that need scrolling, and a page that does.
const OVERFLOWING: &str = "[
    ...[...document.querySelectorAll('.plot text')].filter((text) => {
        const [own, all] = [text, text.closest('.plot')].map((it) => it.getBoundingClientRect());
        return own.left < all.left || own.right > all.right || own.bottom > all.bottom + 1;
    }),
    ...[...document.querySelectorAll('html, .card')].filter((it) => it.scrollWidth > it.clientWidth),
].map((it) => it.textContent)";

/// Opens a report as a file, and checks what must hold for all.
fn open(browser: &Browser, desk: &Desk, results: &str) {
    desk.report(&format!("{results} --output page.html"));
    browser.open(&format!("file://{}/page.html", desk.0.path().display()));
    assert_eq!(browser.evaluate("performance.getEntriesByType('resource')"), json!([]));
    assert_eq!(browser.evaluate("document.querySelectorAll('script, img, main b').length"), 1);
    assert_eq!(browser.evaluate(OVERFLOWING), json!([]));
    browser.assert_no_complaints();
}

fn charts(browser: &Browser) -> Value {
    browser.evaluate(
        "[...document.querySelectorAll('figure')].map((it) => it.dataset.chart).join(' ')",
    )
}

fn printed(browser: &Browser, desk: &Desk) -> String {
    let pdf = browser.call("/print", &json!({"shrinkToFit": false}));
    let path = desk.0.path().join("page.pdf");
    std::fs::write(&path, BASE64.decode(pdf.as_str().unwrap()).unwrap()).unwrap();
    let text =
        Command::new("pdftotext").arg(path).arg("-").output().expect("install poppler-utils");
    String::from_utf8(text.stdout).unwrap()
}

#[test]
fn a_runs_page_shows_all_with_no_network_and_prints() {
    let (browser, desk) = (Browser::start(), Desk::with_run());
    open(&browser, &desk, "run.json");
    assert_eq!(browser.text("h1"), NAME);
    assert_eq!(browser.text(".banner h2"), LOSSY.0["verdict"]);
    assert_has(&browser.text(".thresholds"), &["messages.lost == 0\t5\tMissed"]);
    assert_has(&browser.text(".tile.bad"), &["1.67% of 300"]);
    assert_eq!(browser.evaluate("document.querySelector('.tiles').offsetTop < innerHeight"), true);
    assert_eq!(
        charts(&browser),
        "connections connection-rates messages-in messages-out latency cdf percentiles loss \
         generator-cpu generator-memory"
    );
    assert_has(&browser.text("#connections text"), &["publish"]);
    assert_has(&browser.text("#breakdown"), &[SCRIPT, FORMULA, "Workers", "127.0.0.1:"]);
    assert_has(&browser.text("#spec"), &[TOPIC]);
    browser.point_at("[data-chart=connections] .plot");
    assert_has(&browser.text(".readout"), &["publish", "Open\n20"]);

    let text = printed(&browser, &desk);
    let pages: Vec<&str> = text.trim_end().split('\u{c}').collect();
    assert_has(pages[0], &["Threshold", "Missed", "Open connections"]);
    assert_has(&text, &["Latency distribution", "E2E p99", "Clock error", "replicas: 3"]);
    assert!(pages.len() <= 5, "{} pages", pages.len());

    // Chromium's parser is strict, and shows an error in place of XML that is not well-formed.
    for (args, expected) in
        [("--format junit", "messages.lost == 0"), ("--format svg --chart loss", "Missing")]
    {
        let xml = json!(desk.report(&format!("run.json {args}")));
        let parsed =
            format!("new DOMParser().parseFromString({xml}, 'text/xml').documentElement.outerHTML");
        let parsed = browser.evaluate(&parsed).to_string();
        assert!(parsed.contains(expected) && !parsed.contains("parsererror"), "{parsed}");
    }
}

#[test]
fn faults_are_on_every_chart_over_time_and_in_a_table() {
    let mut result: Value = serde_json::from_str(RELEASED).unwrap();
    result["faults"] = json!([
        {"kind": "killPod", "description": SCRIPT, "startSecond": 4, "endSecond": 6,
         "recoverySeconds": 2.5, "lost": 1200, "duplicated": 3},
        {"kind": "dropClients", "description": "drop all", "startSecond": 9},
    ]);
    result["summary"]["messages"]["skippedUpdates"] = json!(7);
    result["summary"]["messages"]["missed"] = json!(8);
    let (browser, desk) = (Browser::start(), Desk::new().with("run.json", result.to_string()));
    open(&browser, &desk, "run.json");
    for chart in ["connections", "messages-out", "latency", "generator-cpu", "broker-memory"] {
        assert_has(&browser.text(&format!("[data-chart={chart}] text")), &[SCRIPT, "drop all"]);
    }
    assert_has(&browser.text("#faults"), &["\t4s\t6s\t2.5 s\t1,200\t3", "\t9s\t–\tnot seen\t–\t–"]);
    assert_has(&browser.text("#loss"), &["Skipped updates\t7"]);
    assert_has(&browser.text(".tiles"), &["8 missed while away"]);
}

#[test]
fn an_experiments_page_has_curves_with_intervals_and_overlaid_distributions() {
    let (browser, desk) =
        (Browser::start(), Desk::with_run().with("sweep.json", SWEEP.to_string()));
    open(&browser, &desk, "sweep.json");
    assert_has(&browser.text("[data-chart=p99] text"), &[SCRIPT, FORMULA]);
    let labels = [0, 1].map(|cell| SWEEP["cells"][cell]["label"].as_str().unwrap());
    assert_has(&browser.text("[data-chart=cdf] text"), &labels);
    browser.point_at("[data-chart=p99] .plot");
    assert_has(&browser.text(".readout"), &["Mean", "s to "]);

    open(&browser, &desk, "old.json run.json sweep.json");
    assert_eq!(browser.text("h1"), ["quickstart", NAME, NAME].join("\n"));
    assert_has(&browser.text("#side-by-side"), &["1: quickstart", "2: </title>"]);
}

#[test]
fn the_dashboard_shows_a_new_result_by_itself_and_says_when_it_has_stopped() {
    let (browser, desk) = (Browser::start(), Desk::new());
    let dashboard = Dashboard::of(&desk);
    browser.open(&dashboard.url);
    assert_eq!(browser.text(".runs a"), "quickstart");
    let _desk = desk.with("<b> ?#%.json", LOSSY.0.to_string());
    wait_for("the new run", || browser.text(".runs a").contains(NAME).then_some(()));
    let link = browser.evaluate("[...document.links].find((it) => it.text != 'quickstart').href");
    browser.open(link.as_str().unwrap());
    assert_eq!(browser.text("h1"), NAME);
    assert_has(&browser.text(".files"), &["report.html", "junit.xml"]);
    browser.assert_no_complaints();

    browser.open(&dashboard.url);
    drop(dashboard);
    wait_for("the notice", || browser.text("body.stale").contains(NAME).then_some(()));
}

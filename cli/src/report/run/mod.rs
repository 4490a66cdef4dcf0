//! The report of one run.

mod marks;
mod tables;
mod tiles;
mod timeline;

use anyhow::Result;
pub(super) use tables::summaries;
use throng_model::units::{counted, format_count};
use throng_model::{LatencyKind, RunResult};
pub(crate) use tiles::tiles;
use timeline::Timeline;

use super::distributions::{self, Distribution};
use super::document::{Block, Document, Outcome, Section, Threshold};
use super::numbers::{elapsed, millis, seconds_between, timestamp};

pub(super) fn document(result: &RunResult) -> Result<Document> {
    let seconds = seconds_between(result.started_at.as_deref(), &result.finished_at);
    let facts = [
        ("Started", result.started_at.as_deref().map(timestamp)),
        ("Ended", result.started_at.is_none().then(|| timestamp(&result.finished_at))),
        ("Duration", seconds.map(elapsed)),
        ("Target", Some(target(result))),
        ("Workers", Some(format_count(result.workers.len() as u64))),
        ("Scale", result.spec.scale.map(|scale| scale.to_string())),
    ];
    Ok(Document {
        kind: "LoadTest",
        name: result.name.clone(),
        verdict: result.verdict,
        reasons: result.reasons.clone(),
        started_at: result.started_at.clone(),
        seconds,
        facts: facts.into_iter().filter_map(|(label, fact)| Some((label, fact?))).collect(),
        thresholds: thresholds(result),
        parts: Vec::new(),
        tiles: tiles(&result.summary),
        sections: sections(result)?,
    })
}

fn target(result: &RunResult) -> String {
    let target = &result.spec.target;
    // A local run keeps the spec's BrokerCluster, but no pod has such an address.
    let is_local = result.endpoints.keys().any(|address| address.starts_with("127."));
    match (&target.broker_cluster, target.urls.as_slice()) {
        (Some(_), _) if is_local => "The embedded broker".into(),
        (Some(name), _) => format!("BrokerCluster {name}"),
        (_, []) => "Azure IoT Hub".into(),
        (_, [url]) => url.clone(),
        (_, [url, others @ ..]) => format!("{url} and {}", counted(others.len() as u64, "other")),
    }
}

fn thresholds(result: &RunResult) -> Vec<Threshold> {
    if result.thresholds.is_empty() {
        let unjudged = |text: &String| Threshold {
            text: text.clone(),
            outcome: Outcome::NotJudged,
            measured: None,
        };
        return result.spec.thresholds.iter().map(unjudged).collect();
    }
    let judged = result.thresholds.iter().map(|check| Threshold {
        text: check.threshold.clone(),
        outcome: if check.passed { Outcome::Met } else { Outcome::Missed },
        measured: check.measured.clone(),
    });
    judged.collect()
}

fn sections(result: &RunResult) -> Result<Vec<Section>> {
    let (timeline, summary) = (Timeline::new(result), &result.summary);
    let chart = |chart: Option<_>| chart.map(Block::Chart);
    let mut kinds = LatencyKind::ALL.to_vec();
    kinds.sort_by_key(|&kind| kind != LatencyKind::EndToEnd);
    let distribution = |kind: LatencyKind| {
        Distribution::new(kind.report_label(), result.histograms.get(kind)?.unpack())
    };
    let kinds: Vec<Distribution> = kinds.into_iter().filter_map(distribution).collect();
    let clocks = (result.workers.len() > 1 && summary.latency.end_to_end.is_some()).then(|| {
        let bound = millis(result.clocks.error_bound_ms);
        format!(" The workers' clocks agree to within {bound}.")
    });
    let about_latency = (!kinds.is_empty()).then(|| {
        let clocks = clocks.unwrap_or_default();
        Block::Note(format!(
            "Latency counts from the due time, and its distributions leave out the warm-up.{clocks}"
        ))
    });
    let [cdf, tail] = distributions::charts("Latency", &kinds);
    let [generator_cpu, generator_memory] = timeline.generator().map(chart);
    let [broker_cpu, broker_memory] = timeline.broker().map(chart);
    let no_errors =
        || Some(Block::Note("No connection failed or dropped, and no message was refused.".into()));
    let has_begun = result.started_at.is_some();
    Ok(vec![
        Section::new(
            "Connections",
            [timeline.connections(), timeline.connection_rates()].map(chart),
        ),
        Section::new("Faults", [tables::faults(result).block()]),
        Section::new("Throughput", [timeline.messages_in(), timeline.messages_out()].map(chart)),
        Section::new(
            "Latency",
            [
                chart(timeline.latency()),
                cdf,
                tail,
                tables::latencies(summary).block(),
                about_latency,
            ],
        ),
        Section::new("Loss", [chart(timeline.loss()), tables::accounting(summary).block()]),
        Section::new(
            "Resources",
            [
                generator_cpu,
                generator_memory,
                broker_cpu,
                broker_memory,
                tables::broker(summary).block(),
                result.broker.unavailable.clone().map(Block::Note),
            ],
        ),
        Section::new(
            "Errors",
            [tables::errors(result).block().or_else(no_errors).filter(|_| has_begun)],
        ),
        Section::new(
            "Breakdown",
            [tables::groups, tables::phases, tables::workers, tables::endpoints]
                .map(|table| table(result).block()),
        ),
        Section::new("Spec", [Some(Block::Code(serde_saphyr::to_string(&result.spec)?))]),
    ])
}

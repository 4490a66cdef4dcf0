//! A result's histograms as an HdrHistogram log. They are stored in its encoding already.

use throng_model::{LatencyKind, PackedHistogram};

use super::numbers::{epoch_seconds, seconds_between};
use crate::input::{AnyResult, LoadedResult};

const OPENING: &str = "#[Histogram log format version 1.3]\n\
                       #[Values are microseconds, and Interval_Max is milliseconds]\n";
const LEGEND: &str =
    "\"StartTimestamp\",\"Interval_Length\",\"Interval_Max\",\"Interval_Compressed_Histogram\"\n";

pub(super) fn render(loaded: &LoadedResult) -> String {
    let mut log = OPENING.to_owned();
    match &loaded.result {
        AnyResult::Run(result) => {
            let start = result.started_at.as_deref();
            if let Some(start) = start.and_then(epoch_seconds) {
                log += &format!("#[StartTime: {start:.3} (seconds since epoch)]\n");
            }
            log += LEGEND;
            let length = seconds_between(start, &result.finished_at).unwrap_or_default();
            let kinds = LatencyKind::ALL.iter();
            log.extend(kinds.filter_map(|&it| line(it.name(), length, result.histograms.get(it)?)));
        }
        AnyResult::Experiment(result) => {
            log = log + "#[Trials keep no times, so those here are placeholders]\n" + LEGEND;
            for trial in &result.trials {
                let kinds = [
                    (LatencyKind::EndToEnd, &trial.histograms.end_to_end),
                    (LatencyKind::Ack, &trial.histograms.ack),
                ];
                let tag = |kind: LatencyKind| format!("trial{}.{}", trial.number, kind.name());
                log.extend(kinds.into_iter().filter_map(|(kind, it)| line(&tag(kind), 0.0, it)));
            }
        }
    }
    log
}

fn line(tag: &str, seconds: f64, histogram: &PackedHistogram) -> Option<String> {
    let max = histogram.unpack().latency()?.max_ms;
    Some(format!("Tag={tag},0.000,{seconds:.3},{max:.3},{}\n", histogram.as_base64()))
}

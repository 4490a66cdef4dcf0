//! The headline figures of a summary.

use throng_model::Summary;
use throng_model::summary::Figure;
use throng_model::units::{format_count, format_rate};

use crate::report::document::Tile;
use crate::report::numbers::{millis, percent};

pub(crate) fn tiles(summary: &Summary) -> Vec<Tile> {
    let Summary { connections, messages, throughput, latency, .. } = summary;
    let tile = |label, value, detail: Option<String>| Tile {
        label,
        value,
        detail: detail.unwrap_or_else(|| "not measured".into()),
        is_bad: false,
    };
    let rate = |rate: Option<f64>| rate.map(|rate| format_rate(rate) + "/s");
    let in_all = |count: u64| Some(format!("{} in all", format_count(count)));
    let end_to_end = latency.end_to_end;
    let (failed, dropped) = (format_count(connections.failed), format_count(connections.dropped));
    let loss = Figure::MessagesLost.evidence(summary).and(messages.lost.zip(messages.expected));
    let missed = match messages.missed {
        0 => String::new(),
        missed => format!("; {} missed while away", format_count(missed)),
    };
    let share = loss.map(|(lost, expected)| {
        let share = percent(100.0 * lost as f64 / expected as f64);
        format!("{share} of {}{missed}", format_count(expected))
    });
    let none_due = (messages.expected == Some(0)).then(|| format!("none was due{missed}"));
    vec![
        Tile {
            is_bad: connections.failed > 0 || connections.dropped > 0,
            ..tile(
                "Peak connections",
                Some(format_count(connections.peak)),
                Some(format!("{failed} failed, {dropped} dropped")),
            )
        },
        tile("Messages in", rate(throughput.sent_per_second), in_all(messages.sent)),
        tile("Deliveries out", rate(throughput.received_per_second), in_all(messages.received)),
        tile(
            "End-to-end p50",
            end_to_end.map(|latency| millis(latency.p50_ms)),
            end_to_end.map(|latency| format!("mean {}", millis(latency.mean_ms))),
        ),
        tile(
            "End-to-end p99",
            end_to_end.map(|latency| millis(latency.p99_ms)),
            end_to_end.map(|latency| format!("max {}", millis(latency.max_ms))),
        ),
        Tile {
            is_bad: loss.is_some_and(|(lost, _)| lost > 0),
            ..tile("Lost", loss.map(|(lost, _)| format_count(lost)), share.or(none_due))
        },
    ]
}

//! The figures in the columns of `kubectl get loadtests`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use throng_model::Summary;
use throng_model::units::format_rate;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(super) struct Headline {
    /// Connections that are open now; once the run has finished, the most that were.
    pub(super) connections: u64,
    /// Messages sent a second, on average since the warm-up.
    #[serde(skip_serializing_if = "Option::is_none")]
    rate: Option<String>,
    /// The 99th percentile of end-to-end latency since the warm-up.
    #[serde(skip_serializing_if = "Option::is_none")]
    p99: Option<String>,
}

impl Headline {
    pub(super) fn new(connections: u64, summary: &Summary) -> Self {
        Self {
            connections,
            rate: summary.throughput.sent_per_second.map(|rate| format!("{}/s", format_rate(rate))),
            p99: summary.latency.end_to_end.map(|latency| three_digits(latency.p99_ms)),
        }
    }
}

fn three_digits(millis: f64) -> String {
    match millis {
        10_000.0.. => format!("{:.1}s", millis / 1000.0),
        1000.0.. => format!("{:.2}s", millis / 1000.0),
        100.0.. => format!("{millis:.0}ms"),
        10.0.. => format!("{millis:.1}ms"),
        _ => format!("{millis:.2}ms"),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::from_json;

    #[test]
    fn what_was_not_measured_is_left_blank() {
        let summary = from_json(json!({"throughput": {"sentPerSecond": 1499.7}}));
        assert_eq!(json!(Headline::new(5, &summary)), json!({"connections": 5, "rate": "1,500/s"}));
    }

    #[test]
    fn a_latency_has_its_unit() {
        assert_eq!(
            [0.321, 42.67, 512.3, 2048.0].map(three_digits),
            ["0.32ms", "42.7ms", "512ms", "2.05s"]
        );
    }
}

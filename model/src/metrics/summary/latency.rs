//! The figures of one latency.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::latency_kinds::LatencyKind;

/// A distribution of latencies, to three significant digits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Latency {
    /// The number of samples.
    pub count: u64,
    /// The lowest, in milliseconds.
    pub min_ms: f64,
    /// The mean, in milliseconds.
    pub mean_ms: f64,
    /// The standard deviation, in milliseconds.
    pub std_dev_ms: f64,
    /// The median, in milliseconds.
    pub p50_ms: f64,
    /// The 90th percentile, in milliseconds.
    pub p90_ms: f64,
    /// The 95th percentile, in milliseconds.
    pub p95_ms: f64,
    /// The 99th percentile, in milliseconds.
    pub p99_ms: f64,
    /// The 99.9th percentile, in milliseconds.
    pub p999_ms: f64,
    /// The highest, in milliseconds.
    pub max_ms: f64,
}

macro_rules! statistics {
    ($($field:ident => $Statistic:ident {
        name: $name:literal, report: $report:literal, compared: $compared:literal,
    })*) => {
        /// One of the times in a [`Latency`].
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Statistic {
            $($Statistic,)*
        }

        impl Statistic {
            pub const ALL: &[Self] = &[$(Self::$Statistic,)*];

            pub fn millis(self, latency: &Latency) -> f64 {
                match self {
                    $(Self::$Statistic => latency.$field,)*
                }
            }

            /// Its name in thresholds and tolerances, such as `latency.ack.p99`.
            pub(crate) fn path(self, kind: LatencyKind) -> String {
                let name = match self {
                    $(Self::$Statistic => $name,)*
                };
                format!("latency.{}.{name}", kind.name())
            }

            pub fn report_label(self) -> &'static str {
                match self {
                    $(Self::$Statistic => $report,)*
                }
            }

            pub(crate) fn is_compared(self) -> bool {
                match self {
                    $(Self::$Statistic => $compared,)*
                }
            }
        }
    };
}

statistics! {
    min_ms => Min { name: "min", report: "Min", compared: false, }
    mean_ms => Mean { name: "mean", report: "Mean", compared: true, }
    std_dev_ms => StdDev { name: "stdDev", report: "Std dev", compared: false, }
    p50_ms => P50 { name: "p50", report: "p50", compared: true, }
    p90_ms => P90 { name: "p90", report: "p90", compared: false, }
    p95_ms => P95 { name: "p95", report: "p95", compared: true, }
    p99_ms => P99 { name: "p99", report: "p99", compared: true, }
    p999_ms => P999 { name: "p999", report: "p99.9", compared: true, }
    max_ms => Max { name: "max", report: "Max", compared: false, }
}

impl Statistic {
    /// The share of the samples that do not exceed it, if that is what it is.
    pub(crate) fn quantile(self) -> Option<f64> {
        match self {
            Self::P50 => Some(0.5),
            Self::P90 => Some(0.9),
            Self::P95 => Some(0.95),
            Self::P99 => Some(0.99),
            Self::P999 => Some(0.999),
            Self::Max => Some(1.0),
            Self::Min | Self::Mean | Self::StdDev => None,
        }
    }
}

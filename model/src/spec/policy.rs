//! How a cluster treats a test's runs.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::scalars;
use crate::base::problem::Problems;
use crate::base::units::{Micros, SECOND, parse_duration, parse_positive_duration};

const MAX_KEPT_RESULTS: usize = 50;

/// How long a cluster waits for a run, and what it keeps of it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct PolicySpec {
    /// How long a run waits for its BrokerCluster and its sources, and then again for its pods.
    /// Default: 3m.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub start_timeout: Option<String>,
    /// How long a run waits for other tests to leave its BrokerCluster. Default: 24h.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub queue_timeout: Option<String>,
    /// Run at the same time as the BrokerCluster's other tests that set this too. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub share_broker: Option<bool>,
    /// How long a generator pod that failed stays after the run, for its log. Default: 1h.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub keep_failed_pods: Option<String>,
    /// How many earlier runs keep their full results. Default: 5.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = MAX_KEPT_RESULTS))]
    pub keep_results: Option<usize>,
}

/// A [`PolicySpec`] with its defaults filled in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Policy {
    pub start_timeout: Micros,
    pub queue_timeout: Micros,
    pub share_broker: bool,
    pub keep_failed_pods: Micros,
    pub keep_results: usize,
}

impl PolicySpec {
    /// A faulty field takes its default, so that an edit cannot break a run that is under way.
    pub fn check(&self, problems: &mut Problems) -> Policy {
        type Parser = fn(&str) -> Result<Micros, String>;
        let mut duration = |field: &str, text: &Option<String>, parse: Parser, seconds: u64| {
            let path = format!("spec.policy.{field}");
            let parsed = text.as_deref().and_then(|text| problems.check(&path, parse(text)));
            parsed.unwrap_or(seconds * SECOND)
        };
        let positive = parse_positive_duration;
        let policy = Policy {
            start_timeout: duration("startTimeout", &self.start_timeout, positive, 180),
            queue_timeout: duration("queueTimeout", &self.queue_timeout, positive, 86_400),
            share_broker: self.share_broker.unwrap_or(false),
            keep_failed_pods: duration(
                "keepFailedPods",
                &self.keep_failed_pods,
                parse_duration,
                3_600,
            ),
            keep_results: self.keep_results.unwrap_or(5).min(MAX_KEPT_RESULTS),
        };
        if self.keep_results > Some(MAX_KEPT_RESULTS) {
            problems.add("spec.policy.keepResults", format!("must be 0 to {MAX_KEPT_RESULTS}"));
        }
        policy
    }
}

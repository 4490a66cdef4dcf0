//! What the status holds of the run under way, and of earlier ones.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use throng_model::{Endpoint, RunState, Verdict};

use crate::load_test::result::StoredFile;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Run {
    /// The number of generator pods.
    pub(crate) workers: usize,
    /// The broker addresses that connections are spread over.
    #[schemars(with = "Vec<String>")]
    pub(crate) endpoints: Vec<Endpoint>,
    /// Where the CPU and memory of each broker node are read.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) meters: Vec<String>,
    /// The cores that all broker nodes together were given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) broker_cores: Option<f64>,
    /// The BrokerCluster's uid and generation, when the above were taken from it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) broker_version: Option<String>,
    /// What happened to the pod that cut the run short, in one word.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) fault: Option<String>,
    /// Where the run stands. Times are microseconds since the Unix epoch.
    pub(crate) state: RunState,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct PastRun {
    /// The generation of the spec that started it.
    pub(crate) run_number: i64,
    /// How it came out.
    pub(crate) verdict: Verdict,
    /// When it got its verdict.
    pub(crate) finished_at: Time,
    /// Where its full result is.
    pub(crate) result: StoredFile,
    /// Where its raw log is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) raw_log: Option<StoredFile>,
}

#[cfg(test)]
impl Run {
    pub(crate) fn of_one_worker(state: RunState) -> Self {
        let endpoints = vec!["mqtt://127.0.0.1".parse().unwrap()];
        Self {
            workers: 1,
            endpoints,
            meters: Vec::new(),
            broker_cores: None,
            broker_version: None,
            fault: None,
            state,
        }
    }
}

//! An Experiment's spec. Its templates stay free-form, since the sweep may complete them.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use super::{MAX_GROUPS, MAX_THRESHOLDS, Scalar, scalars};

/// A series of LoadTests, which run one after another.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct ExperimentSpec {
    /// The spec of the LoadTest that each trial runs.
    #[schemars(schema_with = "scalars::free_form")]
    pub load_test: BTreeMap<String, Value>,
    /// The spec of a BrokerCluster that is created for the trials, and is their target.
    #[serde(default)]
    #[schemars(schema_with = "scalars::free_form")]
    pub broker_cluster: Option<BTreeMap<String, Value>>,
    /// Lists of values by path, such as "groups[sensors].count" or "brokerCluster.image". Every
    /// combination is a cell.
    #[serde(default)]
    #[schemars(schema_with = "scalars::free_form")]
    pub sweep: BTreeMap<String, Vec<Value>>,
    /// How often each cell is run, or searched. Default: 1.
    #[schemars(range(min = 1))]
    pub repeats: Option<u32>,
    /// The pause between two trials. Default: none.
    #[serde(default)]
    #[schemars(schema_with = "scalars::duration")]
    pub cool_down: Option<String>,
    /// Whether each trial gets a new `brokerCluster`. Default: only when its spec differs.
    pub fresh_broker: Option<bool>,
    /// Looks for the highest load that holds, in each cell.
    pub search: Option<SearchSpec>,
    /// The cells that the others are compared with.
    pub baseline: Option<BaselineSpec>,
    /// What the broker costs, for the cost per million messages.
    pub cost: Option<CostSpec>,
    /// Any value. Change it to run the same experiment again.
    pub run_id: Option<Scalar>,
    /// Ends the experiment as Aborted, with what it has measured. Clearing it starts no new run.
    pub abort: Option<bool>,
}

/// Looks for the highest load that meets the thresholds, without latency that keeps rising.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct SearchSpec {
    /// rate or connections. The search starts from the load as written.
    pub raise: Raise,
    /// How close a load that held and one that failed must be, from 0.5% to 50%. Default: 5%.
    #[schemars(length(max = 32))]
    pub precision: Option<String>,
    /// The highest load to try, as a multiple of the load as written. Default: 1024.
    pub max_factor: Option<f64>,
    /// The groups whose load is raised. Default: all.
    #[schemars(length(min = 1, max = MAX_GROUPS))]
    pub groups: Option<Vec<String>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub enum Raise {
    Rate,
    Connections,
}

/// The cells that the others are compared with.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct BaselineSpec {
    /// A value for some of the sweep's paths. Each cell is compared with the one that has these
    /// values, and its own for the other paths.
    #[schemars(schema_with = "scalars::free_form")]
    pub values: BTreeMap<String, Value>,
    /// How much worse a cell may be, such as "latency.endToEnd.p99=20%", or "10%" for the main
    /// figures. Default: any amount.
    #[serde(default)]
    #[schemars(length(max = MAX_THRESHOLDS), inner(length(max = 256)))]
    pub tolerances: Vec<String>,
}

/// What the broker costs.
#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct CostSpec {
    /// The price of one broker node for an hour, in any currency.
    pub price_per_node_hour: f64,
    /// How many nodes are paid for. Default: the replicas of `brokerCluster`.
    #[schemars(range(min = 1))]
    pub nodes: Option<u32>,
}

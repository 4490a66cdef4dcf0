//! A LoadTest's spec as users write it. The doc comments are what `kubectl explain` shows.
//!
//! [`crate::Scenario`] is the checked form that everything else works from.

mod experiment;
mod fault;
mod group;
pub(crate) mod inputs;
mod network;
mod phase;
mod policy;
mod protocols;
mod publish;
mod scalars;
mod scaling;
mod source;
mod target;

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::base::decode::decode;
use crate::base::problem::Problems;

pub use experiment::*;
pub use fault::*;
pub use group::*;
pub use network::*;
pub use phase::*;
pub use policy::{Policy, PolicySpec};
pub use protocols::*;
pub use publish::*;
pub use scalars::Scalar;
pub use source::{KeyRef, Need, Source};
pub use target::*;

pub(crate) const MAX_GROUPS: usize = 128;
pub(crate) const MAX_PHASES: usize = 64;
pub(crate) const MAX_FAULTS: usize = 64;
pub(crate) const MAX_NETWORK_CHANGES: usize = 1024;
pub(crate) const MAX_THRESHOLDS: usize = 64;
pub(crate) const MAX_LOG_ROWS: u64 = 10_000_000;
pub(crate) const MAX_URLS: usize = 1024;
/// The most publications, and the most subscriptions, of one client.
pub(crate) const MAX_TOPICS: usize = 16;

/// A fleet of clients, what they do to a broker, and what counts as a pass.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct LoadTestSpec {
    /// The broker to test.
    pub target: TargetSpec,
    /// Sets of clients that behave alike.
    #[schemars(length(min = 1, max = MAX_GROUPS))]
    pub groups: Vec<GroupSpec>,
    /// What happens, in order. Default: connect, publish, disconnect.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_PHASES))]
    pub phases: Vec<PhaseSpec>,
    /// What goes wrong on purpose, and when.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_FAULTS))]
    pub faults: Vec<FaultSpec>,
    /// How many generators run the clients, and what their pods look like.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub generators: Option<GeneratorsSpec>,
    /// Conditions on the merged result, such as "latency.endToEnd.p99 < 50ms". A run must also pass
    /// the default checks, such as that no message at QoS 1 or 2 was lost. A threshold on a check's
    /// own figure takes its place.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_THRESHOLDS), inner(length(max = 256)))]
    pub thresholds: Vec<String>,
    /// Thresholds that are also watched during the run, which ends as Failed once one is missed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_THRESHOLDS), inner(length(max = 256)))]
    pub abort_unless: Vec<String>,
    /// Decides every random gap, topic and size, whatever the number of generators. Default: 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seed: Option<u64>,
    /// Multiplies the numbers of clients and keeps the topology, such as 0.001. Default: 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scale: Option<f64>,
    /// When the first phase begins, such as 2026-01-31T09:00:00Z. Default: as soon as it can.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 64))]
    pub start_at: Option<String>,
    /// Whether the run ends by removing the persistent sessions and the retained messages that it
    /// has made. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clean_up: Option<bool>,
    /// Keeps a row for every message sent, answered and received.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub raw_log: Option<RawLogSpec>,
    /// Any value. Change it to run the same test again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub run_id: Option<Scalar>,
    /// Holds back a run that has not begun its first phase, until this is cleared.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub suspend: Option<bool>,
    /// Ends the run as Aborted, with what it has measured. Clearing it starts no new run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub abort: Option<bool>,
    /// How long a cluster waits for a run, and what it keeps of it. A change starts no new run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub policy: Option<PolicySpec>,
}

impl LoadTestSpec {
    #[doc(hidden)]
    #[inline(never)]
    pub fn to_json(&self) -> Value {
        serde_json::to_value(self).unwrap_or_default()
    }

    /// [`decode`], compiled once for all who call it.
    #[doc(hidden)]
    #[inline(never)]
    pub fn from_json(spec: Value) -> Result<Self, Problems> {
        decode(spec, "spec")
    }

    /// Every source that a run has to read.
    pub fn needs(&self) -> Vec<Need<'_>> {
        let mut needs = target::needs(self);
        for (group, members) in self.groups.iter().enumerate() {
            for (entry, publish) in members.publish.iter().enumerate() {
                let trace = publish.trace.as_ref().map(|trace| ("trace", &trace.from));
                let payload = publish
                    .payload
                    .as_ref()
                    .and_then(|payload| Some(("payload", payload.from.as_ref()?)));
                needs.extend(trace.into_iter().chain(payload).map(|(field, source)| Need {
                    path: format!("spec.groups[{group}].publish[{entry}].{field}.from"),
                    source,
                    shapes_load: true,
                }));
            }
        }
        needs
    }
}

/// A log of every message.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RawLogSpec {
    /// The most rows of each generator. Further ones are only counted. Default: 100,000.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = MAX_LOG_ROWS))]
    pub limit: Option<u64>,
}

/// The generators: pods on a cluster, processes on a laptop.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "!(has(self.replicas) && has(self.connectionsPerPod))",
    "message": "set replicas or connectionsPerPod, not both",
}]))]
#[non_exhaustive]
pub struct GeneratorsSpec {
    /// The most connections on one generator. Default: 14,000 for each broker endpoint.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub connections_per_pod: Option<u64>,
    /// An exact number of generators, in place of one worked out from the load.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub replicas: Option<u32>,
    /// Whether a busy generator saves CPU by sending a millisecond's messages together. Default: true.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub batching: Option<bool>,
    /// CPU and memory of each generator pod. Default: requests sized from the load, no limits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resources: Option<ResourcesSpec>,
    /// A pod template laid over that of the generator pods. Their container is named `worker`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::free_form")]
    pub pod_template: Option<serde_json::Value>,
}

/// A container's compute resources.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ResourcesSpec {
    /// What is reserved, such as {cpu: 500m, memory: 256Mi}.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub requests: BTreeMap<String, Scalar>,
    /// What may be used at most.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub limits: BTreeMap<String, Scalar>,
}

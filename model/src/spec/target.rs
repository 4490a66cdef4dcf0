//! The `target` of a spec, and how clients get in to it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{LoadTestSpec, MAX_URLS, Need};

/// The broker to test: either `brokerCluster` or `urls`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.brokerCluster) != (has(self.urls) && size(self.urls) > 0)",
    "message": "set either brokerCluster or urls",
}]))]
#[non_exhaustive]
pub struct TargetSpec {
    /// The name of a BrokerCluster in the same namespace.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 253))]
    pub broker_cluster: Option<String>,
    /// Broker addresses, such as mqtt://127.0.0.1:1883. Connections are spread over them all, and
    /// over every address that a name resolves to.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_URLS), inner(length(max = 1024)))]
    pub urls: Vec<String>,
}

/// The sources of certificates and credentials.
pub(super) fn needs(_spec: &LoadTestSpec) -> Vec<Need<'_>> {
    Vec::new()
}

//! What a run takes from the BrokerCluster that it targets.

use throng_model::{Endpoint, Problems, Scenario};

use crate::broker_cluster::BrokerCluster;
use crate::conditions::Cause;
use crate::resource::Object;

#[derive(Debug, Default, PartialEq)]
pub(super) struct Broker {
    pub(super) endpoints: Vec<Endpoint>,
    pub(super) meters: Vec<String>,
    pub(super) cores: Option<f64>,
    pub(super) version: Option<String>,
}

/// Differs after any change to the spec, and for a new object of the same name.
pub(super) fn version(cluster: &Object<BrokerCluster>) -> String {
    format!("{}/{}", cluster.metadata.uid.as_deref().unwrap_or_default(), cluster.generation())
}

impl Broker {
    pub(super) fn of(name: &str, cluster: Option<&Object<BrokerCluster>>) -> Result<Self, Cause> {
        let Some(cluster) = cluster.filter(|cluster| !cluster.is_being_deleted()) else {
            let message = format!(
                "There is no BrokerCluster {name} in this namespace; create it, or correct spec.target."
            );
            return Err(Cause::new("BrokerClusterNotFound", message));
        };
        let status = cluster.status().ok();
        let status = status.filter(|status| status.observed_generation == cluster.generation());
        let ready = status.as_ref().filter(|status| status.conditions.holds("Ready"));
        let broker = ready.and_then(|status| {
            let others = status.nodes.iter().flat_map(|node| &node.other_endpoints);
            let endpoints = status.endpoints.iter().chain(others).map(|url| url.parse().ok());
            // A sum that lacks a node would be wrong.
            let meters: Option<_> = status.nodes.iter().map(|node| node.meter.clone()).collect();
            Some(Self {
                endpoints: endpoints.collect::<Option<_>>()?,
                meters: meters.unwrap_or_default(),
                cores: status.cores_per_node.map(|cores| cores * status.nodes.len() as f64),
                version: Some(version(cluster)),
            })
        });
        broker.filter(|broker| !broker.endpoints.is_empty()).ok_or_else(|| {
            let why = status.and_then(|status| status.conditions.cause());
            let why = why.map(|cause| format!(" {}", cause.message)).unwrap_or_default();
            Cause::new("BrokerClusterNotReady", format!("BrokerCluster {name} is not ready.{why}"))
        })
    }

    /// Gives the scenario as it runs here, and keeps only the endpoints that it uses.
    pub(super) fn fit(&mut self, scenario: Scenario) -> Result<Scenario, Problems> {
        let scenario = scenario.reaching(&self.endpoints)?;
        let named = scenario.spec.target.protocol;
        self.endpoints
            .retain(|url| scenario.speaks(url.protocol()) || named == Some(url.protocol()));
        Ok(scenario)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::object;

    fn found(observed: i64, ready: &str) -> Result<Broker, Cause> {
        let mut cluster = object(json!({}));
        cluster.status = json!({
            "observedGeneration": observed,
            "endpoints": ["mqtt://plant-0:1883", "mqtt://plant-1:1883"],
            "nodes": [{"meter": "plant-0:9797"}, {"meter": "plant-1:9797"}],
            "coresPerNode": 1.5,
            "conditions": [{
                "type": "Ready",
                "status": ready,
                "reason": "Some",
                "message": "Its own words.",
                "lastTransitionTime": "2030-01-01T00:00:00Z",
            }],
        });
        Broker::of("plant", Some(&cluster))
    }

    #[test]
    fn a_broker_counts_as_ready_only_for_its_current_spec() {
        let broker = found(1, "True").unwrap();
        assert_eq!(broker.endpoints[1], "mqtt://plant-1".parse().unwrap());
        assert_eq!((broker.meters.len(), broker.cores), (2, Some(3.0)));
        assert_eq!(found(0, "True").unwrap_err().reason, "BrokerClusterNotReady");
    }

    #[test]
    fn a_broker_that_is_missing_or_unready_is_named_with_its_cause() {
        assert_eq!(Broker::of("plant", None).unwrap_err().reason, "BrokerClusterNotFound");
        assert_eq!(
            found(1, "False").unwrap_err().message,
            "BrokerCluster plant is not ready. Its own words."
        );
    }
}

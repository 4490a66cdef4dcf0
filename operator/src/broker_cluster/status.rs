//! A BrokerCluster's status, and how it follows from the StatefulSet and its pods.

use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::Pod;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::ResourceExt;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Broker, BrokerCluster, CONTAINER, meter, service};
use crate::conditions::{Cause, Conditions, Readiness};
use crate::names::{self, BROKER_CLUSTER_LABEL};
use crate::pod::{Health, health};
use crate::resource::{Object, UNOBSERVED};

pub(super) const REVISION_LABEL: &str = "controller-revision-hash";

/// Whether the broker is up, and where.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub(crate) struct BrokerClusterStatus {
    /// The generation of the spec that this status describes; -1 until the operator has seen one.
    pub(crate) observed_generation: i64,
    /// Provisioning, Ready or Stalled.
    phase: String,
    /// Ready; and Reconciling or Stalled while it is not.
    pub(crate) conditions: Conditions,
    /// How many nodes there are.
    replicas: i32,
    /// The label selector of the nodes' pods.
    #[serde(skip_serializing_if = "Option::is_none")]
    selector: Option<String>,
    /// How many nodes accept connections.
    ready_replicas: i32,
    /// One address for the whole broker, through its Service.
    #[serde(skip_serializing_if = "Option::is_none")]
    url: Option<String>,
    /// The URL of each of `ports` on each node. A LoadTest spreads its connections over them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) endpoints: Vec<String>,
    /// The addresses of each node.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) nodes: Vec<NodeStatus>,
    /// Each node's CPU limit, or else the request in the spec. Absent if it sets neither.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) cores_per_node: Option<f64>,
}

/// Where one node is.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub(crate) struct NodeStatus {
    /// The name of its pod.
    pub(crate) pod: String,
    /// The URL of each of its `ports`.
    pub(crate) endpoints: Vec<String>,
    /// Its URLs for other protocols, such as AMQP.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) other_endpoints: Vec<String>,
    /// The host and port of the sidecar that reads its CPU and memory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) meter: Option<String>,
}

impl NodeStatus {
    fn new(cluster: &Object<BrokerCluster>, broker: &Broker, node: u16) -> Self {
        let host = service::node_host(cluster, node);
        Self {
            pod: format!("{}-{node}", cluster.name_any()),
            endpoints: broker.urls(&host),
            other_endpoints: broker.other_urls(&host),
            meter: broker.meter.then(|| format!("{host}:{}", meter::PORT)),
        }
    }
}

impl Default for BrokerClusterStatus {
    fn default() -> Self {
        Self {
            observed_generation: UNOBSERVED,
            phase: String::new(),
            conditions: Conditions::default(),
            replicas: 0,
            selector: None,
            nodes: Vec::new(),
            cores_per_node: None,
            ready_replicas: 0,
            url: None,
            endpoints: Vec::new(),
        }
    }
}

/// What one turn of the controller found.
pub(super) struct Observation {
    pub(super) readiness: Readiness,
    pub(super) cause: Cause,
    /// Absent if nothing was deployed.
    deployed: Option<Deployed>,
}

struct Deployed {
    replicas: i32,
    ready: i32,
    url: String,
    nodes: Vec<NodeStatus>,
    cores_per_node: Option<f64>,
}

impl Observation {
    pub(super) fn stalled(cause: Cause) -> Self {
        Self { readiness: Readiness::Stalled, cause, deployed: None }
    }

    pub(super) fn rebuilding() -> Self {
        let message = "The nodes cannot take this change as they run, so all are being replaced.";
        let cause = Cause::new("Rebuilding", message);
        Self { readiness: Readiness::Reconciling, cause, deployed: None }
    }

    pub(super) fn of(
        cluster: &Object<BrokerCluster>,
        broker: &Broker,
        set: &StatefulSet,
        pods: &[Pod],
    ) -> Self {
        let status = set.status.clone().unwrap_or_default();
        let ready = status.ready_replicas.unwrap_or(0);
        let wanted = i32::from(broker.replicas);
        let [settled, updated] =
            [status.available_replicas, status.updated_replicas].map(Option::unwrap_or_default);
        // A pod that is shutting down counts as ready until its probe fails.
        let leaving = pods.iter().any(|pod| pod.metadata.deletion_timestamp.is_some());
        let (readiness, cause) = if status.observed_generation != set.metadata.generation {
            (Readiness::Reconciling, rolling_out())
        } else if [status.replicas, settled, updated] == [wanted; 3] && !leaving {
            (Readiness::Ready, Cause::new("Ready", "Every node accepts connections."))
        } else {
            why_not_ready(&set.name_any(), status.update_revision.as_ref(), pods)
        };
        let host = service::host(cluster, &cluster.name_any());
        let deployed = Deployed {
            replicas: status.replicas,
            ready,
            url: broker.urls(&host).into_iter().next().unwrap_or_default(),
            nodes: (0..broker.replicas)
                .map(|node| NodeStatus::new(cluster, broker, node))
                .collect(),
            cores_per_node: meter::cores_per_node(broker, pods),
        };
        Self { readiness, cause, deployed: Some(deployed) }
    }
}

fn rolling_out() -> Cause {
    Cause::new("RollingOut", "The nodes are being brought up to date.")
}

/// Pods of an earlier revision are on their way out, so their faults no longer count.
fn why_not_ready(set: &str, revision: Option<&String>, pods: &[Pod]) -> (Readiness, Cause) {
    let current = pods.iter().filter(|pod| {
        pod.labels().get(REVISION_LABEL) == revision && pod.metadata.deletion_timestamp.is_none()
    });
    let findings = current.filter(|pod| !is_ready(pod)).map(|pod| match health(pod, CONTAINER) {
        Health::Stuck(cause) | Health::Ended(cause) => (Readiness::Stalled, cause),
        Health::Starting(cause) => (Readiness::Reconciling, cause),
        Health::Running(_) => match health(pod, meter::NAME) {
            Health::Stuck(cause) => (Readiness::Stalled, cause),
            _ => {
                let message = format!("pod {} does not accept connections yet", pod.name_any());
                (Readiness::Reconciling, Cause::new("PodStarting", message))
            }
        },
    });
    match findings.max_by_key(|(readiness, _)| *readiness == Readiness::Stalled) {
        Some((readiness, Cause { reason, message })) => {
            (readiness, Cause::new(reason, format!("The broker's {message}.")))
        }
        None if pods.is_empty() => {
            let message =
                format!("It has no pod yet; if that lasts, see `kubectl describe sts {set}`.");
            (Readiness::Reconciling, Cause::new("NoPod", message))
        }
        None => (Readiness::Reconciling, rolling_out()),
    }
}

pub(crate) fn is_ready(pod: &Pod) -> bool {
    let mut conditions = pod.status.iter().flat_map(|status| status.conditions.iter().flatten());
    conditions.any(|condition| condition.type_ == "Ready" && condition.status == "True")
}

impl BrokerClusterStatus {
    /// A spec that is refused leaves the nodes as they were, and so their addresses too.
    pub(super) fn after(
        &self,
        observation: &Observation,
        cluster: &Object<BrokerCluster>,
        now: &Time,
    ) -> Self {
        let Observation { readiness, cause, deployed } = observation;
        let phase = match readiness {
            Readiness::Reconciling => "Provisioning",
            Readiness::Ready => "Ready",
            Readiness::Stalled => "Stalled",
        };
        let generation = cluster.generation();
        let mut next =
            Self { observed_generation: generation, phase: phase.into(), ..self.clone() };
        next.conditions.set_readiness(*readiness, cause, generation, now);
        if let Some(deployed) = deployed {
            next.replicas = deployed.replicas;
            next.ready_replicas = deployed.ready;
            next.selector = Some(names::selector(BROKER_CLUSTER_LABEL, &cluster.name_any()));
            next.url = Some(deployed.url.clone());
            next.nodes.clone_from(&deployed.nodes);
            next.endpoints = next.nodes.iter().flat_map(|node| node.endpoints.clone()).collect();
            next.cores_per_node = deployed.cores_per_node;
        }
        next
    }

    pub(super) fn is_news_since(&self, earlier: &Self) -> bool {
        (self.observed_generation, &self.phase) != (earlier.observed_generation, &earlier.phase)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::testing::{at, from_json, object};

    fn observe(status: Value, pods: Value) -> Observation {
        let broker = Broker::new(json!({"engine": "mosquitto"})).unwrap();
        let set = json!({"metadata": {"name": "plant", "generation": 2}, "status": status});
        Observation::of(&object(json!({})), &broker, &from_json(set), &from_json::<Vec<Pod>>(pods))
    }

    fn one_ready(generation: i64, updated: i32) -> Observation {
        let status = json!({
            "observedGeneration": generation,
            "replicas": 1,
            "readyReplicas": 1,
            "availableReplicas": 1,
            "updatedReplicas": updated,
        });
        observe(status, json!([]))
    }

    #[test]
    fn a_ready_pod_of_the_old_spec_does_not_make_the_broker_ready() {
        assert_eq!(one_ready(1, 1).readiness, Readiness::Reconciling);
        assert_eq!(one_ready(2, 0).readiness, Readiness::Reconciling);
        assert_eq!(one_ready(2, 1).readiness, Readiness::Ready);
    }

    #[test]
    fn a_node_that_is_settling_or_leaving_does_not_make_the_broker_ready() {
        let mut status = json!({
            "observedGeneration": 2, "replicas": 1, "readyReplicas": 1, "updatedReplicas": 1,
        });
        assert_eq!(observe(status.clone(), json!([])).readiness, Readiness::Reconciling);
        status["availableReplicas"] = json!(1);
        let leaving = json!([{"metadata": {"deletionTimestamp": at(1)}}]);
        assert_eq!(observe(status, leaving).readiness, Readiness::Reconciling);
    }

    #[test]
    fn a_crashing_pod_stalls_the_broker_only_if_it_is_up_to_date() {
        let crashing_at = |revision: &str| {
            let state = json!({"waiting": {"reason": "CrashLoopBackOff"}});
            let pod = json!({
                "metadata": {"name": "plant-0", "labels": {REVISION_LABEL: revision}},
                "status": {"containerStatuses": [{"name": "broker", "state": state}]},
            });
            let found =
                observe(json!({"observedGeneration": 2, "updateRevision": "b"}), json!([pod]));
            (found.readiness, found.cause.reason)
        };
        assert_eq!(crashing_at("b"), (Readiness::Stalled, "CrashLoopBackOff".into()));
        assert_eq!(crashing_at("a"), (Readiness::Reconciling, "RollingOut".into()));
    }

    #[test]
    fn the_same_observation_leaves_the_status_as_it_is() {
        let cluster = object(json!({}));
        let status = BrokerClusterStatus::default().after(&one_ready(2, 1), &cluster, &at(1));
        assert_eq!(status.endpoints, ["mqtt://plant-0.plant-nodes.lab.svc:1883"]);
        assert_eq!(status.after(&one_ready(2, 1), &cluster, &at(2)), status);
    }
}

//! Changes to a running broker that a StatefulSet would get wrong by itself.

use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use serde_json::json;

use super::status::{REVISION_LABEL, is_ready};
use super::{Broker, volumes};
use crate::conditions::Cause;

const ENGINE_ANNOTATION: &str = "throng.dev/engine";

/// How the running broker becomes the wanted one.
#[derive(Debug, PartialEq)]
pub(super) enum Change {
    InPlace,
    /// All nodes go before any new one starts, so that none joins the old cluster.
    Rebuild,
    /// The old nodes are on their way out.
    AwaitRemoval,
    Refused(Cause),
}

pub(super) fn engine_annotation(broker: &Broker) -> (String, String) {
    (ENGINE_ANNOTATION.into(), json!(broker.engine_name).as_str().unwrap_or_default().into())
}

pub(super) fn needed(running: &StatefulSet, broker: &Broker) -> Change {
    if running.metadata.deletion_timestamp.is_some() {
        return Change::AwaitRemoval;
    }
    let refuse = |what: &str| {
        let remedy = "undo the change, or delete the BrokerCluster and its claims and start anew";
        Change::Refused(Cause::new("CannotChange", format!("{what}; {remedy}.")))
    };
    let claimed =
        running.spec.as_ref().and_then(|spec| spec.volume_claim_templates.as_ref()?.first());
    if claimed.map(volumes::terms) != volumes::claim(broker).as_ref().map(volumes::terms) {
        return refuse("spec.storage: a StatefulSet's claims are fixed");
    }
    match immutable_change(running, broker) {
        None => Change::InPlace,
        // New nodes would find the old ones' data.
        Some(change) if claimed.is_some() => refuse(&change),
        Some(_) => Change::Rebuild,
    }
}

fn immutable_change(running: &StatefulSet, broker: &Broker) -> Option<String> {
    let (key, engine) = engine_annotation(broker);
    if let Some(old) = running.annotations().get(&key).filter(|&old| *old != engine) {
        return Some(format!("spec.engine: the volumes hold the data of {old}"));
    }
    let (from, to) = (u16::try_from(running.spec.as_ref()?.replicas?).ok()?, broker.replicas);
    let why = broker.engine.cannot_resize(from, to)?;
    Some(format!("spec.replicas: with storage it cannot go from {from} to {to}, since {why}"))
}

/// Pods of an earlier revision, when no node is ready. A rollout waits for each new pod to be
/// ready, which it never is while the peers that it needs still crash on the old config.
pub(super) fn stranded<'a>(set: &StatefulSet, pods: &'a [Pod]) -> Vec<&'a Pod> {
    let status = set.status.as_ref();
    let status = status.filter(|status| status.observed_generation == set.metadata.generation);
    let Some(revision) = status.and_then(|status| status.update_revision.as_ref()) else {
        return Vec::new();
    };
    if pods.iter().any(is_ready) {
        return Vec::new();
    }
    let staying = pods.iter().filter(|pod| pod.metadata.deletion_timestamp.is_none());
    staying
        .filter(|pod| pod.labels().get(REVISION_LABEL).is_some_and(|old| old != revision))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::from_json;

    /// From a running broker to another, both with storage or both without.
    fn change(from: (&str, u16), to: (&str, u16), stored: bool) -> Change {
        let storage = stored.then(|| json!({"size": "1Gi"}));
        let spec = json!({"engine": to.0, "replicas": to.1, "storage": storage});
        let broker = Broker::new(spec).unwrap();
        let claims = Vec::from_iter(volumes::claim(&broker));
        let running = from_json(json!({
            "metadata": {"annotations": {ENGINE_ANNOTATION: from.0}},
            "spec": {"replicas": from.1, "volumeClaimTemplates": claims},
        }));
        needed(&running, &broker)
    }

    #[test]
    fn what_nodes_cannot_take_as_they_run_rebuilds_them_unless_they_keep_data() {
        for (from, to) in [
            (("rabbitmq", 3), ("rabbitmq", 2)),
            (("nats", 3), ("nats", 2)),
            (("nats", 1), ("nats", 2)),
            (("rabbitmq", 3), ("nats", 3)),
        ] {
            assert_eq!(change(from, to, false), Change::Rebuild);
            assert!(matches!(change(from, to, true), Change::Refused(_)));
        }
        for (engine, from, to) in
            [("rabbitmq", 1, 3), ("nats", 3, 4), ("nats", 1, 1), ("emqx", 3, 2)]
        {
            assert_eq!(change((engine, from), (engine, to), true), Change::InPlace);
        }
    }

    #[test]
    fn claims_cannot_be_added() {
        let broker = Broker::new(json!({"engine": "nats", "storage": {"size": "1Gi"}})).unwrap();
        assert!(matches!(needed(&from_json(json!({"spec": {}})), &broker), Change::Refused(_)));
    }

    #[test]
    fn old_pods_are_replaced_at_once_only_if_no_node_is_ready() {
        let set = from_json(json!({"status": {"replicas": 2, "updateRevision": "new"}}));
        let pod = |revision: &str, ready: &str| -> Pod {
            from_json(json!({
                "metadata": {"labels": {REVISION_LABEL: revision}},
                "status": {"conditions": [{"type": "Ready", "status": ready}]},
            }))
        };
        let down = [pod("old", "False"), pod("new", "False")];
        assert_eq!(stranded(&set, &down), [&down[0]]);
        assert!(stranded(&set, &[pod("old", "False"), pod("old", "True")]).is_empty());
    }
}

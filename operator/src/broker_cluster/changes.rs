//! Changes to a running broker that a StatefulSet would get wrong by itself.

use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::{PersistentVolumeClaim, Pod};
use kube::ResourceExt;

use super::status::{REVISION_LABEL, is_ready};
use super::{Broker, volumes};
use crate::conditions::Cause;

/// Why the running broker cannot be turned into the wanted one, if it cannot.
pub(super) fn refusal(running: &StatefulSet, broker: &Broker) -> Option<Cause> {
    let running = running.spec.as_ref()?;
    let refuse = |what: String| {
        let message =
            format!("{what}; undo the change, or delete the BrokerCluster and create it anew.");
        Some(Cause::new("CannotChange", message))
    };
    let nodes = running.replicas.unwrap_or(1);
    if let Some(why) = broker.engine.cannot_shrink().filter(|_| nodes > broker.replicas.into()) {
        return refuse(format!("spec.replicas: cannot go below {nodes}, since {why}"));
    }
    // The API server rewrites sizes, so it is left to compare those.
    let class = |claim: &PersistentVolumeClaim| claim.spec.clone()?.storage_class_name;
    let claimed = running.volume_claim_templates.iter().flatten().next();
    if claimed.map(class) != volumes::claim(broker).as_ref().map(class) {
        return refuse("spec.storage: a StatefulSet's claims are fixed".into());
    }
    None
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
    use serde_json::{Value, json};

    use super::*;
    use crate::testing::from_json;

    #[test]
    fn a_quorum_cannot_shrink_and_claims_cannot_be_added() {
        let running = from_json(json!({"spec": {"replicas": 3, "selector": {}, "template": {}}}));
        let refused = |spec: Value| refusal(&running, &Broker::new(spec).unwrap()).is_some();
        assert!(refused(json!({"engine": "nats", "replicas": 2})));
        assert!(refused(json!({"engine": "emqx", "replicas": 3, "storage": {"size": "1Gi"}})));
        assert!(!refused(json!({"engine": "nats", "replicas": 4})));
        assert!(!refused(json!({"engine": "emqx", "replicas": 2})));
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

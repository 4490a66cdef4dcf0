//! What a run's generator pods look like. They differ only in name: a worker learns its part from
//! the coordinator.

use k8s_openapi::api::core::v1::{
    Affinity, Container, HTTPGetAction, Pod, PodAffinityTerm, PodAntiAffinity, PodSpec,
    PodTemplateSpec, Probe, TopologySpreadConstraint, WeightedPodAffinityTerm,
};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{LabelSelector, LabelSelectorRequirement};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use kube::ResourceExt;
use throng_model::Plan;

use super::{PORT, TARGET_LABEL};
use crate::load_test::validate::Valid;
use crate::load_test::{CONTAINER, LoadTest, secret};
use crate::names::{self, BROKER_CLUSTER_LABEL, LOAD_TEST_LABEL};
use crate::resource::Object;
use crate::{Settings, pod};

const NODE: &str = "kubernetes.io/hostname";

pub(super) fn pod(
    test: &Object<LoadTest>,
    run: &str,
    valid: &Valid,
    plan: &Plan,
    settings: &Settings,
) -> Pod {
    let mut metadata = test.child_named(run.into());
    let target = valid.broker_cluster().map(|name| (TARGET_LABEL.into(), name.into()));
    metadata.labels.get_or_insert_default().extend(target);
    let (mut container, mut volumes) = (container(run, settings), None);
    if !valid.scenario.spec.needs().is_empty() {
        let (volume, mount, path) = secret::inputs_volume(run);
        container.args.get_or_insert_default().extend(["--inputs".into(), path]);
        (container.volume_mounts, volumes) = (Some(vec![mount]), Some(vec![volume]));
    }
    let mut spec = pod::restricted(container, None);
    if valid.scenario.tcp_losses().next().is_some() {
        grant_net_admin(&mut spec);
    }
    (spec.volumes, spec.affinity) = (volumes, Some(away_from_brokers()));
    spec.topology_spread_constraints = Some(vec![over_nodes(test)]);
    let requests = [
        ("cpu", format!("{}m", plan.resources.cpu_millis)),
        ("memory", format!("{}Mi", plan.resources.memory_bytes >> 20)),
    ];
    let ours = PodTemplateSpec { metadata: Some(metadata), spec: Some(spec) };
    let PodTemplateSpec { metadata, mut spec } = valid.overlay.lay_over(ours, requests);
    // A restarted worker has lost its counts, and the restart would hide the cause.
    if let Some(spec) = &mut spec {
        spec.restart_policy = Some("Never".into());
        spec.containers.iter_mut().take(1).for_each(|worker| worker.restart_policy = None);
    }
    Pod { metadata: metadata.unwrap_or_default(), spec, status: None }
}

/// A capability that is added to a container takes effect only for root.
fn grant_net_admin(pod: &mut PodSpec) {
    for worker in &mut pod.containers {
        let security = worker.security_context.get_or_insert_default();
        security.capabilities.get_or_insert_default().add = Some(vec!["NET_ADMIN".into()]);
        (security.run_as_user, security.run_as_non_root) = (Some(0), Some(false));
    }
}

fn container(run: &str, settings: &Settings) -> Container {
    let health = HTTPGetAction {
        path: Some("/healthz".into()),
        port: IntOrString::Int(PORT.into()),
        ..HTTPGetAction::default()
    };
    Container {
        name: CONTAINER.into(),
        image: Some(settings.image.clone()),
        image_pull_policy: settings.image_pull_policy.clone(),
        args: Some(vec!["worker".into(), "--listen".into(), format!("0.0.0.0:{PORT}")]),
        env: Some(vec![secret::token_variable(run)]),
        ports: Some(vec![pod::port("http", PORT)]),
        readiness_probe: Some(Probe {
            http_get: Some(health),
            timeout_seconds: Some(5),
            ..Probe::default()
        }),
        ..Container::default()
    }
}

/// Only a preference, so that a cluster of one node can run a test too.
fn away_from_brokers() -> Affinity {
    let any_broker = LabelSelectorRequirement {
        key: BROKER_CLUSTER_LABEL.into(),
        operator: "Exists".into(),
        values: None,
    };
    let pod_affinity_term = PodAffinityTerm {
        label_selector: Some(LabelSelector {
            match_expressions: Some(vec![any_broker]),
            match_labels: None,
        }),
        topology_key: NODE.into(),
        ..PodAffinityTerm::default()
    };
    let preferred = vec![WeightedPodAffinityTerm { pod_affinity_term, weight: 100 }];
    Affinity {
        pod_anti_affinity: Some(PodAntiAffinity {
            preferred_during_scheduling_ignored_during_execution: Some(preferred),
            ..PodAntiAffinity::default()
        }),
        ..Affinity::default()
    }
}

fn over_nodes(test: &Object<LoadTest>) -> TopologySpreadConstraint {
    let match_labels = Some(names::labels(LOAD_TEST_LABEL, &test.name_any()));
    TopologySpreadConstraint {
        label_selector: Some(LabelSelector { match_labels, match_expressions: None }),
        max_skew: 1,
        topology_key: NODE.into(),
        when_unsatisfiable: "ScheduleAnyway".into(),
        ..TopologySpreadConstraint::default()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::load_test::validate::valid;
    use crate::testing::{fleet, object, settings};

    fn pod_with(generators: Value) -> Value {
        let test = object(fleet(generators));
        let valid = valid(&test).unwrap();
        json!(pod(&test, "run", &valid, &valid.plan(1, None), &settings()))
    }

    #[test]
    fn requests_come_from_the_plan_unless_the_spec_has_its_own() {
        let requests =
            |spec| pod_with(spec)["spec"]["containers"][0]["resources"]["requests"].take();
        assert_eq!(requests(json!({})), json!({"cpu": "50m", "memory": "33Mi"}));
        assert_eq!(
            requests(json!({"resources": {"requests": {"cpu": 2}}})),
            json!({"cpu": "2", "memory": "33Mi"})
        );
    }

    #[test]
    fn a_template_cannot_make_a_worker_restart_or_leave_its_owner() {
        let worker = json!({"name": "worker", "restartPolicy": "Always"});
        let pod = pod_with(json!({"podTemplate": {
            "metadata": {"labels": {LOAD_TEST_LABEL: "other", TARGET_LABEL: "other"}},
            "spec": {"restartPolicy": "Always", "containers": [worker]},
        }}));
        assert_eq!(pod["spec"]["restartPolicy"], "Never");
        assert_eq!(pod["spec"]["containers"][0]["restartPolicy"], Value::Null);
        assert_eq!(pod["metadata"]["labels"][LOAD_TEST_LABEL], "plant");
        assert_eq!(pod["metadata"]["labels"][TARGET_LABEL], "plant");
        assert_eq!(pod["metadata"]["ownerReferences"].as_array().unwrap().len(), 1);
    }

    #[test]
    fn only_loss_over_tcp_gets_net_admin() {
        let added = |protocol: &str, network: Value| {
            let mut spec = fleet(json!({}));
            spec["groups"] =
                json!([{"name": "g", "count": 1, "protocol": protocol, "network": network}]);
            let test = object(spec);
            let valid = valid(&test).unwrap();
            let pod = json!(pod(&test, "run", &valid, &valid.plan(1, None), &settings()));
            pod["spec"]["containers"][0]["securityContext"]["capabilities"]["add"].clone()
        };
        assert_eq!(
            added("mqtt", json!({"series": [{"at": "9s", "loss": "1%"}]})),
            json!(["NET_ADMIN"])
        );
        assert_eq!(
            added("mqtt", json!({"delay": "1s", "bandwidth": "1kbit", "loss": "0%"})),
            Value::Null
        );
        assert_eq!(added("coap", json!({"loss": "1%"})), Value::Null);
    }

    #[test]
    fn a_node_affinity_in_the_template_keeps_the_distance_from_brokers() {
        let pod = pod_with(json!({"podTemplate": {"spec": {"affinity": {"nodeAffinity": {}}}}}));
        let anti = &pod["spec"]["affinity"]["podAntiAffinity"];
        let term = &anti["preferredDuringSchedulingIgnoredDuringExecution"][0]["podAffinityTerm"];
        assert_eq!(term["labelSelector"]["matchExpressions"][0]["key"], BROKER_CLUSTER_LABEL);
    }
}

//! The sidecar that reads a node's CPU and memory, and the cores that those are set against.

use k8s_openapi::api::core::v1::{
    Container, HTTPGetAction, Pod, PodSpec, PodTemplateSpec, Probe, ResourceRequirements,
};
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use throng_model::Problems;

use super::{Broker, CONTAINER};
use crate::{Settings, pod};

pub(super) const NAME: &str = "meter";
pub(super) const PORT: u16 = 9797;

pub(super) fn add_to(pod: &mut PodSpec, settings: &Settings) {
    let amounts = |amounts: [(&str, &str); 2]| {
        Some(amounts.map(|(name, amount)| (name.into(), Quantity(amount.into()))).into())
    };
    let health = HTTPGetAction {
        port: IntOrString::Int(PORT.into()),
        path: Some("/healthz".into()),
        ..HTTPGetAction::default()
    };
    let container = Container {
        name: NAME.into(),
        image: Some(settings.image.clone()),
        image_pull_policy: settings.image_pull_policy.clone(),
        args: Some(vec!["meter".into(), "--listen".into(), format!("0.0.0.0:{PORT}")]),
        ports: Some(vec![pod::port(NAME, PORT)]),
        // At the start only: a slow meter must not take a node out of service.
        startup_probe: Some(Probe {
            http_get: Some(health),
            period_seconds: Some(1),
            timeout_seconds: Some(5),
            failure_threshold: Some(120),
            ..Probe::default()
        }),
        // With limits, so that a quota that demands them admits the pod.
        resources: Some(ResourceRequirements {
            requests: amounts([("cpu", "5m"), ("memory", "16Mi")]),
            limits: amounts([("cpu", "200m"), ("memory", "64Mi")]),
            claims: None,
        }),
        ..Container::default()
    };
    pod.containers.extend(pod::restricted(container, None).containers);
    pod.share_process_namespace = Some(true);
}

/// The pod as far as the user describes it.
fn users_pod(broker: &Broker) -> Option<PodSpec> {
    let containers = vec![Container { name: CONTAINER.into(), ..Container::default() }];
    let spec = Some(PodSpec { containers, ..PodSpec::default() });
    let nothing = [("cpu", "0".into()), ("memory", "0".into())];
    broker.overlay.lay_over(PodTemplateSpec { metadata: None, spec }, nothing).spec
}

/// The meter would see no process or, with `hostPID`, count all those of the machine.
pub(super) fn check(broker: &Broker, problems: &mut Problems) {
    let shared = users_pod(broker).and_then(|pod| pod.share_process_namespace);
    if broker.meter && shared == Some(false) {
        let message = "the meter needs shareProcessNamespace; leave it, or set spec.meter to false";
        problems.add("spec.podTemplate", message);
    }
}

/// The limit, or else the user's own request. Our default request says nothing about the broker.
///
/// A pod that was admitted may have a limit that the spec lacks, from a LimitRange.
pub(super) fn cores_per_node(broker: &Broker, pods: &[Pod]) -> Option<f64> {
    let of_broker = |pod: &PodSpec| {
        pod.containers.iter().find(|container| container.name == CONTAINER)?.resources.clone()
    };
    let admitted = pods.iter().find_map(|pod| of_broker(pod.spec.as_ref()?)?.limits);
    let written = of_broker(&users_pod(broker)?)?;
    let mut sets = admitted.iter().chain(&written.limits).chain(&written.requests);
    let Quantity(text) = sets.find_map(|set| set.get("cpu"))?;
    let (number, parts) = [("m", 1e3), ("u", 1e6), ("n", 1e9), ("", 1.0)]
        .into_iter()
        .find_map(|(suffix, parts)| Some((text.strip_suffix(suffix)?, parts)))?;
    Some(number.parse::<f64>().ok()? / parts).filter(|cores| cores.is_normal())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn provisioned_cores_are_the_limit_or_else_the_users_own_request() {
        let cores = |resources| {
            cores_per_node(
                &Broker::new(json!({"engine": "nats", "resources": resources})).unwrap(),
                &[],
            )
        };
        assert_eq!(cores(json!({"limits": {"cpu": 2}, "requests": {"cpu": 1}})), Some(2.0));
        assert_eq!(cores(json!({"requests": {"cpu": "250m"}})), Some(0.25));
        assert_eq!(cores(json!({"limits": {"memory": "1Gi"}})), None);
    }

    #[test]
    fn a_limit_that_admission_added_counts() {
        let spec = json!({"engine": "nats", "resources": {"requests": {"cpu": "100m"}}});
        let container = json!({"name": CONTAINER, "resources": {"limits": {"cpu": "1"}}});
        let pod = crate::testing::from_json(json!({"spec": {"containers": [container]}}));
        assert_eq!(cores_per_node(&Broker::new(spec).unwrap(), &[pod]), Some(1.0));
    }
}

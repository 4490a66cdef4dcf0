//! The StatefulSet that runs a broker's nodes.

use k8s_openapi::api::apps::v1::{StatefulSet, StatefulSetSpec};
use k8s_openapi::api::core::v1::{
    ConfigMapVolumeSource, Container, EmptyDirVolumeSource, PodSpec, PodTemplateSpec, Probe,
    TCPSocketAction, Volume, VolumeMount,
};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{LabelSelector, ObjectMeta};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use kube::ResourceExt;
use serde_json::json;

use super::engine::Node;
use super::{Broker, BrokerCluster, CONTAINER, MQTT_PORT, config_map, service};
use crate::names::fingerprint;
use crate::pod;
use crate::resource::Object;

/// Changes with the configuration files, and so rolls the pods.
const CONFIG_ANNOTATION: &str = "throng.dev/config-hash";

pub(super) fn build(cluster: &Object<BrokerCluster>, broker: &Broker, node: Node) -> StatefulSet {
    let config_hash = fingerprint(&json!(node.files).to_string());
    let template = PodTemplateSpec {
        metadata: Some(ObjectMeta {
            labels: Some(cluster.child_labels()),
            annotations: Some([(CONFIG_ANNOTATION.into(), config_hash)].into()),
            ..ObjectMeta::default()
        }),
        spec: Some(pod_spec(cluster, node)),
    };
    let requests = [("cpu", "100m".into()), ("memory", "64Mi".into())];
    StatefulSet {
        metadata: cluster.child_named(cluster.name_any()),
        spec: Some(StatefulSetSpec {
            replicas: Some(broker.replicas.into()),
            service_name: Some(service::headless_name(cluster)),
            // In order, a pod that a bad config keeps from starting would block the mended one.
            pod_management_policy: Some("Parallel".into()),
            selector: LabelSelector {
                match_labels: Some(cluster.child_labels()),
                match_expressions: None,
            },
            template: broker.overlay.lay_over(template, requests),
            ..StatefulSetSpec::default()
        }),
        status: None,
    }
}

fn pod_spec(cluster: &Object<BrokerCluster>, node: Node) -> PodSpec {
    let config = Volume {
        name: "config".into(),
        config_map: Some(ConfigMapVolumeSource {
            name: config_map::name(cluster),
            ..ConfigMapVolumeSource::default()
        }),
        ..Volume::default()
    };
    let data = Volume {
        name: "data".into(),
        empty_dir: Some(EmptyDirVolumeSource::default()),
        ..Volume::default()
    };
    let mounted = [(config, node.config_folder), (data, node.data_folder)].into_iter().filter_map(
        |(volume, folder)| {
            let (name, mount_path) = (volume.name.clone(), folder?.into());
            Some((volume, VolumeMount { name, mount_path, ..VolumeMount::default() }))
        },
    );
    let (volumes, mounts): (Vec<_>, Vec<_>) = mounted.unzip();
    let container = Container {
        name: CONTAINER.into(),
        ports: Some(vec![pod::port("mqtt", MQTT_PORT)]),
        // No liveness probe: a broker that a test has overloaded must not be restarted for it.
        readiness_probe: Some(Probe {
            tcp_socket: Some(TCPSocketAction {
                port: IntOrString::Int(MQTT_PORT.into()),
                host: None,
            }),
            period_seconds: Some(2),
            timeout_seconds: Some(5),
            ..Probe::default()
        }),
        volume_mounts: (!mounts.is_empty()).then_some(mounts),
        ..node.container
    };
    let volumes = (!volumes.is_empty()).then_some(volumes);
    PodSpec { volumes, ..pod::restricted(container, node.user) }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;
    use crate::testing::{object, settings};

    fn template(spec: Value) -> Value {
        let broker = Broker::new(spec.clone()).unwrap();
        let node = broker.engine.node(&broker, &settings());
        json!(build(&object(spec), &broker, node))["spec"]["template"].take()
    }

    #[test]
    fn a_change_of_config_changes_the_pod_template() {
        let with = |config| template(json!({"engine": "mosquitto", "config": config}));
        assert_eq!(with("sys_interval 5"), with("sys_interval 5"));
        assert_ne!(with("sys_interval 5"), with("sys_interval 6"));
    }

    #[test]
    fn each_engine_has_its_own_image_unless_the_spec_names_one() {
        let image = |spec| template(spec)["spec"]["containers"][0]["image"].take();
        assert_eq!(image(json!({"engine": "mosquitto"})), "eclipse-mosquitto:2.0.22");
        assert_eq!(image(json!({"engine": "embedded"})), "throng:test");
        assert_eq!(image(json!({"engine": "mosquitto", "image": "mine"})), "mine");
    }
}

//! The StatefulSet that runs a broker's nodes.

use k8s_openapi::api::apps::v1::{StatefulSet, StatefulSetSpec};
use k8s_openapi::api::core::v1::{
    Container, ContainerPort, EnvVar, EnvVarSource, HTTPGetAction, ObjectFieldSelector, Pod,
    PodSpec, PodTemplateSpec, Probe, SecretKeySelector, TCPSocketAction, Volume,
};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{LabelSelector, ObjectMeta};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use kube::ResourceExt;
use serde_json::json;

use super::engine::{Node, Readiness, Role};
use super::{Broker, BrokerCluster, CONTAINER, changes, meter, secrets, service, volumes};
use crate::Settings;
use crate::names::fingerprint;
use crate::pod;
use crate::resource::Object;

/// Changes with the configuration files, and so rolls the pods.
const CONFIG_ANNOTATION: &str = "throng.dev/config-hash";
/// Owns the volume of an image whose user is not known.
const STORAGE_GROUP: i64 = 65532;
/// How long a node that joins late must have been ready before it counts.
const SETTLING_SECONDS: i32 = 20;

pub(super) fn build(
    cluster: &Object<BrokerCluster>,
    broker: &Broker,
    node: Node,
    settings: &Settings,
) -> StatefulSet {
    let requests = [("cpu", "100m".into()), ("memory", node.memory.unwrap_or("64Mi").into())];
    let config_hash = fingerprint(&json!(node.files).to_string());
    let settles = node.joins_late && broker.replicas > 1;
    let template = PodTemplateSpec {
        metadata: Some(ObjectMeta {
            labels: Some(cluster.child_labels()),
            annotations: Some([(CONFIG_ANNOTATION.into(), config_hash)].into()),
            ..ObjectMeta::default()
        }),
        spec: Some(pod_spec(cluster, broker, node, settings)),
    };
    StatefulSet {
        metadata: ObjectMeta {
            annotations: Some([changes::engine_annotation(broker)].into()),
            ..cluster.child_named(cluster.name_any())
        },
        spec: Some(StatefulSetSpec {
            replicas: Some(broker.replicas.into()),
            min_ready_seconds: settles.then_some(SETTLING_SECONDS),
            service_name: Some(service::headless_name(cluster)),
            // In order, a pod that a bad config keeps from starting would block the mended one.
            pod_management_policy: Some("Parallel".into()),
            selector: LabelSelector {
                match_labels: Some(cluster.child_labels()),
                match_expressions: None,
            },
            template: broker.overlay.lay_over(template, requests),
            volume_claim_templates: volumes::claim(broker).map(|claim| vec![claim]),
            ..StatefulSetSpec::default()
        }),
        status: None,
    }
}

/// A pod like those that the StatefulSet would make.
pub(super) fn sample_pod(set: &StatefulSet) -> Option<Pod> {
    let StatefulSetSpec { template, volume_claim_templates, .. } = set.spec.clone()?;
    let mut spec = template.spec?;
    let claimed = volume_claim_templates.into_iter().flatten().map(|claim| Volume {
        name: claim.name_any(),
        empty_dir: Some(Default::default()),
        ..Volume::default()
    });
    spec.volumes.get_or_insert_default().extend(claimed);
    let metadata =
        ObjectMeta { name: Some(format!("{}-next", set.name_any())), ..template.metadata? };
    Some(Pod { metadata, spec: Some(spec), status: None })
}

fn pod_spec(
    cluster: &Object<BrokerCluster>,
    broker: &Broker,
    node: Node,
    settings: &Settings,
) -> PodSpec {
    let (volumes, mounts) = volumes::build(cluster, broker, &node);
    let internal =
        broker.engine.other_ports(broker).into_iter().filter(|port| port.role == Role::Internal);
    let ports = (broker.client_ports().into_iter())
        .map(|(name, number, protocol)| ContainerPort { protocol, ..pod::port(&name, number) })
        .chain(internal.map(|port| pod::port(port.name, port.number)));
    let container = Container {
        name: CONTAINER.into(),
        ports: Some(ports.collect()),
        env: Some(variables(cluster, &node)),
        // No liveness probe: a broker that a test has overloaded must not be restarted for it.
        readiness_probe: Some(probe(broker, &node.readiness)),
        volume_mounts: Some(mounts),
        ..node.container
    };
    let mut pod = PodSpec { volumes: Some(volumes), ..pod::restricted(container, node.user) };
    let security = pod.security_context.get_or_insert_default();
    security.run_as_group = node.group.or(node.user);
    security.fs_group = broker.storage.as_ref().map(|_| node.user.unwrap_or(STORAGE_GROUP));
    if broker.meter {
        meter::add_to(&mut pod, settings);
    }
    pod
}

fn probe(broker: &Broker, readiness: &Readiness) -> Probe {
    let paced = Probe { period_seconds: Some(2), timeout_seconds: Some(5), ..Probe::default() };
    let number = |port: u16| IntOrString::Int(port.into());
    let open = |port| Some(TCPSocketAction { port: number(port), host: None });
    match readiness {
        Readiness::FirstPort => Probe { tcp_socket: open(broker.first_port()), ..paced },
        Readiness::OpenPort(port) => Probe { tcp_socket: open(*port), ..paced },
        Readiness::Http(port, path) => {
            let (port, path) = (number(*port), Some(path.clone()));
            Probe { http_get: Some(HTTPGetAction { port, path, ..Default::default() }), ..paced }
        }
    }
}

/// The engine's own come last, since a variable can refer only to those before it.
fn variables(cluster: &Object<BrokerCluster>, node: &Node) -> Vec<EnvVar> {
    let text =
        |name: &str, value| EnvVar { name: name.into(), value: Some(value), value_from: None };
    let from =
        |name: &str, source| EnvVar { name: name.into(), value: None, value_from: Some(source) };
    let field = |path: &str| EnvVarSource {
        field_ref: Some(ObjectFieldSelector {
            field_path: path.into(),
            api_version: Some("v1".into()),
        }),
        ..EnvVarSource::default()
    };
    let mut variables = vec![
        from("THRONG_POD", field("metadata.name")),
        from("THRONG_POD_IP", field("status.podIP")),
        text("THRONG_NODES", service::host(cluster, &service::headless_name(cluster))),
        text("THRONG_HOST", "$(THRONG_POD).$(THRONG_NODES)".into()),
    ];
    if node.needs_cookie {
        let (name, key) = (secrets::cookie_name(cluster), secrets::COOKIE_KEY.into());
        let secret_key_ref = Some(SecretKeySelector { name, key, optional: None });
        variables
            .push(from("THRONG_COOKIE", EnvVarSource { secret_key_ref, ..Default::default() }));
    }
    variables.extend(node.container.env.iter().flatten().cloned());
    variables
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;
    use crate::testing::{object, settings};

    fn template(spec: Value) -> Value {
        let broker = Broker::new(spec.clone()).unwrap();
        let node = broker.engine.node(&broker, &settings());
        json!(build(&object(spec), &broker, node, &settings()))["spec"]["template"].take()
    }

    #[test]
    fn a_change_of_config_changes_the_pod_template() {
        let with = |config| template(json!({"engine": "mosquitto", "config": config}));
        assert_eq!(with("sys_interval 5"), with("sys_interval 5"));
        assert_ne!(with("sys_interval 5"), with("sys_interval 6"));
    }

    #[test]
    fn a_cluster_grows_without_restarting_its_nodes() {
        for engine in ["rabbitmq", "nats", "emqx", "ejabberd"] {
            let with = |replicas| template(json!({"engine": engine, "replicas": replicas}));
            assert_eq!(with(3), with(5));
        }
    }

    #[test]
    fn the_overlay_reaches_the_meter() {
        let meter = json!({"name": "meter", "resources": {"requests": {"cpu": "200m"}}});
        let pod =
            template(json!({"engine": "nats", "podTemplate": {"spec": {"containers": [meter]}}}));
        let meter = &pod["spec"]["containers"][1];
        assert_eq!(
            [&meter["image"], &meter["resources"]["requests"]["cpu"]],
            ["throng:test", "200m"]
        );
    }

    #[test]
    fn the_meter_can_be_left_out() {
        let pod = |meter| template(json!({"engine": "nats", "meter": meter}))["spec"].take();
        assert_eq!(pod(true)["containers"][1]["name"], "meter");
        assert_eq!(pod(true)["shareProcessNamespace"], true);
        assert!(pod(false)["containers"][1].is_null());
        assert!(pod(false)["shareProcessNamespace"].is_null());
    }

    #[test]
    fn start_scripts_parse_and_hold_none_of_the_users_text() {
        let secret = json!({"secretName": "users-text"});
        for mut spec in [
            json!({"engine": "mosquitto", "credentials": secret}),
            json!({"engine": "rabbitmq", "credentials": secret}),
            json!({"engine": "nats", "credentials": secret}),
            json!({"engine": "emqx", "credentials": secret, "license": secret, "image": "a"}),
            json!({"engine": "ejabberd", "credentials": secret}),
            json!({"engine": "vernemq", "credentials": secret, "acceptEula": true}),
            json!({"engine": "hivemq", "license": secret, "acceptEula": true}),
        ] {
            (spec["tls"], spec["config"]) = (secret.clone(), json!("users-text: 1"));
            let command = template(spec)["spec"]["containers"][0]["command"].take();
            let [shell, script] = [0, 2].map(|word| command[word].as_str().unwrap());
            let parsed = std::process::Command::new(shell).args(["-n", "-c", script]).status();
            assert!(parsed.unwrap().success() && !script.contains("users-text"), "{script}");
        }
    }

    #[test]
    fn each_engine_has_its_own_image_unless_the_spec_names_one() {
        let image = |spec| template(spec)["spec"]["containers"][0]["image"].take();
        assert_eq!(image(json!({"engine": "mosquitto"})), "eclipse-mosquitto:2.0.22");
        assert_eq!(image(json!({"engine": "embedded"})), "throng:test");
        assert_eq!(image(json!({"engine": "mosquitto", "image": "mine"})), "mine");
    }
}

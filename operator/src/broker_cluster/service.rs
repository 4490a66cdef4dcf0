//! A broker's two Services, and the addresses that they give it.

use k8s_openapi::api::core::v1::{Service, ServicePort, ServiceSpec};
use kube::ResourceExt;

use super::{BrokerCluster, MQTT_PORT};
use crate::handle::namespace;
use crate::resource::Object;

pub(super) fn headless_name(cluster: &Object<BrokerCluster>) -> String {
    format!("{}-nodes", cluster.name_any())
}

/// Names each node, so that generators reach it with no proxy in between.
pub(super) fn headless(cluster: &Object<BrokerCluster>) -> Service {
    let spec = ServiceSpec {
        cluster_ip: Some("None".into()),
        // A node too busy for its probe must keep its name.
        publish_not_ready_addresses: Some(true),
        ..ServiceSpec::default()
    };
    build(cluster, headless_name(cluster), spec)
}

/// One address for any other client.
pub(super) fn client(cluster: &Object<BrokerCluster>) -> Service {
    build(cluster, cluster.name_any(), ServiceSpec::default())
}

fn build(cluster: &Object<BrokerCluster>, name: String, spec: ServiceSpec) -> Service {
    let port =
        ServicePort { name: Some("mqtt".into()), port: MQTT_PORT.into(), ..ServicePort::default() };
    let spec =
        ServiceSpec { selector: Some(cluster.child_labels()), ports: Some(vec![port]), ..spec };
    Service { metadata: cluster.child_named(name), spec: Some(spec), status: None }
}

pub(super) fn client_url(cluster: &Object<BrokerCluster>) -> String {
    url(cluster, &cluster.name_any())
}

pub(super) fn node_url(cluster: &Object<BrokerCluster>, node: u16) -> String {
    url(cluster, &format!("{}-{node}.{}", cluster.name_any(), headless_name(cluster)))
}

/// The cluster's domain is not always cluster.local, so it is left to the pod's search path.
fn url(cluster: &Object<BrokerCluster>, host: &str) -> String {
    format!("mqtt://{host}.{}.svc:{MQTT_PORT}", namespace(cluster))
}

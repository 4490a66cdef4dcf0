//! A broker's two Services, and the addresses that they give it.

use k8s_openapi::api::core::v1::{Service, ServicePort, ServiceSpec};
use kube::ResourceExt;

use super::{Broker, BrokerCluster};
use crate::handle::namespace;
use crate::resource::Object;

pub(super) fn headless_name(cluster: &Object<BrokerCluster>) -> String {
    format!("{}-nodes", cluster.name_any())
}

/// Names each node, so that generators reach it with no proxy in between.
pub(super) fn headless(cluster: &Object<BrokerCluster>, broker: &Broker) -> Service {
    let spec = ServiceSpec {
        cluster_ip: Some("None".into()),
        // A node too busy for its probe must keep its name.
        publish_not_ready_addresses: Some(true),
        ..ServiceSpec::default()
    };
    build(cluster, broker, headless_name(cluster), spec)
}

/// One address for any other client.
pub(super) fn client(cluster: &Object<BrokerCluster>, broker: &Broker) -> Service {
    build(cluster, broker, cluster.name_any(), ServiceSpec::default())
}

fn build(
    cluster: &Object<BrokerCluster>,
    broker: &Broker,
    name: String,
    spec: ServiceSpec,
) -> Service {
    let ports = broker.client_ports().into_iter().map(|(name, port, protocol)| ServicePort {
        protocol,
        name: Some(name),
        port: port.into(),
        ..ServicePort::default()
    });
    let (selector, ports) = (Some(cluster.child_labels()), Some(ports.collect()));
    let spec = Some(ServiceSpec { selector, ports, ..spec });
    Service { metadata: cluster.child_named(name), spec, status: None }
}

/// The cluster's domain is not always cluster.local, so it is left to the pod's search path.
pub(super) fn host(cluster: &Object<BrokerCluster>, service: &str) -> String {
    format!("{service}.{}.svc", namespace(cluster))
}

pub(super) fn node_host(cluster: &Object<BrokerCluster>, node: u16) -> String {
    format!("{}-{node}.{}", cluster.name_any(), host(cluster, &headless_name(cluster)))
}

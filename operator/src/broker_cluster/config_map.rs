//! The ConfigMap with a broker's configuration files.

use k8s_openapi::api::core::v1::ConfigMap;
use kube::ResourceExt;

use super::engine::Node;
use super::{Broker, BrokerCluster, service};
use crate::resource::Object;

pub(super) fn name(cluster: &Object<BrokerCluster>) -> String {
    format!("{}-config", cluster.name_any())
}

/// `peers` is not among the node's own files, so that scaling restarts no node.
pub(super) fn build(cluster: &Object<BrokerCluster>, broker: &Broker, node: &Node) -> ConfigMap {
    let mut files = node.files.clone();
    let peers = (0..broker.replicas).map(|node| service::node_host(cluster, node) + "\n");
    files.insert("peers".into(), peers.collect());
    ConfigMap {
        metadata: cluster.child_named(name(cluster)),
        data: Some(files),
        ..ConfigMap::default()
    }
}

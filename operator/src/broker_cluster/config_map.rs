//! The ConfigMap with a broker's configuration files.

use k8s_openapi::api::core::v1::ConfigMap;
use kube::ResourceExt;

use super::BrokerCluster;
use super::engine::Node;
use crate::resource::Object;

pub(super) fn name(cluster: &Object<BrokerCluster>) -> String {
    format!("{}-config", cluster.name_any())
}

pub(super) fn build(cluster: &Object<BrokerCluster>, node: &Node) -> ConfigMap {
    ConfigMap {
        metadata: cluster.child_named(name(cluster)),
        data: (!node.files.is_empty()).then(|| node.files.clone()),
        ..ConfigMap::default()
    }
}

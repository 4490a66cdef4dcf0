//! What a node has mounted: its configuration, Secrets, data and scratch space.

use k8s_openapi::api::core::v1::{
    ConfigMapVolumeSource, EmptyDirVolumeSource, PersistentVolumeClaim, PersistentVolumeClaimSpec,
    SecretVolumeSource, Volume, VolumeMount, VolumeResourceRequirements,
};
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use kube::ResourceExt;

use super::engine::{CONFIG, Node};
use super::{Broker, BrokerCluster, config_map, secrets};
use crate::resource::Object;

const DATA: &str = "data";
/// The size as it was written. The API server rewrites the one in the claim's request.
const SIZE_ANNOTATION: &str = "throng.dev/size";

pub(super) fn build(
    cluster: &Object<BrokerCluster>,
    broker: &Broker,
    node: &Node,
) -> (Vec<Volume>, Vec<VolumeMount>) {
    let named = |name: &str| Volume { name: name.into(), ..Volume::default() };
    let empty =
        |name: &str| Volume { empty_dir: Some(EmptyDirVolumeSource::default()), ..named(name) };
    let mount = |name: &str, path: &str| VolumeMount {
        name: name.into(),
        mount_path: path.into(),
        ..VolumeMount::default()
    };
    let files = ConfigMapVolumeSource { name: config_map::name(cluster), ..Default::default() };
    let mut volumes = vec![Volume { config_map: Some(files), ..named("config") }, empty("tmp")];
    let mut mounts = vec![mount("config", CONFIG), mount("tmp", "/tmp")];
    if let Some((file, path)) = node.placed_file {
        mounts.push(VolumeMount { sub_path: Some(file.into()), ..mount("config", path) });
    }
    if let Some(folder) = node.data_folder {
        volumes.extend(broker.storage.is_none().then(|| empty(DATA)));
        mounts.push(mount(DATA, folder));
    }
    for (position, folder) in node.scratch_folders.iter().enumerate() {
        let name = format!("scratch-{position}");
        volumes.push(empty(&name));
        mounts.push(mount(&name, folder));
    }
    for secret in secrets::mounted(broker) {
        let source =
            SecretVolumeSource { secret_name: Some(secret.name.into()), ..Default::default() };
        volumes.push(Volume { secret: Some(source), ..named(secret.field) });
        mounts.push(mount(secret.field, secret.folder));
    }
    (volumes, mounts)
}

pub(super) fn claim(broker: &Broker) -> Option<PersistentVolumeClaim> {
    let storage = broker.storage.as_ref()?;
    let requests = Some([("storage".into(), Quantity(storage.size.clone()))].into());
    Some(PersistentVolumeClaim {
        metadata: ObjectMeta {
            name: Some(DATA.into()),
            annotations: Some([(SIZE_ANNOTATION.into(), storage.size.clone())].into()),
            ..ObjectMeta::default()
        },
        spec: Some(PersistentVolumeClaimSpec {
            access_modes: Some(vec!["ReadWriteOnce".into()]),
            storage_class_name: storage.storage_class_name.clone(),
            resources: Some(VolumeResourceRequirements { requests, limits: None }),
            ..PersistentVolumeClaimSpec::default()
        }),
        status: None,
    })
}

/// A claim's size and class.
pub(super) fn terms(claim: &PersistentVolumeClaim) -> [Option<&String>; 2] {
    let class = claim.spec.as_ref().and_then(|spec| spec.storage_class_name.as_ref());
    [claim.annotations().get(SIZE_ANNOTATION), class]
}

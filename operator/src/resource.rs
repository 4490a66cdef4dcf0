//! Our resources as they are read from the API server.
//!
//! One object that fails to deserialise breaks the whole watch that it is in. So the spec stays
//! text until that object's own turn, and of the metadata only what is needed is read.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::marker::PhantomData;

use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ObjectMeta, OwnerReference, Time};
use kube::{Resource, ResourceExt};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;
use throng_model::Problems;

use crate::crd::Column;

pub(crate) const GROUP: &str = "throng.dev";
pub(crate) const VERSION: &str = "v1alpha1";

/// `status.observedGeneration` until the operator has seen an object. With none, Flux would take
/// a new object for healthy.
pub(crate) const UNOBSERVED: i64 = -1;

pub(crate) trait Kind: Debug + Clone + Send + Sync + 'static {
    const NAME: &str;
    const PLURAL: &str;
    const DESCRIPTION: &str;
    /// The label by which its children name it.
    const LABEL: &str;
    const COLUMNS: &[Column];
    /// Whether `kubectl scale` sets its `spec.replicas`.
    const SCALES: bool = false;
    type Spec: JsonSchema;
    type Status: JsonSchema + Serialize + DeserializeOwned + Default + PartialEq + Sync;
}

#[derive(Debug, Clone, Deserialize)]
#[serde(bound = "")]
pub(crate) struct Object<K> {
    #[serde(deserialize_with = "needed_metadata")]
    pub(crate) metadata: ObjectMeta,
    spec: Option<Box<RawValue>>,
    #[serde(default)]
    pub(crate) status: Value,
    #[serde(skip)]
    of_kind: PhantomData<K>,
}

impl<K: Kind> Object<K> {
    pub(crate) fn spec(&self) -> Result<Value, Problems> {
        serde_json::from_str(self.spec.as_deref().map_or("{}", RawValue::get))
            .map_err(|error| Problems::one("spec", format!("cannot be read: {error}")))
    }

    pub(crate) fn status(&self) -> serde_json::Result<K::Status> {
        Ok(Option::deserialize(&self.status)?.unwrap_or_default())
    }

    pub(crate) fn generation(&self) -> i64 {
        self.metadata.generation.unwrap_or(0)
    }

    pub(crate) fn is_being_deleted(&self) -> bool {
        self.metadata.deletion_timestamp.is_some()
    }

    pub(crate) fn owns(&self, child: &impl ResourceExt) -> bool {
        child.owner_references().iter().any(|owner| Some(&owner.uid) == self.metadata.uid.as_ref())
    }

    /// The metadata of an object that goes when this one does.
    pub(crate) fn child(&self, name: String, labels: BTreeMap<String, String>) -> ObjectMeta {
        let owner = (self.controller_owner_ref(&()))
            .map(|owner| OwnerReference { block_owner_deletion: Some(true), ..owner });
        ObjectMeta {
            name: Some(name),
            namespace: self.namespace(),
            labels: Some(labels),
            owner_references: owner.map(|owner| vec![owner]),
            ..ObjectMeta::default()
        }
    }
}

impl<K: Kind> Resource for Object<K> {
    type DynamicType = ();
    type Scope = NamespaceResourceScope;

    fn kind((): &()) -> Cow<'_, str> {
        K::NAME.into()
    }

    fn group((): &()) -> Cow<'_, str> {
        GROUP.into()
    }

    fn version((): &()) -> Cow<'_, str> {
        VERSION.into()
    }

    fn plural((): &()) -> Cow<'_, str> {
        K::PLURAL.into()
    }

    fn meta(&self) -> &ObjectMeta {
        &self.metadata
    }

    fn meta_mut(&mut self) -> &mut ObjectMeta {
        &mut self.metadata
    }
}

/// Leaves out `managedFields` above all, which nests as deeply as the spec does.
fn needed_metadata<'de, D: Deserializer<'de>>(deserializer: D) -> Result<ObjectMeta, D::Error> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Needed {
        name: Option<String>,
        namespace: Option<String>,
        uid: Option<String>,
        resource_version: Option<String>,
        generation: Option<i64>,
        deletion_timestamp: Option<Time>,
        annotations: Option<BTreeMap<String, String>>,
    }
    let needed = Needed::deserialize(deserializer)?;
    Ok(ObjectMeta {
        name: needed.name,
        namespace: needed.namespace,
        uid: needed.uid,
        resource_version: needed.resource_version,
        generation: needed.generation,
        deletion_timestamp: needed.deletion_timestamp,
        annotations: needed.annotations,
        ..ObjectMeta::default()
    })
}

#[cfg(test)]
mod tests {
    use kube::core::WatchEvent;

    use super::*;
    use crate::load_test::LoadTest;

    #[test]
    fn a_spec_too_deep_to_parse_fails_by_itself_and_not_in_the_watch() {
        let deep = format!("{}1{}", r#"{"a":"#.repeat(200), "}".repeat(200));
        let metadata = format!(r#"{{"name":"deep","managedFields":[{{"fieldsV1":{deep}}}]}}"#);
        let event =
            format!(r#"{{"type":"ADDED","object":{{"metadata":{metadata},"spec":{deep}}}}}"#);
        let event: WatchEvent<Object<LoadTest>> = serde_json::from_str(&event).unwrap();
        let WatchEvent::Added(object) = event else { panic!("{event:?}") };
        assert!(object.spec().unwrap_err().to_string().starts_with("spec: cannot be read"));
        assert_eq!(object.status().unwrap().observed_generation, UNOBSERVED);
    }

    #[test]
    fn the_api_version_is_the_public_one() {
        assert_eq!(Object::<LoadTest>::api_version(&()), crate::API_VERSION);
    }
}

//! One resource together with the client: its children, its status and its events.

use std::fmt::Debug;
use std::ops::Deref;
use std::time::Duration;

use k8s_openapi::NamespaceResourceScope;
use kube::api::{DeleteParams, Patch, PatchParams, PostParams};
use kube::runtime::events::{Event, EventType, Recorder};
use kube::{Api, Client, Resource, ResourceExt};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::API_VERSION;
use crate::conditions::{Cause, clip};
use crate::error::Result;
use crate::metrics;
use crate::resource::{Kind, Object};

const MANAGER: &str = "throng-operator";
/// The API server refuses a longer one.
const LONGEST_NOTE: usize = 1024;
const EVENT_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) trait Namespaced:
    Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug + DeserializeOwned
{
}

impl<T> Namespaced for T where
    T: Resource<DynamicType = (), Scope = NamespaceResourceScope>
        + Clone
        + Debug
        + DeserializeOwned
{
}

pub(crate) struct Handle<K> {
    client: Client,
    object: Object<K>,
}

impl<K: Kind> Handle<K> {
    /// Reads the object afresh, since the cache may not hold our own last write yet.
    /// Gives nothing for one that is gone or going.
    pub(crate) async fn fetch(client: &Client, cached: &Object<K>) -> Result<Option<Self>> {
        let api = Api::<Object<K>>::namespaced(client.clone(), &namespace(cached));
        let object = api.get_opt(&cached.name_any()).await?;
        let object = object.filter(|object| !object.is_being_deleted());
        Ok(object.map(|object| Self { client: client.clone(), object }))
    }

    /// Nothing outside the resource's own namespace is ever reached.
    pub(crate) fn api<T: Namespaced>(&self) -> Api<T> {
        Api::namespaced(self.client.clone(), &namespace(&self.object))
    }

    pub(crate) async fn apply<T: Namespaced + Serialize>(&self, child: &T) -> Result<T> {
        let params = PatchParams::apply(MANAGER).force();
        Ok(self.api().patch(&child.name_any(), &params, &Patch::Apply(child)).await?)
    }

    /// Leaves one that exists already as it is.
    pub(crate) async fn create<T: Namespaced + Serialize>(&self, child: &T) -> Result<()> {
        match self.api().create(&PostParams::default(), child).await {
            Err(kube::Error::Api(status)) if status.is_already_exists() => Ok(()),
            outcome => Ok(outcome.map(drop)?),
        }
    }

    pub(crate) async fn delete<T: Namespaced>(&self, name: &str) -> Result<()> {
        match self.api::<T>().delete(name, &DeleteParams::default()).await {
            Err(kube::Error::Api(status)) if status.is_not_found() => Ok(()),
            outcome => Ok(outcome.map(drop)?),
        }
    }

    /// Writes the status if it differs, and fails if the object has changed since it was read.
    pub(crate) async fn store(&mut self, status: &K::Status) -> Result<()> {
        if self.status().is_ok_and(|stored| stored == *status) {
            return Ok(());
        }
        let name = self.name_any();
        let patch = Patch::Apply(json!({
            "apiVersion": API_VERSION,
            "kind": K::NAME,
            "metadata": {"name": name, "resourceVersion": self.resource_version()},
            "status": status,
        }));
        let params = PatchParams::apply(MANAGER).force();
        self.object = self.api().patch_status(&name, &params, &patch).await?;
        metrics::status_written(K::NAME);
        Ok(())
    }

    /// Logs and publishes an event. That is done on the side, so that it never delays a phase.
    pub(crate) fn announce(&self, type_: EventType, cause: Cause) {
        let Cause { reason, message } = cause;
        tracing::info!(reason, "{message}");
        let note = Some(clip(&message, LONGEST_NOTE));
        let event = Event { type_, reason, note, action: "Reconcile".into(), secondary: None };
        // A recorder that is kept folds repeats by reason, and would show an earlier run's note.
        let recorder = Recorder::new(self.client.clone(), MANAGER.into());
        let subject = self.object_ref(&());
        tokio::spawn(async move {
            let publishing = recorder.publish(&event, &subject);
            if let Ok(Err(error)) = tokio::time::timeout(EVENT_TIMEOUT, publishing).await {
                tracing::warn!(%error, "an event was not published");
            }
        });
    }
}

impl<K> Deref for Handle<K> {
    type Target = Object<K>;

    fn deref(&self) -> &Object<K> {
        &self.object
    }
}

pub(crate) fn namespace<K: Kind>(object: &Object<K>) -> String {
    object.namespace().unwrap_or_default()
}

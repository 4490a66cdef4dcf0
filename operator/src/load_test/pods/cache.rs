//! The generator pods of all tests. A run looks at its own every second.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futures::StreamExt;
use k8s_openapi::api::core::v1::Pod;
use kube::runtime::reflector::{self, ObjectRef, Store};
use kube::runtime::{WatchStreamExt, watcher};
use kube::{Api, ResourceExt};

use super::{TARGET_LABEL, may_load};
use crate::conditions::Cause;
use crate::load_test::CONTAINER;
use crate::names::{self, LOAD_TEST_LABEL};
use crate::pod::{Health, health};

const REMEMBERED_EVICTIONS: usize = 256;

/// An evicted pod can be gone between two rounds, and only its last state says why.
#[derive(Clone, Default)]
struct Evictions(Arc<Mutex<VecDeque<Eviction>>>);

type Eviction = (ObjectRef<Pod>, Cause);

impl Evictions {
    fn note(&self, pod: &Pod) {
        if let Health::Ended(cause) = health(pod, CONTAINER)
            && cause.reason == "Evicted"
        {
            let mut latest = self.latest();
            latest.push_front((ObjectRef::from_obj(pod), cause));
            latest.truncate(REMEMBERED_EVICTIONS);
        }
    }

    fn latest(&self) -> MutexGuard<'_, VecDeque<Eviction>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) struct PodCache {
    pods: Store<Pod>,
    evictions: Evictions,
}

impl PodCache {
    /// The future keeps the cache up to date.
    pub(crate) fn watch(api: Api<Pod>) -> (Self, impl Future<Output = ()>) {
        let (pods, writer) = reflector::store();
        let cache = Self { pods, evictions: Evictions::default() };
        let evictions = cache.evictions.clone();
        let ours = watcher::Config::default().labels(&names::kind_selector(LOAD_TEST_LABEL));
        let events = watcher(api, ours).default_backoff().modify(|pod| {
            pod.spec = None;
            pod.metadata.managed_fields = None;
        });
        let events = events.inspect(move |event| match event {
            Ok(watcher::Event::Delete(pod)) => evictions.note(pod),
            Ok(_) => {}
            Err(error) => {
                tracing::warn!(%error, "the watch on generator pods failed; trying again")
            }
        });
        (cache, events.reflect(writer).for_each(|_| std::future::ready(())))
    }

    pub(crate) async fn filled(&self) {
        // It fails only if the watch has ended, and that ends the controller too.
        let _ = self.pods.wait_until_ready().await;
    }

    pub(super) fn get(&self, namespace: &str, name: &str) -> Option<Arc<Pod>> {
        self.pods.get(&ObjectRef::new(name).within(namespace))
    }

    pub(super) fn eviction(&self, namespace: &str, name: &str) -> Option<Cause> {
        let wanted = ObjectRef::new(name).within(namespace);
        self.evictions.latest().iter().find(|(pod, _)| *pod == wanted).map(|(_, why)| why.clone())
    }

    /// The name of a pod that may have clients on a BrokerCluster.
    pub(crate) fn loading(&self, namespace: &str, broker: &str) -> Option<String> {
        let pods = self.pods.state_filter(|pod| {
            pod.metadata.namespace.as_deref() == Some(namespace)
                && pod.labels().get(TARGET_LABEL).is_some_and(|target| target == broker)
                && may_load(pod)
        });
        pods.iter().map(|pod| pod.name_any()).min()
    }
}

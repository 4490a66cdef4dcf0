//! A run's generator pods: their creation, where they are, and their removal.

mod cache;
mod places;
mod template;

use futures::future::{join_all, try_join_all};
use k8s_openapi::api::core::v1::{ContainerStatus, Pod};
use kube::ResourceExt;
use kube::api::ListParams;
use throng_model::Plan;

pub(super) use cache::PodCache;
pub(super) use places::Place;

use super::validate::Valid;
use super::{CONTAINER, LoadTest};
use crate::Settings;
use crate::conditions::{Cause, now};
use crate::error::Result;
use crate::handle::{Handle, namespace};
use crate::resource::Object;

const PORT: u16 = 8080;
/// Names the BrokerCluster that a pod loads.
const TARGET_LABEL: &str = "throng.dev/target";
/// How many pods are created or deleted at once, and how many are created between two rounds.
const BATCH: usize = 10;
const CREATED_PER_ROUND: usize = 100;

/// The pods of one run.
pub(super) struct Generators {
    pattern: Pod,
    names: Vec<String>,
}

impl Generators {
    pub(super) fn new(
        test: &Object<LoadTest>,
        run: &str,
        valid: &Valid,
        plan: &Plan,
        settings: &Settings,
    ) -> Self {
        Self {
            pattern: template::pod(test, run, valid, plan, settings),
            names: (0..plan.workers).map(|index| format!("{run}-{index}")).collect(),
        }
    }

    /// Where each worker is. While the run is `starting`, missing pods are created.
    pub(super) async fn locate(
        &self,
        test: &Handle<LoadTest>,
        cache: &PodCache,
        starting: bool,
    ) -> Vec<Place> {
        let namespace = namespace(test);
        let found: Vec<_> = self.names.iter().map(|name| cache.get(&namespace, name)).collect();
        let missing = self.names.iter().zip(&found).filter(|(_, pod)| pod.is_none());
        let missing: Vec<&String> = missing.map(|(name, _)| name).take(CREATED_PER_ROUND).collect();
        let failure = if starting { self.create(test, &missing).await.err() } else { None };
        let located = self.names.iter().zip(found).map(|(name, pod)| match pod {
            Some(pod) => Place::of(&pod),
            None if starting => Place::not_created(name, failure.as_ref()),
            None => Place::ended(
                (cache.eviction(&namespace, name))
                    .unwrap_or_else(|| Cause::new("Deleted", format!("pod {name} was deleted"))),
            ),
        });
        located.collect()
    }

    async fn create(&self, test: &Handle<LoadTest>, names: &[&String]) -> Result<()> {
        for batch in names.chunks(BATCH) {
            // All are awaited, so that none appears after the run has been cleared away.
            let creating = batch.iter().map(|name| self.create_one(test, name));
            join_all(creating).await.into_iter().collect::<Result<()>>()?;
        }
        Ok(())
    }

    /// Created and not applied, since a pod cannot be changed. The cache may lag behind us.
    async fn create_one(&self, test: &Handle<LoadTest>, name: &str) -> Result<()> {
        let mut pod = self.pattern.clone();
        pod.metadata.name = Some(name.into());
        test.create(&pod).await
    }
}

fn worker_status(pod: &Pod) -> Option<&ContainerStatus> {
    let containers = pod.status.as_ref()?.container_statuses.as_ref()?;
    containers.iter().find(|container| container.name == CONTAINER)
}

/// Not by the pod's phase alone: it lags behind the worker's end, and a sidecar holds it at Running.
fn has_ended(pod: &Pod) -> bool {
    let state = worker_status(pod).and_then(|worker| worker.state.as_ref());
    state.is_some_and(|state| state.terminated.is_some())
        || pod.status.as_ref().is_some_and(|status| status.phase.as_deref() == Some("Failed"))
}

/// A pod that outlasts its grace period is on a dead node, or held by a finalizer.
fn may_load(pod: &Pod) -> bool {
    !has_ended(pod) && pod.metadata.deletion_timestamp.as_ref().is_none_or(|end| *end >= now())
}

/// Deletes the pods of all runs, and gives whether any may still have clients.
pub(super) async fn delete_all(test: &Handle<LoadTest>) -> Result<bool> {
    let pods = list(test).await?;
    delete(test, pods.iter().collect()).await?;
    Ok(pods.iter().any(may_load))
}

/// Deletes the pods of a finished run, and gives whether a failed one was kept for its log.
pub(super) async fn clear_away(test: &Handle<LoadTest>, keep_failed: bool) -> Result<bool> {
    let pods = list(test).await?;
    let (kept, going): (Vec<_>, _) = pods.iter().partition(|pod| keep_failed && has_ended(pod));
    delete(test, going).await?;
    Ok(!kept.is_empty())
}

/// The cache may lack the newest.
async fn list(test: &Handle<LoadTest>) -> Result<Vec<Pod>> {
    Ok(test.api::<Pod>().list(&ListParams::default().labels(&test.selector())).await?.items)
}

async fn delete(test: &Handle<LoadTest>, pods: Vec<&Pod>) -> Result<()> {
    let staying = pods.into_iter().filter(|pod| pod.metadata.deletion_timestamp.is_none());
    let names: Vec<String> = staying.map(ResourceExt::name_any).collect();
    for batch in names.chunks(BATCH) {
        try_join_all(batch.iter().map(|name| test.delete::<Pod>(name))).await?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::testing::{from_json, object};

    #[test]
    fn each_run_has_pods_of_its_own_whose_names_are_host_names() {
        let mut test = object::<LoadTest>(json!({}));
        test.metadata.name = Some("long".repeat(60));
        assert_ne!(test.run_name(1, 0), test.run_name(2, 0));
        assert_ne!(test.run_name(1, 0), test.run_name(1, 1));
        assert!(format!("{}-1999", test.run_name(1, 0)).len() <= 63);
    }

    #[test]
    fn a_pod_may_load_until_its_worker_ends_or_its_grace_period_does() {
        let may = |deadline: Value, state: Value| {
            may_load(&from_json(json!({
                "metadata": {"deletionTimestamp": deadline},
                "status": {"containerStatuses": [{"name": "worker", "state": state}]},
            })))
        };
        let running = || json!({"running": {}});
        assert!(may(Value::Null, running()) && may(json!("2999-01-01T00:00:00Z"), running()));
        assert!(!may(json!("2001-01-01T00:00:00Z"), running()));
        assert!(!may(Value::Null, json!({"terminated": {"exitCode": 137}})));
    }
}

//! A run's generator pods: what they look like, where they are, and their removal.

use std::net::SocketAddr;
use std::sync::Arc;

use futures::StreamExt;
use futures::future::{join_all, try_join_all};
use k8s_openapi::api::core::v1::{Container, HTTPGetAction, Pod, PodSpec, PodTemplateSpec, Probe};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use kube::api::{ListParams, PostParams};
use kube::runtime::reflector::{self, ObjectRef, Store};
use kube::runtime::{WatchStreamExt, watcher};
use kube::{Api, ResourceExt};
use throng_loadgen::Whereabouts;
use throng_model::Plan;

use super::{CONTAINER, LoadTest, token};
use crate::Settings;
use crate::error::{Error, Result};
use crate::handle::{Handle, namespace};
use crate::names::{self, LOAD_TEST_LABEL};
use crate::pod::{self, Health, Overlay, health};
use crate::resource::Object;

const PORT: u16 = 8080;
/// How many pods are created or deleted at once, and how many are created between two rounds.
const BATCH: usize = 10;
const CREATED_PER_ROUND: usize = 100;

/// The generator pods of all tests. A run looks at its own every second.
pub(super) struct PodCache(Store<Pod>);

impl PodCache {
    /// The future keeps the cache up to date.
    pub(super) fn watch(api: Api<Pod>) -> (Self, impl Future<Output = ()>) {
        let (store, writer) = reflector::store();
        let ours = watcher::Config::default().labels(&names::kind_selector(LOAD_TEST_LABEL));
        let events = watcher(api, ours).default_backoff().modify(|pod| {
            pod.spec = None;
            pod.metadata.managed_fields = None;
        });
        let watching = events.reflect(writer).for_each(|event| {
            if let Err(error) = event {
                tracing::warn!(%error, "the watch on generator pods failed; trying again");
            }
            std::future::ready(())
        });
        (Self(store), watching)
    }

    pub(super) async fn filled(&self) {
        // It fails only if the watch has ended, and that ends the controller too.
        let _ = self.0.wait_until_ready().await;
    }

    fn get(&self, namespace: &str, name: &str) -> Option<Arc<Pod>> {
        self.0.get(&ObjectRef::new(name).within(namespace))
    }
}

/// The pods of one run. They differ only in name: a worker learns its part from the coordinator.
pub(super) struct Generators {
    pattern: Pod,
    names: Vec<String>,
}

impl Generators {
    pub(super) fn new(
        test: &Object<LoadTest>,
        overlay: &Overlay,
        plan: &Plan,
        settings: &Settings,
    ) -> Self {
        let run = test.run_name();
        let ours = PodTemplateSpec {
            metadata: Some(test.child_named(run.clone())),
            spec: Some(pod::restricted(container(test, settings), None)),
        };
        let requests = [
            ("cpu", format!("{}m", plan.resources.cpu_millis)),
            ("memory", format!("{}Mi", plan.resources.memory_bytes >> 20)),
        ];
        let PodTemplateSpec { metadata, spec } = overlay.lay_over(ours, requests);
        // A restarted worker has lost its counts, and the restart would hide the cause.
        let spec = spec.map(|spec| PodSpec { restart_policy: Some("Never".into()), ..spec });
        Self {
            pattern: Pod { metadata: metadata.unwrap_or_default(), spec, status: None },
            names: (0..plan.workers).map(|index| format!("{run}-{index}")).collect(),
        }
    }

    /// Where each worker is. While the run is `starting`, missing pods are created.
    pub(super) async fn locate(
        &self,
        test: &Handle<LoadTest>,
        cache: &PodCache,
        starting: bool,
    ) -> Vec<Whereabouts> {
        let namespace = namespace(test);
        let found: Vec<_> = self.names.iter().map(|name| cache.get(&namespace, name)).collect();
        let missing = self.names.iter().zip(&found).filter(|(_, pod)| pod.is_none());
        let missing: Vec<&String> = missing.map(|(name, _)| name).take(CREATED_PER_ROUND).collect();
        let failure = if starting { self.create(test, &missing).await.err() } else { None };
        let located = self.names.iter().zip(found).map(|(name, pod)| match pod {
            Some(pod) => whereabouts(&pod),
            None if starting => not_created(name, failure.as_ref()),
            None => Whereabouts::Gone(format!("pod {name} was deleted")),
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
        match test.api().create(&PostParams::default(), &pod).await {
            Err(kube::Error::Api(status)) if status.is_already_exists() => Ok(()),
            outcome => Ok(outcome.map(drop)?),
        }
    }
}

fn container(test: &Object<LoadTest>, settings: &Settings) -> Container {
    let health = HTTPGetAction {
        path: Some("/healthz".into()),
        port: IntOrString::Int(PORT.into()),
        ..HTTPGetAction::default()
    };
    Container {
        name: CONTAINER.into(),
        image: Some(settings.image.clone()),
        image_pull_policy: settings.image_pull_policy.clone(),
        args: Some(vec!["worker".into(), "--listen".into(), format!("0.0.0.0:{PORT}")]),
        env: Some(vec![token::variable(test)]),
        ports: Some(vec![pod::port("http", PORT)]),
        readiness_probe: Some(Probe {
            http_get: Some(health),
            timeout_seconds: Some(5),
            ..Probe::default()
        }),
        ..Container::default()
    }
}

fn whereabouts(pod: &Pod) -> Whereabouts {
    match health(pod, CONTAINER) {
        Health::Running(address) => Whereabouts::At(SocketAddr::new(address, PORT)),
        Health::Starting(cause) | Health::Stuck(cause) => Whereabouts::Pending(cause.message),
        Health::Ended(cause) => Whereabouts::Gone(cause.message),
    }
}

fn not_created(name: &str, failure: Option<&Error>) -> Whereabouts {
    let Some(error) = failure else {
        return Whereabouts::Pending(format!("pod {name} is being created"));
    };
    let why = error.refusal().map_or_else(|| error.to_string(), str::to_owned);
    let why = format!("its pod could not be created: {why}");
    if error.is_final() { Whereabouts::Gone(why) } else { Whereabouts::Pending(why) }
}

/// Deletes the pods of all runs, and gives whether any is left. The cache may lack the newest.
pub(super) async fn delete_all(test: &Handle<LoadTest>) -> Result<bool> {
    let ours = ListParams::default().labels(&test.selector());
    let pods = test.api::<Pod>().list_metadata(&ours).await?.items;
    let staying = pods.iter().filter(|pod| pod.metadata.deletion_timestamp.is_none());
    delete(test, staying.map(ResourceExt::name_any).collect()).await?;
    Ok(!pods.is_empty())
}

/// Pods that failed stay for their logs, until the next run.
pub(super) async fn delete_unless_failed(test: &Handle<LoadTest>) -> Result<()> {
    let ours = ListParams::default().labels(&test.selector());
    let pods = test.api::<Pod>().list(&ours).await?.items;
    // Not by the pod's phase: it lags behind the worker's end, and a sidecar holds it at Running.
    let live = pods.iter().filter(|pod| !matches!(health(pod, CONTAINER), Health::Ended(_)));
    delete(test, live.map(ResourceExt::name_any).collect()).await
}

async fn delete(test: &Handle<LoadTest>, names: Vec<String>) -> Result<()> {
    for batch in names.chunks(BATCH) {
        try_join_all(batch.iter().map(|name| test.delete::<Pod>(name))).await?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use kube::core::Status;
    use serde_json::{Value, json};

    use super::*;
    use crate::load_test::validate::validate;
    use crate::testing::{fleet, object, settings};

    fn generators(test: &Object<LoadTest>) -> Generators {
        let valid = validate(test).unwrap();
        Generators::new(test, &valid.overlay, &valid.plan(1, None), &settings())
    }

    fn pod(spec: Value) -> Value {
        json!(generators(&object(fleet(spec))).pattern)
    }

    #[test]
    fn requests_come_from_the_plan_unless_the_spec_has_its_own() {
        let requests = |spec| pod(spec)["spec"]["containers"][0]["resources"]["requests"].take();
        assert_eq!(requests(json!({})), json!({"cpu": "50m", "memory": "33Mi"}));
        assert_eq!(
            requests(json!({"resources": {"requests": {"cpu": 2}}})),
            json!({"cpu": "2", "memory": "33Mi"})
        );
    }

    #[test]
    fn a_template_cannot_make_a_worker_restart_or_leave_its_owner() {
        let pod = pod(json!({"podTemplate": {
            "metadata": {"labels": {LOAD_TEST_LABEL: "other"}},
            "spec": {"restartPolicy": "Always"},
        }}));
        assert_eq!(pod["spec"]["restartPolicy"], "Never");
        assert_eq!(pod["metadata"]["labels"][LOAD_TEST_LABEL], "plant");
        assert_eq!(pod["metadata"]["ownerReferences"].as_array().unwrap().len(), 1);
    }

    #[test]
    fn each_run_has_pods_of_its_own_whose_names_are_host_names() {
        let mut test = object(fleet(json!({"replicas": 2})));
        test.metadata.name = Some("long".repeat(60));
        let first = generators(&test).names;
        test.metadata.generation = Some(2);
        let second = generators(&test).names;
        assert_eq!((first.len(), second.len()), (2, 2));
        assert!(first.iter().all(|name| name.len() + "999".len() <= 63 && !second.contains(name)));
    }

    #[test]
    fn a_quota_is_waited_for_and_an_invalid_pod_is_not() {
        let after = |code, message| {
            let status = Status::failure(message, "").with_code(code).boxed();
            not_created("p", Some(&kube::Error::Api(status).into()))
        };
        let why = |message| format!("its pod could not be created: {message}");
        assert_eq!(after(403, "exceeded quota"), Whereabouts::Pending(why("exceeded quota")));
        assert_eq!(after(422, "is invalid"), Whereabouts::Gone(why("is invalid")));
    }
}

//! The BrokerCluster controller: validate, apply the children, report on them.

mod changes;
mod config_map;
mod engine;
mod images;
mod meter;
mod own_image;
mod secrets;
mod service;
mod spec;
mod stateful_set;
mod status;
mod volumes;

use std::time::Duration;

use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::{ConfigMap, Pod, Service};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use kube::api::{DeleteParams, ListParams, PostParams};
use kube::runtime::controller::{Action, Controller};
use kube::runtime::events::EventType;
use kube::runtime::reflector::ObjectRef;
use kube::runtime::watcher;
use kube::{Client, ResourceExt};

use changes::Change;
pub(crate) use engine::{Lack, Limits};
pub use images::EngineImages;
pub(crate) use spec::Broker;
pub(crate) use status::is_ready;
use status::{BrokerClusterStatus, Observation};

use crate::Settings;
use crate::conditions::{Cause, Readiness, now};
use crate::crd::Column;
use crate::driver::{Reconciler, drive};
use crate::error::{Error, Result};
use crate::handle::{Handle, Namespaced};
use crate::names::{self, BROKER_CLUSTER_LABEL, Labels};
use crate::resource::{Kind, Object};
use crate::scope::Scope;

const CONTAINER: &str = "broker";
/// No watch tells when a quota is raised, or when an object that was in the way goes.
const RECHECK: Duration = Duration::from_secs(15);

#[derive(Debug, Clone)]
pub(crate) struct BrokerCluster;

impl Kind for BrokerCluster {
    const NAME: &str = "BrokerCluster";
    const PLURAL: &str = "brokerclusters";
    const DESCRIPTION: &str = "A broker for LoadTests to run against.";
    const LABEL: &str = BROKER_CLUSTER_LABEL;
    const COLUMNS: &[Column] = &[
        Column("Engine", "string", ".spec.engine"),
        Column("Phase", "string", ".status.phase"),
        Column("Ready", "integer", ".status.readyReplicas"),
        Column("URL", "string", ".status.url"),
    ];
    const SCALES: bool = true;
    type Spec = spec::BrokerClusterSpec;
    type Status = BrokerClusterStatus;
}

impl Object<BrokerCluster> {
    fn child_labels(&self) -> Labels {
        names::labels(BROKER_CLUSTER_LABEL, &self.name_any())
    }

    fn child_named(&self, name: String) -> ObjectMeta {
        self.child(name, self.child_labels())
    }
}

pub(crate) async fn control(scope: Scope, settings: Settings) {
    let ours = || watcher::Config::default().labels(&names::kind_selector(BROKER_CLUSTER_LABEL));
    let cluster_of = |pod: Pod| {
        Some(ObjectRef::new(pod.labels().get(BROKER_CLUSTER_LABEL)?).within(&pod.namespace()?))
    };
    let controller = Controller::new(scope.api(), watcher::Config::default())
        .owns(scope.api::<StatefulSet>(), ours())
        .owns(scope.api::<Service>(), ours())
        .owns(scope.api::<ConfigMap>(), ours())
        .watches(scope.api::<Pod>(), ours(), cluster_of);
    drive(controller, Context { client: scope.client, settings }).await;
}

struct Context {
    client: Client,
    settings: Settings,
}

impl Reconciler<BrokerCluster> for Context {
    async fn reconcile(&self, cached: &Object<BrokerCluster>) -> Result<Action> {
        let Some(mut cluster) = Handle::fetch(&self.client, cached).await? else {
            return Ok(Action::await_change());
        };
        let observation = match spec::validate(&cluster) {
            Ok(broker) => self.deploy(&cluster, &broker).await.or_else(|error| {
                let refusal = error.refusal().map(|why| Cause::new("Refused", why));
                refusal.map(Observation::stalled).ok_or(error)
            })?,
            Err(problems) => Observation::stalled(Cause::new("InvalidSpec", problems.to_string())),
        };
        let earlier = cluster.status().unwrap_or_default();
        let status = earlier.after(&observation, &cluster, &now());
        cluster.store(&status).await?;
        if status.is_news_since(&earlier) {
            let stalled = observation.readiness == Readiness::Stalled;
            let kind = if stalled { EventType::Warning } else { EventType::Normal };
            cluster.announce(kind, observation.cause);
        }
        Ok(match observation.readiness {
            Readiness::Ready => Action::await_change(),
            Readiness::Reconciling | Readiness::Stalled => Action::requeue(RECHECK),
        })
    }
}

impl Context {
    async fn deploy(
        &self,
        cluster: &Handle<BrokerCluster>,
        broker: &Broker,
    ) -> Result<Observation> {
        if let Some(cause) = secrets::fault(cluster, broker).await? {
            return Ok(Observation::stalled(cause));
        }
        let node = broker.engine.node(broker, &self.settings);
        let needs_cookie = node.needs_cookie;
        let config_map = config_map::build(cluster, broker, &node);
        let (headless, client) =
            (service::headless(cluster, broker), service::client(cluster, broker));
        let mut stateful_set = stateful_set::build(cluster, broker, node, &self.settings);
        let taken = tokio::try_join!(
            name_taken(cluster, &config_map),
            name_taken(cluster, &headless),
            name_taken(cluster, &client),
            name_taken(cluster, &stateful_set),
        )?;
        if let Some(cause) = taken.0.or(taken.1).or(taken.2).or(taken.3) {
            return Ok(Observation::stalled(cause));
        }
        let running = cluster.api::<StatefulSet>().get_opt(&cluster.name_any()).await?;
        match running.as_ref().map_or(Change::InPlace, |running| changes::needed(running, broker)) {
            Change::InPlace => {}
            Change::Refused(cause) => return Ok(Observation::stalled(cause)),
            Change::AwaitRemoval => return Ok(Observation::rebuilding()),
            Change::Rebuild => {
                // In the foreground, it stays until its last pod has gone.
                let (sets, name) = (cluster.api::<StatefulSet>(), cluster.name_any());
                sets.delete(&name, &DeleteParams::foreground()).await?;
                return Ok(Observation::rebuilding());
            }
        }
        if needs_cookie && let Some(cause) = secrets::ensure_cookie(cluster).await? {
            return Ok(Observation::stalled(cause));
        }
        let is_unchanged = cluster
            .status()
            .is_ok_and(|status| Some(status.observed_generation) == cluster.metadata.generation);
        if let Some(running) = running.filter(|_| is_unchanged)
            && let Some(earlier) =
                own_image::earlier_settings(&running, &stateful_set, &self.settings)
            && !own_image::is_unavailable(&earlier.image, &pods_of(cluster).await?)
        {
            let node = broker.engine.node(broker, &earlier);
            stateful_set = stateful_set::build(cluster, broker, node, &earlier);
        }
        cluster.apply(&config_map).await?;
        cluster.apply(&headless).await?;
        cluster.apply(&client).await?;
        let stateful_set = cluster.apply(&stateful_set).await?;
        let pods = pods_of(cluster).await?;
        for pod in changes::stranded(&stateful_set, &pods) {
            cluster.delete::<Pod>(&pod.name_any()).await?;
        }
        let mut observation = Observation::of(cluster, broker, &stateful_set, &pods);
        if observation.readiness == Readiness::Reconciling
            && pods.len() < broker.replicas.into()
            && let Some(cause) = pod_refusal(cluster, &stateful_set).await
        {
            observation.cause = cause;
        }
        Ok(observation)
    }
}

async fn pods_of(cluster: &Handle<BrokerCluster>) -> Result<Vec<Pod>> {
    let selector = names::selector(BROKER_CLUSTER_LABEL, &cluster.name_any());
    Ok(cluster.api::<Pod>().list(&ListParams::default().labels(&selector)).await?.items)
}

/// A StatefulSet's status does not say why a pod is missing, so one is tried. A refusal stalls
/// nothing, since a quota takes a moment to notice the pods that have gone.
async fn pod_refusal(cluster: &Handle<BrokerCluster>, set: &StatefulSet) -> Option<Cause> {
    let trial = PostParams { dry_run: true, ..PostParams::default() };
    let error =
        Error::from(cluster.api().create(&trial, &stateful_set::sample_pod(set)?).await.err()?);
    let (reason, why) = error.named_refusal()?;
    Some(Cause::new(reason, format!("The broker's pod cannot be created: {why}.")))
}

/// Applying would take over someone else's object of that name, and later delete it.
async fn name_taken<T: Namespaced>(
    cluster: &Handle<BrokerCluster>,
    child: &T,
) -> Result<Option<Cause>> {
    let name = child.name_any();
    let existing = cluster.api::<T>().get_metadata_opt(&name).await?;
    let foreign = existing.is_some_and(|existing| {
        child.labels().iter().any(|(key, ours)| existing.labels().get(key) != Some(ours))
    });
    let kind = T::kind(&());
    let message = format!("{kind} {name} belongs to something else; rename the BrokerCluster.");
    Ok(foreign.then(|| Cause::new("NameTaken", message)))
}

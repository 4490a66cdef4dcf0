//! Brings about the faults on a run's BrokerCluster, and sees when they are over.
//!
//! Every action can be repeated with no further effect, as it is after a restart of the operator.

use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use kube::api::{DeleteParams, Patch, PatchParams, Preconditions};
use kube::runtime::events::EventType;
use serde_json::{Value, json};
use throng_loadgen::{Coordinator, now};
use throng_model::{BrokerFault, Injection, Interruption, Micros, Problems, Scenario, Target};

use super::LoadTest;
use crate::broker_cluster::{Broker, BrokerCluster, is_ready};
use crate::conditions::Cause;
use crate::error::{Error, Result};
use crate::handle::{Handle, Namespaced};
use crate::resource::Object;

/// Not the controller's own name, whose next apply would undo the restart.
const MANAGER: &str = "throng-faults";
const RESTART_ANNOTATION: &str = "throng.dev/restarted-by";
/// The least there is. With none, the pod's successor could start while it still runs.
const KILL_GRACE_SECONDS: u32 = 1;

/// Refuses the faults that this broker cannot have, or that would change nothing.
pub(super) fn check(scenario: &Scenario, name: &str, mut spec: Value) -> Result<(), Problems> {
    let mut problems = Problems::default();
    for fault in &scenario.faults {
        let Some(action) = fault.on_broker() else { continue };
        let (path, nodes) = (format!("{}.{}", fault.path, fault.name()), spec["replicas"].as_u64());
        if let BrokerFault::KillPod { node } = *action
            && u64::from(node) >= nodes.unwrap_or(1)
        {
            let last = nodes.unwrap_or(1).saturating_sub(1);
            let message = format!("BrokerCluster {name} then has the nodes 0 to {last}; name one");
            problems.add(format!("{path}.node"), message);
        }
        let Some((field, value)) = change(action) else { continue };
        if spec[field] == value {
            let message = format!(
                "BrokerCluster {name} has that already, perhaps from an earlier run; set its spec.{field} back, or in an Experiment set freshBroker"
            );
            problems.add(format!("{path}.{field}"), message);
        }
        spec[field] = value;
        let from = u16::try_from(nodes.unwrap_or(1)).unwrap_or(u16::MAX);
        match Broker::new(spec.clone()).map(|broker| broker.cannot_come_from(from)) {
            Err(found) => problems.add(path, format!("BrokerCluster {name} would be invalid: {found}")),
            Ok(Some(why)) => problems.add(
                path,
                format!("BrokerCluster {name} has storage, and so cannot be rebuilt, as it would have to be: {why}; remove its storage, or the fault"),
            ),
            Ok(None) => {}
        }
    }
    if problems.is_empty() { Ok(()) } else { Err(problems) }
}

/// The field of the BrokerCluster that a fault sets, and its value.
fn change(fault: &BrokerFault) -> Option<(&'static str, Value)> {
    match fault {
        BrokerFault::Upgrade { image } => Some(("image", json!(image))),
        BrokerFault::Scale { replicas } => Some(("replicas", json!(replicas))),
        BrokerFault::KillPod { .. } | BrokerFault::Restart => None,
    }
}

/// Brings about the faults on one run's broker.
pub(super) struct FaultInjector<'a> {
    pub(super) test: &'a Handle<LoadTest>,
    pub(super) run_name: &'a str,
    /// See [`super::broker::version`].
    pub(super) version: Option<&'a str>,
}

enum Step {
    Noted(Injection),
    Wait,
    Impossible(String),
}

impl FaultInjector<'_> {
    /// Takes each fault that is due or under way one step further. Gives whether there is more to
    /// do as soon as the state is stored.
    pub(super) async fn follow(&self, run: &mut Coordinator) -> bool {
        let (mut again, coming) = (false, run.state().coming_injections(run.scenario(), now()));
        for index in 0..run.scenario().faults.len() {
            let (scenario, known) = (run.scenario(), run.state().injection(index).cloned());
            let (Some(fault), Target::BrokerCluster(name)) =
                (scenario.faults[index].on_broker(), &scenario.target)
            else {
                continue;
            };
            let due = coming.iter().find(|&&(fault, at)| fault == index && at <= now());
            let step = match (due, known) {
                (Some(&(_, due)), known) => {
                    self.begin(name, fault, known.unwrap_or(Injection::new(index)), due).await
                }
                (None, Some(injection @ Injection { start: Some(_), end: None, .. })) => {
                    self.watch(name, fault, injection).await
                }
                _ => continue,
            };
            let description = scenario.faults[index].describe(scenario);
            let step = step.or_else(|error| {
                error.refusal().map(|why| Step::Impossible(why.to_owned())).ok_or(error)
            });
            match step {
                Ok(Step::Noted(injection)) => {
                    again |= injection.start.is_none();
                    if injection.start.is_some() && injection.end.is_none() {
                        let news = Cause::new("Fault", format!("Began to {description}."));
                        self.test.announce(EventType::Normal, news);
                        run.distrust_broker_usage("a fault changed its nodes during the run");
                    }
                    run.note_injection(injection);
                }
                Ok(Step::Wait) => {}
                Ok(Step::Impossible(why)) => {
                    let why = why.trim_end_matches('.');
                    let message = format!("The fault `{description}` could not be made: {why}.");
                    run.interrupt(Interruption::error("FaultFailed", message));
                    return true;
                }
                Err(error) => tracing::warn!(%error, description, "a fault will be tried again"),
            }
        }
        again
    }

    async fn begin(
        &self,
        name: &str,
        fault: &BrokerFault,
        mut injection: Injection,
        due: Micros,
    ) -> Result<Step> {
        let Some(cluster) = self.cluster(name).await? else {
            return Ok(Step::Impossible("its BrokerCluster was deleted during the run".into()));
        };
        injection.start = match (fault, change(fault)) {
            (_, Some((field, value))) => Some(self.patch(&cluster, json!({field: value})).await?),
            (BrokerFault::KillPod { node }, _) if injection.victim.is_some() => {
                Some(self.kill(&format!("{name}-{node}"), &injection).await?.unwrap_or(due))
            }
            (BrokerFault::KillPod { node }, _) => {
                let Some(pod) = self.pod(&cluster, *node).await? else { return Ok(Step::Wait) };
                injection.victim = pod.uid();
                None
            }
            _ => {
                let Some(set) = self.nodes(&cluster).await? else { return Ok(Step::Wait) };
                let by = format!("{}/{}", self.run_name, injection.fault);
                let template = json!({"metadata": {"annotations": {RESTART_ANNOTATION: by}}});
                Some(self.patch(&set, json!({"template": template})).await?)
            }
        };
        Ok(Step::Noted(injection))
    }

    async fn watch(
        &self,
        name: &str,
        fault: &BrokerFault,
        mut injection: Injection,
    ) -> Result<Step> {
        let Some(cluster) = self.cluster(name).await? else { return Ok(Step::Wait) };
        let status = cluster.status().ok();
        let status = status.filter(|status| status.observed_generation == cluster.generation());
        let cause = status.as_ref().and_then(|status| status.conditions.cause());
        let is_up = status.is_some_and(|status| status.conditions.holds("Ready"));
        let is_over = match (fault, cause) {
            (BrokerFault::KillPod { node }, _) => (self.pod(&cluster, *node).await?)
                .is_some_and(|pod| pod.uid() != injection.victim && is_ready(&pod)),
            (BrokerFault::Restart, _) => {
                is_up && self.nodes(&cluster).await?.as_ref().is_some_and(has_rolled)
            }
            (_, Some(Cause { reason, message })) if reason == "CannotChange" => {
                return Ok(Step::Impossible(message));
            }
            _ => is_up,
        };
        injection.end = Some(now());
        Ok(if is_over { Step::Noted(injection) } else { Step::Wait })
    }

    /// The one that the run began with, and no other of its name.
    async fn cluster(&self, name: &str) -> Result<Option<Object<BrokerCluster>>> {
        let uid = self.version.and_then(|version| version.split('/').next());
        let cluster: Option<Object<BrokerCluster>> = self.test.api().get_opt(name).await?;
        Ok(cluster.filter(|cluster| cluster.uid().as_deref() == uid && !cluster.is_being_deleted()))
    }

    async fn nodes(&self, cluster: &Object<BrokerCluster>) -> Result<Option<StatefulSet>> {
        let set: Option<StatefulSet> = self.test.api().get_opt(&cluster.name_any()).await?;
        Ok(set.filter(|set| cluster.owns(set)))
    }

    /// A node's pod, unless it is on its way out.
    async fn pod(&self, cluster: &Object<BrokerCluster>, node: u16) -> Result<Option<Pod>> {
        let owner = self.nodes(cluster).await?.and_then(|set| set.uid());
        let name = format!("{}-{node}", cluster.name_any());
        Ok(self.test.api::<Pod>().get_opt(&name).await?.filter(|pod| {
            pod.metadata.deletion_timestamp.is_none()
                && pod.owner_references().iter().any(|it| Some(&it.uid) == owner.as_ref())
        }))
    }

    /// Gives when it was done, or nothing if an earlier attempt has done it.
    async fn kill(&self, pod: &str, injection: &Injection) -> Result<Option<Micros>> {
        let only = Preconditions { uid: injection.victim.clone(), resource_version: None };
        let params = DeleteParams::default().grace_period(KILL_GRACE_SECONDS).preconditions(only);
        let asked = now();
        match self.test.api::<Pod>().delete(pod, &params).await {
            Err(kube::Error::Api(status)) if [404, 409].contains(&status.code) => Ok(None),
            outcome => outcome.map(|_| Some(asked)).map_err(Error::from),
        }
    }

    /// Gives when it was done. The UID keeps it off a successor of the same name.
    async fn patch<T: Namespaced>(&self, object: &T, spec: Value) -> Result<Micros> {
        let patch = Patch::Merge(json!({"metadata": {"uid": object.meta().uid}, "spec": spec}));
        let params = PatchParams { field_manager: Some(MANAGER.into()), ..PatchParams::default() };
        let asked = now();
        self.test.api::<T>().patch(&object.name_any(), &params, &patch).await?;
        Ok(asked)
    }
}

fn has_rolled(set: &StatefulSet) -> bool {
    set.status.as_ref().is_some_and(|status| {
        status.observed_generation == set.metadata.generation
            && [status.updated_replicas, status.available_replicas] == [Some(status.replicas); 2]
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::load_test::validate::valid;
    use crate::testing::{fleet, object};

    fn refusal(engine: &str, faults: Value) -> String {
        let mut spec = fleet(json!({}));
        (spec["phases"], spec["faults"]) = (json!([{"connect": {}}, {"wait": "1m"}]), faults);
        let cluster = json!({"engine": engine, "replicas": 1, "image": "old"});
        let found = check(&valid(&object(spec)).unwrap().scenario, "test", cluster).err();
        found.unwrap_or_default().to_string()
    }

    #[test]
    fn faults_are_checked_against_the_broker_as_the_earlier_ones_leave_it() {
        let kill = json!({"at": "2s", "killPod": {"node": 2}});
        let scale = |at: &str| json!({"at": at, "scale": {"replicas": 3}});
        assert_eq!(refusal("rabbitmq", json!([kill, scale("1s")])), "");
        let too_early = refusal("rabbitmq", json!([kill, scale("3s")]));
        assert!(too_early.starts_with("spec.faults[0].killPod.node: "), "{too_early}");
        assert!(refusal("mosquitto", json!([scale("1s")])).contains("cannot cluster"));
        let same = json!([{"at": "1s", "upgrade": {"image": "old"}}]);
        assert!(refusal("mosquitto", same).contains("has that already"));
    }

    #[test]
    fn a_broker_with_storage_is_not_scaled_in_a_way_that_would_rebuild_it() {
        let mut spec = fleet(json!({}));
        spec["phases"] = json!([{"connect": {}}, {"wait": "1m"}]);
        spec["faults"] = json!([{"at": "1s", "scale": {"replicas": 2}}]);
        let scenario = valid(&object(spec)).unwrap().scenario;
        let fits = |replicas: u16| {
            let cluster =
                json!({"engine": "rabbitmq", "replicas": replicas, "storage": {"size": "1Gi"}});
            check(&scenario, "test", cluster).is_ok()
        };
        assert_eq!([1, 3].map(fits), [true, false]);
    }
}

//! The LoadTests and BrokerClusters of an experiment.

use std::io;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::ResourceExt;
use kube::api::{DeleteParams, ListParams, Patch, PatchParams, PostParams};
use kube::core::Request;
use serde_json::{Value, json};

use super::Experiment;
use crate::API_VERSION;
use crate::broker_cluster::BrokerCluster;
use crate::error::Result;
use crate::handle::Handle;
use crate::load_test::LoadTest;
use crate::names;
use crate::resource::{Kind, Object};

pub(super) fn trial_name(run: &str, number: usize) -> String {
    format!("{run}-{number}")
}

/// A broker is never changed: another spec, or a trial that is to have its own, gives another name.
pub(super) fn broker_name(run: &str, spec: &Value, own_trial: Option<usize>) -> String {
    // It names a Service, which an Experiment's name need not be fit for.
    let letter = if run.starts_with(|first: char| first.is_ascii_lowercase()) { "" } else { "x" };
    let mut digest = names::digest(json!([spec, own_trial]));
    digest.truncate(10);
    format!("{letter}{}-{digest}", run.replace('.', "-"))
}

/// Leaves one that exists already as it is.
pub(super) async fn create<K: Kind>(
    experiment: &Handle<Experiment>,
    name: &str,
    spec: &Value,
) -> Result<()> {
    let metadata = experiment.child_named(name.into());
    let manifest =
        json!({"apiVersion": API_VERSION, "kind": K::NAME, "metadata": metadata, "spec": spec});
    let api = experiment.api::<Object<K>>();
    let request = Request::new(api.resource_url())
        .create(&PostParams::default(), manifest.to_string().into());
    match api.into_client().request_text(request.map_err(io::Error::other)?).await {
        Err(kube::Error::Api(status)) if status.is_already_exists() => Ok(()),
        outcome => Ok(outcome.map(drop)?),
    }
}

pub(super) async fn abort(experiment: &Handle<Experiment>, trial: &str) -> Result<()> {
    let patch = Patch::Merge(json!({"spec": {"abort": true}}));
    experiment.api::<Object<LoadTest>>().patch(trial, &PatchParams::default(), &patch).await?;
    Ok(())
}

/// A child that is on its way out.
pub(super) struct Leaving {
    pub(super) title: String,
    pub(super) since: Option<Time>,
}

/// Deletes the trials of earlier runs, and every broker but `wanted`. Gives one that has not gone.
pub(super) async fn clear(
    experiment: &Handle<Experiment>,
    run: &str,
    wanted: Option<&str>,
) -> Result<Option<Leaving>> {
    let trial = delete_unless::<LoadTest>(experiment, |name| name.starts_with(run)).await?;
    let broker = delete_unless::<BrokerCluster>(experiment, |name| Some(name) == wanted).await?;
    Ok(trial.or(broker))
}

async fn delete_unless<K: Kind>(
    experiment: &Handle<Experiment>,
    stays: impl Fn(&str) -> bool,
) -> Result<Option<Leaving>> {
    let api = experiment.api::<Object<K>>();
    let mut leaving = None;
    for child in api.list_metadata(&ListParams::default().labels(&experiment.selector())).await? {
        let (name, since) = (child.name_any(), child.metadata.deletion_timestamp.clone());
        // A user's copy has our labels, but not our owner.
        if !experiment.owns(&child) || (stays(&name) && since.is_none()) {
            continue;
        }
        if since.is_none() {
            // In the foreground, it stays until its last pod has gone.
            match api.delete(&name, &DeleteParams::foreground()).await {
                Err(kube::Error::Api(status)) if status.is_not_found() => continue,
                outcome => drop(outcome?),
            }
        }
        leaving.get_or_insert(Leaving { title: format!("{} {name}", K::NAME), since });
    }
    Ok(leaving)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_broker_keeps_its_name_only_for_the_same_spec_and_trial() {
        let name =
            |replicas: u8, trial| broker_name("3.1-run", &json!({"replicas": replicas}), trial);
        let all = [name(1, None), name(2, None), name(1, Some(1)), name(1, Some(2)), name(1, None)];
        assert_eq!(std::collections::BTreeSet::from(all.clone()).len(), 4);
        assert!(all[0].starts_with("x3-1-run-"), "{}", all[0]);
    }
}

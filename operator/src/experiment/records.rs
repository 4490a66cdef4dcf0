//! The finished trials of a run, each in a ConfigMap until the result is stored.
//!
//! They are the experiment's own, so that deleting a trial's LoadTest loses nothing.

use std::io;

use k8s_openapi::api::core::v1::ConfigMap;
use kube::ResourceExt;
use kube::api::ListParams;
use throng_model::experiment::Trial;

use super::Experiment;
use crate::error::Result;
use crate::handle::Handle;

const KEY: &str = "trial.json";

fn name(run: &str, number: usize) -> String {
    format!("{run}-{number}-record")
}

pub(super) async fn store(experiment: &Handle<Experiment>, run: &str, trial: &Trial) -> Result<()> {
    let json = serde_json::to_string(trial).map_err(io::Error::from)?;
    let record = ConfigMap {
        metadata: experiment.child_named(name(run, trial.number)),
        data: Some([(KEY.into(), json)].into()),
        ..ConfigMap::default()
    };
    experiment.apply(&record).await.map(drop)
}

/// The first `count` trials, or the name of a record that is missing or damaged.
pub(super) async fn load(
    experiment: &Handle<Experiment>,
    run: &str,
    count: usize,
) -> Result<Result<Vec<Trial>, String>> {
    let ours = ListParams::default().labels(&experiment.selector());
    let stored = experiment.api::<ConfigMap>().list(&ours).await?.items;
    let read = |name: String| {
        let record = stored.iter().find(|record| record.name_any() == name);
        let json = record.and_then(|record| record.data.as_ref()?.get(KEY));
        json.and_then(|json| serde_json::from_str(json).ok()).ok_or(name)
    };
    Ok((1..=count).map(|number| read(name(run, number))).collect())
}

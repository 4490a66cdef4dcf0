//! Gets what a run has stored, with the user's own kubeconfig.

use std::time::Duration;

use k8s_openapi::api::core::v1::ConfigMap;
use kube::config::KubeConfigOptions;
use kube::{Api, Client, Config};
use serde::Deserialize;

use super::StoredFile;
use crate::experiment::Experiment;
use crate::load_test::LoadTest;
use crate::load_test::status::{LoadTestStatus, PastRun};
use crate::names;
use crate::resource::{Kind, Object};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FetchError {
    /// What was asked for does not exist. The text says what does.
    #[error("{0}")]
    Absent(String),
    #[error("found no cluster ({0}); set KUBECONFIG, or name a context")]
    NoCluster(String),
    #[error("cannot read {0}: {1}")]
    Unreadable(String, String),
}

/// Which run is wanted.
#[derive(Debug, Clone)]
pub struct RunAddress {
    /// `loadtest/NAME` or `experiment/NAME`.
    pub test: String,
    /// Default: the context's.
    pub namespace: Option<String>,
    /// Default: the current one, or in a pod its service account.
    pub context: Option<String>,
    /// Its `runNumber`. Default: the latest, which must have finished.
    pub run: Option<i64>,
}

/// A finished run on a cluster.
pub struct StoredRun {
    config_maps: Api<ConfigMap>,
    title: String,
    run: PastRun,
}

impl StoredRun {
    pub async fn find(address: &RunAddress) -> Result<Self, FetchError> {
        let text = &address.test;
        match (name_of::<LoadTest>(text), name_of::<Experiment>(text)) {
            (Some(name), _) => Self::find_of::<LoadTest>(address, name).await,
            (_, Some(name)) => Self::find_of::<Experiment>(address, name).await,
            _ => Err(FetchError::Absent(format!(
                "`{text}` names no LoadTest or Experiment; write loadtest/NAME or experiment/NAME"
            ))),
        }
    }

    async fn find_of<K: Kind>(address: &RunAddress, name: &str) -> Result<Self, FetchError> {
        let client = connect(address.context.clone()).await?;
        let namespace = address.namespace.as_deref().unwrap_or(client.default_namespace());
        if !names::is_object_name(namespace) {
            return Err(FetchError::Absent(format!("`{namespace}` is not a namespace's name")));
        }
        let title = format!("{} {name} in namespace {namespace}", K::NAME);
        let unreadable = |why: String| FetchError::Unreadable(title.clone(), why);
        let tests = Api::<Object<K>>::namespaced(client.clone(), namespace);
        let test = tests.get_opt(name).await.map_err(|error| unreadable(error.to_string()))?;
        let test = test.ok_or_else(|| {
            FetchError::Absent(format!("there is no {title}; check the name, or use --namespace"))
        })?;
        // An Experiment's status lists its runs in the same fields.
        let status = Option::<LoadTestStatus>::deserialize(&test.status);
        let status = status.map_err(|error| unreadable(error.to_string()))?.unwrap_or_default();
        // Just after an edit, the status is still that of the run before.
        let is_current = status.observed_generation == test.generation();
        let runs: Vec<PastRun> = status.as_past_run().into_iter().chain(status.history).collect();
        let wanted = address.run.or(is_current.then_some(status.run_number));
        let Some(run) = runs.iter().find(|run| Some(run.run_number) == wanted).cloned() else {
            let what = match address.run {
                Some(number) => format!("has no result of run {number}"),
                None if is_current && status.verdict.is_some() => {
                    "ended before it had pods, so its status says all there is".into()
                }
                None => "has not finished; wait for its condition Finished".into(),
            };
            let kept: Vec<String> = runs.iter().map(|run| run.run_number.to_string()).collect();
            let kept = if kept.is_empty() { "none".into() } else { kept.join(", ") };
            return Err(FetchError::Absent(format!("{title} {what}. Stored runs: {kept}")));
        };
        let title = format!("run {} of {title}", run.run_number);
        Ok(Self { config_maps: Api::namespaced(client.clone(), namespace), title, run })
    }

    /// The same JSON as `throng run --output` writes.
    pub async fn result_json(&self) -> Result<String, FetchError> {
        self.read("result", &self.run.result).await
    }

    /// The CSV, and what it lacks, if anything.
    pub async fn raw_log(&self) -> Result<(String, Option<String>), FetchError> {
        let file = self.run.raw_log.as_ref().ok_or_else(|| {
            FetchError::Absent(format!(
                "{} kept no raw log; set spec.rawLog in a LoadTest",
                self.title
            ))
        })?;
        Ok((self.read("raw log", file).await?, file.error.clone()))
    }

    async fn read(&self, what: &str, file: &StoredFile) -> Result<String, FetchError> {
        let unreadable = |why| FetchError::Unreadable(format!("the {what} of {}", self.title), why);
        let text = file.read(&self.config_maps).await;
        text.unwrap_or_else(|error| Err(error.to_string())).map_err(unreadable)
    }
}

/// Takes what kubectl takes, and what its `--output=name` prints.
fn name_of<K: Kind>(text: &str) -> Option<&str> {
    let (kind, name) = text.split_once('/')?;
    let kind = kind.strip_suffix(".throng.dev").unwrap_or(kind).to_lowercase();
    let is_kind = kind == K::NAME.to_lowercase() || kind == K::PLURAL;
    (is_kind && names::is_object_name(name)).then_some(name)
}

pub(super) async fn connect(context: Option<String>) -> Result<Client, FetchError> {
    let config = match context {
        None => Config::infer().await.map_err(|error| error.to_string()),
        context => {
            let options = KubeConfigOptions { context, ..KubeConfigOptions::default() };
            Config::from_kubeconfig(&options).await.map_err(|error| error.to_string())
        }
    };
    let mut config = config.map_err(FetchError::NoCluster)?;
    config.read_timeout = Some(REQUEST_TIMEOUT);
    Client::try_from(config).map_err(|error| FetchError::NoCluster(error.to_string()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_test_is_named_as_kubectl_names_it() {
        for text in ["loadtest/a", "LoadTests/a", "loadtest.throng.dev/a"] {
            assert_eq!(name_of::<LoadTest>(text), Some("a"));
        }
        for text in ["a", "experiment/a", "loadtest/", "loadtest/a/b"] {
            assert_eq!(name_of::<LoadTest>(text), None);
        }
    }
}

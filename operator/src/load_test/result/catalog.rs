//! Lists the runs on a cluster, with the user's own kubeconfig.

use kube::api::ListParams;
use kube::{Api, Client, ResourceExt};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use throng_model::{Summary, Verdict};

use super::FetchError;
use super::fetch::connect;
use crate::experiment::Experiment;
use crate::load_test::LoadTest;
use crate::load_test::status::{LoadTestStatus, PastRun};
use crate::names;
use crate::resource::{Kind, Object};

/// The runs of one namespace, or of all.
pub struct Catalog {
    client: Client,
    namespace: Option<String>,
}

/// A run that is under way or over, as its resource's status tells it.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ListedRun {
    pub kind: &'static str,
    pub namespace: String,
    pub name: String,
    /// Tells it from a deleted resource of the same name.
    pub uid: String,
    pub number: i64,
    pub phase: String,
    /// What it is doing, or why it came out as it did.
    pub message: Option<String>,
    pub verdict: Option<Verdict>,
    pub finished_at: Option<String>,
    /// So far, or in the end. A status keeps only that of the latest run.
    pub summary: Option<Summary>,
    pub open_connections: Option<u64>,
    pub has_result: bool,
    pub has_raw_log: bool,
}

impl Catalog {
    /// Of the context's namespace, unless another is named.
    pub async fn of_namespace(
        context: Option<String>,
        namespace: Option<String>,
    ) -> Result<Self, FetchError> {
        let client = connect(context).await?;
        let namespace = namespace.unwrap_or_else(|| client.default_namespace().into());
        if !names::is_object_name(&namespace) {
            return Err(FetchError::Absent(format!("`{namespace}` is not a namespace's name")));
        }
        Ok(Self { client, namespace: Some(namespace) })
    }

    pub async fn of_cluster(context: Option<String>) -> Result<Self, FetchError> {
        Ok(Self { client: connect(context).await?, namespace: None })
    }

    /// Such as "namespace default".
    pub fn scope(&self) -> String {
        self.namespace.as_ref().map_or("all namespaces".into(), |name| format!("namespace {name}"))
    }

    pub async fn runs(&self) -> Result<Vec<ListedRun>, FetchError> {
        let unreadable = |error: kube::Error| {
            FetchError::Unreadable(format!("the runs in {}", self.scope()), error.to_string())
        };
        let mut runs = self.list::<LoadTest>().await.map_err(unreadable)?;
        match self.list::<Experiment>().await {
            Ok(experiments) => runs.extend(experiments),
            // An older operator has no such kind, and an older Role does not name it.
            Err(kube::Error::Api(status)) if matches!(status.code, 403 | 404) => {}
            Err(error) => return Err(unreadable(error)),
        }
        Ok(runs)
    }

    async fn list<K: Kind>(&self) -> kube::Result<Vec<ListedRun>>
    where
        Object<K>: DeserializeOwned,
    {
        let api: Api<Object<K>> = match &self.namespace {
            Some(namespace) => Api::namespaced(self.client.clone(), namespace),
            None => Api::all(self.client.clone()),
        };
        Ok(api.list(&ListParams::default()).await?.items.iter().flat_map(runs_of).collect())
    }
}

impl ListedRun {
    fn of<K: Kind>(object: &Object<K>) -> Self {
        Self {
            kind: K::NAME,
            namespace: object.namespace().unwrap_or_default(),
            name: object.name_any(),
            uid: object.uid().unwrap_or_default(),
            number: object.generation(),
            phase: "Pending".into(),
            ..Self::default()
        }
    }
}

fn runs_of<K: Kind>(test: &Object<K>) -> Vec<ListedRun> {
    let unseen = ListedRun::of(test);
    // An Experiment's status lists its runs in the same fields.
    let status = match Option::<LoadTestStatus>::deserialize(&test.status) {
        Ok(status) => status.unwrap_or_default(),
        Err(error) => {
            let message = Some(format!("Its status cannot be read: {error}."));
            return vec![ListedRun { phase: "Unknown".into(), message, ..unseen }];
        }
    };
    let earlier = |run: &PastRun| ListedRun {
        number: run.run_number,
        phase: "Finished".into(),
        verdict: Some(run.verdict),
        finished_at: Some(run.finished_at.0.to_string()),
        message: run.result.error.clone(),
        has_result: run.result.config_map.is_some(),
        has_raw_log: run.raw_log.is_some(),
        ..unseen.clone()
    };
    let latest = status.listed(status.as_past_run().as_ref().map_or(unseen.clone(), earlier));
    std::iter::once(latest).chain(status.history.iter().map(earlier)).collect()
}

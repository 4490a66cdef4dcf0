//! The runs on a cluster, as their statuses tell them. It only reads.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use async_trait::async_trait;
use throng_operator::{Catalog, ListedRun, RunAddress};
use tokio::sync::watch;

use super::history::History;
use super::store::{Entry, Listing, RunStore};
use crate::input::LoadedResult;
use crate::input::cluster::fetch_error;

const POLL_INTERVAL: Duration = Duration::from_secs(2);

/// By a resource's uid and a run's number.
type Histories = BTreeMap<(String, i64), Arc<History>>;

pub(crate) struct Cluster {
    context: Option<String>,
    scope: String,
    listing: watch::Receiver<Listing>,
}

impl Cluster {
    /// Fails if the first request does. After that, the pages say what is wrong.
    pub(crate) async fn watch(
        context: Option<String>,
        namespace: Option<String>,
        all_namespaces: bool,
    ) -> Result<Arc<Self>> {
        let catalog = if all_namespaces {
            Catalog::of_cluster(context.clone()).await
        } else {
            Catalog::of_namespace(context.clone(), namespace).await
        };
        let catalog = catalog.map_err(fetch_error)?;
        let mut histories = Histories::new();
        let first = listing(catalog.runs().await.map_err(fetch_error)?, &mut histories);
        let (scope, (latest, receiver)) = (catalog.scope(), watch::channel(first));
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(POLL_INTERVAL).await;
                let runs = catalog.runs().await;
                latest.send_modify(|latest| match runs {
                    Ok(runs) => *latest = listing(runs, &mut histories),
                    Err(error) => latest.problems = vec![format!("This is out of date: {error}")],
                });
            }
        });
        Ok(Arc::new(Self { context, scope, listing: receiver }))
    }
}

/// Records the figures of the runs that are under way, and forgets those of all others.
fn listing(runs: Vec<ListedRun>, histories: &mut Histories) -> Listing {
    let mut before = std::mem::take(histories);
    let entry = |run: ListedRun| {
        let key = (run.uid, run.number);
        let mut history = before.remove(&key).unwrap_or_default();
        if let (Some(summary), Some(connections)) = (&run.summary, run.open_connections) {
            Arc::make_mut(&mut history).record(connections, summary);
            histories.insert(key, Arc::clone(&history));
        }
        Entry {
            place: format!("{}, run {}", run.namespace, run.number),
            id: vec![
                run.namespace,
                run.kind.to_lowercase(),
                run.name.clone(),
                run.number.to_string(),
            ],
            kind: run.kind,
            name: run.name,
            phase: run.phase,
            message: run.message,
            verdict: run.verdict,
            finished_at: run.finished_at,
            summary: run.summary,
            has_result: run.has_result,
            has_raw_log: run.has_raw_log,
            history,
        }
    };
    Listing { entries: runs.into_iter().map(entry).collect(), problems: Vec::new() }
}

#[async_trait]
impl RunStore for Cluster {
    fn title(&self) -> String {
        self.scope.clone()
    }

    async fn listing(&self) -> Listing {
        self.listing.borrow().clone()
    }

    async fn open(&self, id: &[String], with_raw_log: bool) -> Result<LoadedResult> {
        let [namespace, kind, name, number] = id else { bail!("{} names no run", id.join("/")) };
        let address = RunAddress {
            test: format!("{kind}/{name}"),
            namespace: Some(namespace.clone()),
            context: self.context.clone(),
            run: Some(number.parse()?),
        };
        LoadedResult::fetch(&address, with_raw_log).await
    }
}

//! The ConfigMaps that hold the full results and the raw logs of a test's runs.

mod catalog;
mod fetch;
mod parts;

use std::collections::BTreeSet;
use std::io;
use std::time::Duration;

use futures::future::try_join_all;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::ResourceExt;
use kube::api::ListParams;
use kube::runtime::events::EventType;
use serde::Serialize;
use throng_loadgen::{Coordinator, WorkerLocation};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

pub use catalog::{Catalog, ListedRun};
pub use fetch::{FetchError, RunAddress, StoredRun};
use parts::Packer;
pub(crate) use parts::StoredFile;

use super::LoadTest;
use super::status::LoadTestStatus;
use crate::conditions::Cause;
use crate::error::{Error, Result};
use crate::handle::Handle;
use crate::names;
use crate::resource::Kind;

/// For storing the result, for reading the log and for storing it. All three fit in one turn.
const STEP_TIMEOUT: Duration = Duration::from_secs(15);
const RETRY_GAP: Duration = Duration::from_secs(1);
const PARTS_AT_ONCE: usize = 4;

/// Never fails: the verdict must not wait on a quota.
pub(crate) async fn store<K: Kind>(
    test: &Handle<K>,
    run: &str,
    result: impl Serialize + Send + 'static,
) -> StoredFile {
    let packing = spawn_blocking(move || pack(&result));
    let packed = packing.await.unwrap_or_else(|error| Err(io::Error::other(error)));
    let stored = put(test, format!("{run}-result"), packed).await;
    announce_error(test, "ResultNotStored", stored)
}

pub(super) fn pack(result: &impl Serialize) -> io::Result<(String, Vec<ConfigMap>)> {
    let mut packer = Packer::new();
    serde_json::to_writer(&mut packer, result)?;
    packer.finish("result.json")
}

/// Rows that cannot be had are named in the file's `error`, and the others are stored.
pub(super) async fn store_raw_log(
    test: &Handle<LoadTest>,
    run: &str,
    coordinator: &Coordinator,
    locations: &[WorkerLocation],
) -> StoredFile {
    let mut packer = Packer::new();
    let reading = timeout(STEP_TIMEOUT, coordinator.write_raw_log(locations, &mut packer));
    let late = "The raw log lacks its last rows: reading it took too long; lower rawLog.limit.";
    let (gaps, packed) = match reading.await.unwrap_or_else(|_| Ok(vec![late.into()])) {
        Ok(gaps) => (gaps, packer.finish("raw-log.csv")),
        Err(error) => (Vec::new(), Err(error)),
    };
    let mut stored = put(test, format!("{run}-log"), packed).await;
    stored.error = stored.error.or((!gaps.is_empty()).then(|| gaps.join(" ")));
    announce_error(test, "RawLogIncomplete", stored)
}

fn announce_error<K: Kind>(test: &Handle<K>, reason: &str, mut stored: StoredFile) -> StoredFile {
    if let Some(error) = &mut stored.error {
        let cause = Cause::new(reason, &error);
        error.clone_from(&cause.message);
        test.announce(EventType::Warning, cause);
    }
    stored
}

async fn put<K: Kind>(
    test: &Handle<K>,
    name: String,
    packed: io::Result<(String, Vec<ConfigMap>)>,
) -> StoredFile {
    let storing = async {
        let (key, mut parts) = packed?;
        let (config_map, count) = (Some(name), Some(parts.len()));
        let file = StoredFile { config_map, key: Some(key), parts: count, error: None };
        for (part, name) in parts.iter_mut().zip(file.names()) {
            part.metadata = test.child(name, names::labels(K::LABEL, &test.name_any()));
        }
        for batch in parts.chunks(PARTS_AT_ONCE) {
            try_join_all(batch.iter().map(|part| apply(test, part))).await?;
        }
        Ok(file)
    };
    timeout(STEP_TIMEOUT, storing).await.unwrap_or(Err(Error::TimedOut)).unwrap_or_else(|error| {
        StoredFile { error: Some(error.explanation()), ..StoredFile::default() }
    })
}

/// Tries until it is stored or refused.
async fn apply<K: Kind>(test: &Handle<K>, part: &ConfigMap) -> Result<()> {
    loop {
        match test.apply(part).await {
            Err(error) if error.refusal().is_none() => {
                tracing::warn!(%error, "a result was not stored; trying again");
                tokio::time::sleep(RETRY_GAP).await;
            }
            outcome => return outcome.map(drop),
        }
    }
}

/// Deletes what the status no longer lists.
pub(super) async fn prune(test: &Handle<LoadTest>, status: &LoadTestStatus) -> Result<()> {
    keep_only(test, &status.files().flat_map(StoredFile::names).collect()).await
}

/// Deletes a resource's other ConfigMaps. A user's copy has our labels, but not our owner.
pub(crate) async fn keep_only<K: Kind>(test: &Handle<K>, listed: &BTreeSet<String>) -> Result<()> {
    let ours = ListParams::default().labels(&names::selector(K::LABEL, &test.name_any()));
    for part in test.api::<ConfigMap>().list_metadata(&ours).await? {
        if test.owns(&part) && !listed.contains(&part.name_any()) {
            test.delete::<ConfigMap>(&part.name_any()).await?;
        }
    }
    Ok(())
}

//! The ConfigMap that holds a run's full result.

use std::io::{self, Write};
use std::time::Duration;

use flate2::Compression;
use flate2::write::GzEncoder;
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::ResourceExt;
use kube::api::ListParams;
use kube::runtime::events::EventType;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use throng_model::RunResult;
use throng_model::units::format_count;

use super::LoadTest;
use crate::conditions::Cause;
use crate::error::{Error, Result};
use crate::handle::Handle;

const PLAIN_KEY: &str = "result.json";
const PACKED_KEY: &str = "result.json.gz";
/// A ConfigMap holds 1 MiB.
const CAPACITY: usize = 1_000_000;
const ATTEMPTS: u32 = 3;
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(8);
const ATTEMPT_GAP: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct StoredResult {
    /// The name of the ConfigMap, in the LoadTest's namespace.
    #[serde(skip_serializing_if = "Option::is_none")]
    config_map: Option<String>,
    /// result.json under `data`, or for a large one result.json.gz under `binaryData`.
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<String>,
    /// Why it could not be stored. The verdict and the summary hold regardless.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

/// Never fails: the verdict must not wait on a quota.
pub(super) async fn store(test: &Handle<LoadTest>, result: &RunResult) -> StoredResult {
    try_to_store(test, result).await.unwrap_or_else(|error| {
        let why = error.refusal().map_or_else(|| error.to_string(), str::to_owned);
        let cause = Cause::new("ResultNotStored", why);
        test.announce(EventType::Warning, cause.clone());
        StoredResult { error: Some(cause.message), ..StoredResult::default() }
    })
}

async fn try_to_store(test: &Handle<LoadTest>, result: &RunResult) -> Result<StoredResult> {
    let name = format!("{}-result", test.run_name());
    let (key, contents) = pack(serde_json::to_string(result).map_err(io::Error::from)?)?;
    let config_map = ConfigMap { metadata: test.child_named(name.clone()), ..contents };
    let mut attempt = 1;
    loop {
        let outcome = tokio::time::timeout(ATTEMPT_TIMEOUT, test.apply(&config_map)).await;
        match outcome.unwrap_or(Err(Error::TimedOut)) {
            Ok(_) => {
                return Ok(StoredResult {
                    config_map: Some(name),
                    key: Some(key.into()),
                    error: None,
                });
            }
            Err(error) if attempt == ATTEMPTS || error.refusal().is_some() => return Err(error),
            Err(_) => attempt += 1,
        }
        tokio::time::sleep(ATTEMPT_GAP).await;
    }
}

fn pack(json: String) -> io::Result<(&'static str, ConfigMap)> {
    if json.len() <= CAPACITY {
        let data = Some([(PLAIN_KEY.into(), json)].into());
        return Ok((PLAIN_KEY, ConfigMap { data, ..ConfigMap::default() }));
    }
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(json.as_bytes())?;
    let packed = encoder.finish()?;
    if packed.len() > CAPACITY {
        let size = format_count(packed.len() as u64);
        let message = format!("it is {size} bytes even when compressed, too much for a ConfigMap");
        return Err(io::Error::other(message));
    }
    let binary_data = Some([(PACKED_KEY.into(), ByteString(packed))].into());
    Ok((PACKED_KEY, ConfigMap { binary_data, ..ConfigMap::default() }))
}

/// Deletes the results of earlier runs.
pub(super) async fn delete_all(test: &Handle<LoadTest>) -> Result<()> {
    let ours = ListParams::default().labels(&test.selector());
    for result in test.api::<ConfigMap>().list_metadata(&ours).await? {
        test.delete::<ConfigMap>(&result.name_any()).await?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use flate2::read::GzDecoder;

    use super::*;
    use crate::names::fingerprint;

    #[test]
    fn a_result_is_compressed_only_when_it_must_be() {
        assert_eq!(pack("{}".into()).unwrap().1.data.unwrap()[PLAIN_KEY], "{}");
        let large = "[1,2,3],".repeat(CAPACITY / 8 + 1);
        let (key, config_map) = pack(large.clone()).unwrap();
        let packed = &config_map.binary_data.unwrap()[key].0;
        assert!(io::read_to_string(GzDecoder::new(packed.as_slice())).unwrap() == large);
    }

    #[test]
    fn a_result_that_cannot_fit_is_an_error_and_not_cut_short() {
        let noise = (0..400_000).map(|number| fingerprint(&format!("{number} noise"))).collect();
        assert!(pack(noise).unwrap_err().to_string().contains("too much for a ConfigMap"));
    }
}

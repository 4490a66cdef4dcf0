//! A result of either kind, from a file or from a cluster.

use std::fs::{self, File};
use std::path::Path;

use anyhow::Result;
use serde_json::Value;
use throng_model::experiment::ExperimentResult;
use throng_model::{RunResult, decode, to_text};
use throng_operator::{RunAddress, StoredRun};

use super::cluster::{Location, fetch_error, resource};
use super::files::read_bounded;
use crate::process::exit::invalid;
use crate::process::runtime::single_threaded;

const MAX_RESULT_SIZE: u64 = 1 << 30;
const SCHEMA_VERSION: u64 = 1;

pub(crate) struct LoadedResult {
    /// As it was stored, with any field that this version does not know.
    pub(crate) json: String,
    pub(crate) result: AnyResult,
    /// The CSV, if it was asked for.
    pub(crate) raw_log: Option<String>,
}

pub(crate) enum AnyResult {
    Run(Box<RunResult>),
    Experiment(Box<ExperimentResult>),
}

impl LoadedResult {
    /// `source` is a file, `-` for standard input, or a resource.
    pub(crate) fn load(source: &Path, location: &Location, with_raw_log: bool) -> Result<Self> {
        let Some(test) = resource(source) else { return Self::read(source) };
        single_threaded()?.block_on(Self::fetch(&location.address_of(test), with_raw_log))
    }

    pub(crate) fn read(path: &Path) -> Result<Self> {
        let bytes = if path == Path::new("-") {
            read_bounded(std::io::stdin(), MAX_RESULT_SIZE)
        } else {
            (File::open(path).map_err(|error| {
                format!("cannot be opened: {error}; name a result file, loadtest/NAME or experiment/NAME")
            }))
            .and_then(|file| read_bounded(file, MAX_RESULT_SIZE))
        };
        let loaded = bytes.and_then(|bytes| Self::parse(to_text(&bytes)?));
        loaded.map_err(|why| invalid(format!("{}: {why}", path.display())))
    }

    pub(crate) fn read_raw_log(&mut self, path: &Path) -> Result<()> {
        let bytes = fs::read(path).map_err(|error| {
            format!("cannot be read: {error}; name the file that `throng run --raw-log` wrote")
        });
        let text = bytes.and_then(|bytes| to_text(&bytes));
        self.raw_log = Some(text.map_err(|why| invalid(format!("{}: {why}", path.display())))?);
        Ok(())
    }

    pub(crate) async fn fetch(address: &RunAddress, with_raw_log: bool) -> Result<Self> {
        let run = StoredRun::find(address).await.map_err(fetch_error)?;
        let loaded = Self::parse(run.result_json().await.map_err(fetch_error)?);
        let mut loaded = loaded.map_err(|why| invalid(format!("{}: {why}", address.test)))?;
        if with_raw_log {
            loaded.raw_log = Some(run.raw_log().await.map_err(fetch_error)?.0);
        }
        Ok(loaded)
    }

    fn parse(json: String) -> Result<Self, String> {
        const REMEDY: &str = "give a file from `throng run --output` or `throng result`";
        let value: Value = serde_json::from_str(&json)
            .map_err(|error| format!("is not JSON ({error}); {REMEDY}"))?;
        match value["schemaVersion"].as_u64() {
            Some(SCHEMA_VERSION) => {}
            Some(other) => {
                return Err(format!("has schemaVersion {other}; use the Throng that wrote it"));
            }
            None => return Err(format!("is not a result; {REMEDY}")),
        }
        let result = if value["kind"] == "Experiment" {
            decode(value, "").map(AnyResult::Experiment)
        } else {
            decode(value, "").map(AnyResult::Run)
        };
        let result =
            result.map_err(|problems| format!("is damaged, or from a newer Throng: {problems}"))?;
        Ok(Self { json, result, raw_log: None })
    }
}

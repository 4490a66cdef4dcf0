//! A result of either kind, from a file or from a cluster.

use std::fs::{self, File};
use std::path::Path;

use anyhow::Result;
use serde_json::Value;
use throng_model::experiment::ExperimentResult;
use throng_model::{RunResult, decode, to_text};
use throng_operator::{RunAddress, StoredRun};

use super::document::Document;
use super::{experiment, run};
use crate::exit::invalid;
use crate::result::explain;
use crate::service::single_threaded;
use crate::sources::read_bounded;

const MAX_RESULT_SIZE: u64 = 1 << 30;
const SCHEMA_VERSION: u64 = 1;

pub(crate) struct Subject {
    /// As it was stored, with any field that this version does not know.
    pub(super) json: String,
    pub(crate) result: Kind,
    /// The CSV, if it was asked for.
    pub(super) raw_log: Option<String>,
}

pub(crate) enum Kind {
    Run(Box<RunResult>),
    Experiment(Box<ExperimentResult>),
}

/// Where on a cluster to look. The fields are those of a [`RunAddress`].
#[derive(Clone)]
pub(crate) struct Place {
    pub(crate) namespace: Option<String>,
    pub(crate) context: Option<String>,
    pub(crate) run: Option<i64>,
}

/// The argument as `KIND/NAME`, if it names a resource. A file of that name comes first.
pub(super) fn resource(argument: &Path) -> Option<&str> {
    let text = argument.to_str().filter(|_| !argument.exists())?;
    let kind = text.split_once('/')?.0.to_lowercase();
    let kind = kind.trim_end_matches(".throng.dev").trim_end_matches('s');
    // A mistyped file in a folder named `experiments` is no reason to call on a cluster.
    let is_file = text.ends_with(".json") && argument.parent().is_some_and(Path::exists);
    (matches!(kind, "loadtest" | "experiment") && !is_file).then_some(text)
}

impl Subject {
    /// `source` is a file, `-` for standard input, or a resource.
    pub(crate) fn load(source: &Path, place: &Place, with_raw_log: bool) -> Result<Self> {
        let Some(test) = resource(source) else { return Self::read(source) };
        let Place { namespace, context, run } = place.clone();
        let address = RunAddress { test: test.into(), namespace, context, run };
        single_threaded()?.block_on(Self::fetch(&address, with_raw_log))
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
        let subject = bytes.and_then(|bytes| Self::parse(to_text(&bytes)?));
        subject.map_err(|why| invalid(format!("{}: {why}", path.display())))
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
        let run = StoredRun::find(address).await.map_err(explain)?;
        let subject = Self::parse(run.result_json().await.map_err(explain)?);
        let mut subject = subject.map_err(|why| invalid(format!("{}: {why}", address.test)))?;
        if with_raw_log {
            subject.raw_log = Some(run.raw_log().await.map_err(explain)?.0);
        }
        Ok(subject)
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
            decode(value, "").map(Kind::Experiment)
        } else {
            decode(value, "").map(Kind::Run)
        };
        let result =
            result.map_err(|problems| format!("is damaged, or from a newer Throng: {problems}"))?;
        Ok(Self { json, result, raw_log: None })
    }

    pub(crate) fn document(&self) -> Result<Document> {
        match &self.result {
            Kind::Run(result) => run::document(result),
            Kind::Experiment(result) => experiment::document(result),
        }
    }
}

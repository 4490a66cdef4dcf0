//! A result of either kind, from a file or from a cluster.

use std::fs::File;
use std::path::Path;

use anyhow::Result;
use serde_json::Value;
use throng_model::experiment::ExperimentResult;
use throng_model::{RunResult, decode, to_text};
use throng_operator::StoredRun;

use super::document::Document;
use super::{experiment, run};
use crate::exit::invalid;
use crate::result::explain;
use crate::sources::read_bounded;

const MAX_RESULT_SIZE: u64 = 512 << 20;
const SCHEMA_VERSION: u64 = 1;

pub(crate) struct Subject {
    /// As it was stored, with any field that this version does not know.
    pub(super) json: String,
    pub(crate) result: Kind,
    /// The CSV, if it was asked for.
    pub(crate) raw_log: Option<String>,
}

pub(crate) enum Kind {
    Run(Box<RunResult>),
    Experiment(Box<ExperimentResult>),
}

impl Subject {
    /// `-` is standard input.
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

    pub(crate) async fn fetch(run: &StoredRun, with_raw_log: bool) -> Result<Self> {
        let json = run.result_json().await.map_err(explain)?;
        let mut subject = Self::parse(json).map_err(|why| invalid(format!("the stored result {why}")))?;
        if with_raw_log {
            subject.raw_log = Some(run.raw_log().await.map_err(explain)?.0);
        }
        Ok(subject)
    }

    fn parse(json: String) -> Result<Self, String> {
        const REMEDY: &str = "give a file that `throng run --output` or `throng result` wrote";
        let value: Value =
            serde_json::from_str(&json).map_err(|error| format!("is not JSON: {error}; {REMEDY}"))?;
        match value["schemaVersion"].as_u64() {
            Some(SCHEMA_VERSION) => {}
            Some(other) => return Err(format!("has schemaVersion {other}; use a newer throng")),
            None => return Err(format!("is not a result, since it has no schemaVersion; {REMEDY}")),
        }
        let result = if value["kind"] == "Experiment" {
            decode(value, "").map(Kind::Experiment)
        } else {
            decode(value, "").map(Kind::Run)
        };
        let result = result.map_err(|problems| format!("is damaged, or from a newer throng: {problems}"))?;
        Ok(Self { json, result, raw_log: None })
    }

    pub(crate) fn document(&self) -> Result<Document> {
        match &self.result {
            Kind::Run(result) => run::document(result),
            Kind::Experiment(result) => experiment::document(result),
        }
    }
}

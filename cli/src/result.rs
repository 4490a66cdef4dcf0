//! `throng result`: gets what a run on a cluster has stored.

use std::fs;

use anyhow::{Context, Result};
use throng_operator::{FetchError, RunAddress, StoredRun};

use crate::args::ResultArgs;
use crate::exit::{Exit, invalid};
use crate::output;
use crate::service::single_threaded;

pub(crate) fn result(args: ResultArgs) -> Result<Exit> {
    let ResultArgs { test, namespace, context, run, output, raw_log } = args;
    if output::is_one_file(raw_log.as_deref(), output.as_deref()) {
        return Err(invalid("--raw-log and --output name the same file; change one"));
    }
    let address = RunAddress { test, namespace, context, run };
    single_threaded()?.block_on(async {
        let run = StoredRun::find(&address).await.map_err(explain)?;
        let json = run.result_json().await.map_err(explain)?;
        match &output {
            Some(path) => fs::write(path, json + "\n")
                .with_context(|| format!("cannot write {}", path.display()))?,
            None => output::print(&json)?,
        }
        if let Some(path) = &raw_log {
            let (csv, gaps) = run.raw_log().await.map_err(explain)?;
            fs::write(path, csv).with_context(|| format!("cannot write {}", path.display()))?;
            gaps.iter().for_each(|gaps| output::note(&format!("warning: {gaps}")));
        }
        Ok(Exit::Success)
    })
}

pub(crate) fn explain(error: FetchError) -> anyhow::Error {
    match error {
        FetchError::Absent(message) => invalid(message),
        error => error.into(),
    }
}

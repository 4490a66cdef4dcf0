//! `throng result`: gets what a run on a cluster has stored.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use throng_operator::{RunAddress, StoredRun};

use crate::input::cluster::fetch_error;
use crate::input::files;
use crate::process::exit::{Exit, invalid};
use crate::process::runtime::single_threaded;
use crate::process::{destination, output};

#[derive(Args)]
pub(crate) struct ResultArgs {
    /// The LoadTest, or experiment/NAME
    #[arg(value_name = "loadtest/NAME")]
    test: String,
    /// Its namespace [default: the context's]
    #[arg(long, short)]
    namespace: Option<String>,
    /// The kubeconfig's context [default: the current one]
    #[arg(long)]
    context: Option<String>,
    /// An earlier run, by its number in status.history [default: the latest]
    #[arg(long, value_name = "N")]
    run: Option<i64>,
    /// Write the result to this file, in place of standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write the run's raw log to this file, as CSV
    #[arg(long, value_name = "FILE")]
    raw_log: Option<PathBuf>,
}

pub(crate) fn result(args: ResultArgs) -> Result<Exit> {
    let ResultArgs { test, namespace, context, run, output, raw_log } = args;
    if files::is_same_file(raw_log.as_deref(), output.as_deref()) {
        return Err(invalid("--raw-log and --output name the same file; change one"));
    }
    let address = RunAddress { test, namespace, context, run };
    single_threaded()?.block_on(async {
        let run = StoredRun::find(&address).await.map_err(fetch_error)?;
        let json = run.result_json().await.map_err(fetch_error)?;
        match &output {
            Some(path) => destination::write(path, json + "\n")?,
            None => output::print(&json)?,
        }
        if let Some(path) = &raw_log {
            let (csv, gaps) = run.raw_log().await.map_err(fetch_error)?;
            destination::write(path, csv)?;
            output::warn(&gaps);
        }
        Ok(Exit::Success)
    })
}

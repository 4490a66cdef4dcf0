//! The flags of `throng run`.

use std::path::PathBuf;

use clap::Args;

use crate::input::TestArgs;

#[derive(Args)]
pub(crate) struct RunArgs {
    #[command(flatten)]
    pub(super) test: TestArgs,
    /// Write the full result to this file, as JSON
    #[arg(long, short, value_name = "FILE")]
    pub(super) output: Option<PathBuf>,
    /// Write a row for every message to this file, as CSV
    #[arg(long, value_name = "FILE")]
    pub(super) raw_log: Option<PathBuf>,
}

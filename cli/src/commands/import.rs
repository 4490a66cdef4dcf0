//! `throng import`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use crate::import::{Imported, convert, name_after, to_yaml};
use crate::input::files;
use crate::process::exit::{Exit, invalid};
use crate::process::output;

#[derive(Args)]
pub(crate) struct ImportArgs {
    /// HiveMQ Swarm XML or ComBench JSON, or - for standard input
    file: PathBuf,
}

pub(crate) fn import(args: &ImportArgs) -> Result<Exit> {
    let imported = files::read(&args.file).and_then(|bytes| convert(&bytes));
    let Imported { tool, spec, warnings } = imported
        .map_err(|error| invalid(printable(&format!("{}: {error}", args.file.display()))))?;
    let name = name_after(&args.file);
    output::print(&format!("# Imported from a {tool} scenario.\n{}", to_yaml(&name, &spec)?))?;
    output::warn(warnings.iter().map(|warning| printable(warning)));
    Ok(Exit::Success)
}

/// Someone else's file must not steer the terminal.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{FFFD}")
}

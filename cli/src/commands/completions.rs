//! `throng completions`.

use anyhow::Result;
use clap::{Args, Command};
use clap_complete::Shell;

use crate::process::exit::Exit;
use crate::process::output;

#[derive(Args)]
pub(crate) struct CompletionsArgs {
    /// The shell to write a script for
    shell: Shell,
}

pub(crate) fn completions(args: &CompletionsArgs, mut throng: Command) -> Result<Exit> {
    // Not straight to standard output: the generator panics if it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut throng, "throng", &mut script);
    output::print(&String::from_utf8_lossy(&script))?;
    Ok(Exit::Success)
}

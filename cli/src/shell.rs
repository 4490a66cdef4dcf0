//! How the command fits into a shell: completions, and its name as a kubectl plugin.

use std::path::Path;

use anyhow::Result;
use clap::{Args, CommandFactory, FromArgMatches};
use clap_complete::Shell;

use crate::args::Cli;
use crate::exit::Exit;
use crate::output;

#[derive(Args)]
pub(crate) struct CompletionsArgs {
    /// The shell to write a script for
    shell: Shell,
}

/// Reads the command line. kubectl runs `kubectl-throng` when a user types `kubectl throng`.
pub(crate) fn parse() -> Cli {
    let program = std::env::args_os().next().unwrap_or_default();
    let mut command = Cli::command();
    if Path::new(&program).ends_with("kubectl-throng") {
        command = command.bin_name("kubectl throng");
    }
    Cli::from_arg_matches(&command.get_matches()).unwrap_or_else(|error| error.exit())
}

pub(crate) fn completions(args: &CompletionsArgs) -> Result<Exit> {
    // Not straight to standard output: the generator panics if it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "throng", &mut script);
    output::print(&String::from_utf8_lossy(&script))?;
    Ok(Exit::Success)
}

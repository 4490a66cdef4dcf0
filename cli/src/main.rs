//! The `throng` command.

mod args;
mod broker;
mod compare;
mod crds;
mod dashboard;
mod exit;
mod experiment;
mod import;
mod init;
mod input;
mod lines;
mod output;
mod plan;
mod report;
mod result;
mod run;
mod schema;
mod service;
mod shell;
mod sources;
mod summary;
mod yaml;

use std::io::IsTerminal;
use std::process::ExitCode;

use args::Command;
use exit::Exit;
use tracing_subscriber::EnvFilter;

fn main() -> ExitCode {
    let outcome = match shell::parse().command {
        Command::Init(args) => init::init(&args),
        Command::Run(args) => run::run(&args),
        Command::Plan(args) => plan::plan(&args),
        Command::Result(args) => result::result(args),
        Command::Compare(args) => compare::compare(&args),
        Command::Import(args) => import::import(&args),
        Command::Report(args) => report::report(&args),
        Command::Dashboard(args) => dashboard::dashboard(args),
        Command::Operator(args) => service::operator(args),
        Command::Worker(args) => service::worker(&args),
        Command::Broker(args) => service::broker(&args),
        Command::Meter(args) => service::meter(&args),
        Command::Crds(args) => crds::crds(&args),
        Command::Schema(args) => schema::schema(&args),
        Command::Completions(args) => shell::completions(&args),
    };
    outcome.unwrap_or_else(|error| Exit::after(&error)).into()
}

/// `RUST_LOG` takes the place of `default`.
fn start_logging(default: &str) {
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(default));
    let logger = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr);
    let logger = if std::io::stderr().is_terminal() { logger } else { logger.with_ansi(false) };
    // It would report a closed pipe on that same pipe, and panic.
    logger.log_internal_errors(false).init();
}

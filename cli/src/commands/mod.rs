//! The command line, with a module for each command. The doc comments of commands and flags are
//! what `--help` shows.

mod compare;
mod completions;
mod dashboard;
mod import;
mod init;
mod kubernetes;
mod plan;
mod report;
mod run;
mod schema;
mod services;

use std::path::Path;

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use kubernetes::{crds, operator, result};

use crate::process::exit::Exit;

/// Load tests for IoT brokers, on a laptop or on Kubernetes.
#[derive(Parser)]
#[command(name = "throng", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Write a commented test to start from
    Init(init::InitArgs),
    /// Run a LoadTest or an Experiment on this machine
    #[command(
        after_help = "Exit status: 0 Passed, 1 Failed, 2 invalid input, 3 Error or Aborted, 4 Inconclusive."
    )]
    Run(run::RunArgs),
    /// Check a LoadTest or an Experiment and show its size, without connecting to anything
    Plan(plan::PlanArgs),
    /// Get the full result of a run on a cluster, as JSON
    Result(result::ResultArgs),
    /// Show how each figure changed between two results
    Compare(compare::CompareArgs),
    /// Turn a HiveMQ Swarm or ComBench scenario into a LoadTest
    Import(import::ImportArgs),
    /// Turn results into a page, a chart, or a file for a pipeline
    Report(report::ReportArgs),
    /// Serve live and past runs to a browser on this machine
    Dashboard(dashboard::DashboardArgs),
    /// Run the Kubernetes controllers
    Operator(operator::OperatorArgs),
    /// Run one load generator, which takes its token from THRONG_WORKER_TOKEN
    Worker(services::WorkerArgs),
    /// Run the embedded MQTT broker, which admits every client
    Broker(services::BrokerArgs),
    /// Serve the CPU and memory use of a broker in the same pod
    Meter(services::MeterArgs),
    /// Print the CustomResourceDefinitions
    Crds(crds::CrdsArgs),
    /// Print the JSON Schema of a test file
    Schema(schema::SchemaArgs),
    /// Print a script that completes commands and flags in a shell
    Completions(completions::CompletionsArgs),
}

/// Reads the command line, and does what it says.
pub(crate) fn execute() -> Result<Exit> {
    match parse().command {
        Command::Init(args) => init::init(&args),
        Command::Run(args) => run::run(&args),
        Command::Plan(args) => plan::plan(&args),
        Command::Result(args) => result::result(args),
        Command::Compare(args) => compare::compare(&args),
        Command::Import(args) => import::import(&args),
        Command::Report(args) => report::report(&args),
        Command::Dashboard(args) => dashboard::dashboard(args),
        Command::Operator(args) => operator::operator(args),
        Command::Worker(args) => services::worker(&args),
        Command::Broker(args) => services::broker(&args),
        Command::Meter(args) => services::meter(&args),
        Command::Crds(args) => crds::crds(&args),
        Command::Schema(args) => schema::schema(&args),
        Command::Completions(args) => completions::completions(&args, Cli::command()),
    }
}

/// kubectl runs `kubectl-throng` when a user types `kubectl throng`.
fn parse() -> Cli {
    let program = std::env::args_os().next().unwrap_or_default();
    let mut command = Cli::command();
    if Path::new(&program).ends_with("kubectl-throng") {
        command = command.bin_name("kubectl throng");
    }
    Cli::from_arg_matches(&command.get_matches()).unwrap_or_else(|error| error.exit())
}

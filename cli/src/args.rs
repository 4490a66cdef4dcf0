//! The command line. The doc comments are what `--help` shows.

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

/// Load tests for IoT brokers, on a laptop or on Kubernetes.
#[derive(Parser)]
#[command(name = "throng", version)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Write a commented test to start from
    Init(crate::init::InitArgs),
    /// Run a LoadTest or an Experiment on this machine
    #[command(
        after_help = "Exit status: 0 Passed, 1 Failed, 2 invalid input, 3 Error or Aborted, 4 Inconclusive."
    )]
    Run(RunArgs),
    /// Check a LoadTest or an Experiment and show its size, without connecting to anything
    Plan(PlanArgs),
    /// Get the full result of a run on a cluster, as JSON
    Result(ResultArgs),
    /// Show how each figure changed between two results
    Compare(crate::compare::CompareArgs),
    /// Turn a HiveMQ Swarm or ComBench scenario into a LoadTest
    Import(crate::import::ImportArgs),
    /// Turn results into a page, a chart, or a file for a pipeline
    Report(crate::report::ReportArgs),
    /// Serve live and past runs to a browser on this machine
    Dashboard(crate::dashboard::DashboardArgs),
    /// Run the Kubernetes controllers
    Operator(OperatorArgs),
    /// Run one load generator, which takes its token from THRONG_WORKER_TOKEN
    Worker(WorkerArgs),
    /// Run the embedded MQTT broker, which admits every client
    Broker(BrokerArgs),
    /// Serve the CPU and memory use of a broker in the same pod
    Meter(MeterArgs),
    /// Print the CustomResourceDefinitions
    Crds(CrdsArgs),
    /// Print the JSON Schema of a test file
    Schema(crate::schema::SchemaArgs),
    /// Print a script that completes commands and flags in a shell
    Completions(crate::shell::CompletionsArgs),
}

#[derive(Args, Clone)]
pub(crate) struct TestArgs {
    /// A YAML file with one LoadTest or Experiment, or - for standard input
    pub(crate) file: PathBuf,
    /// A broker to test in place of the file's target; repeat it for several
    #[arg(long, value_name = "URL")]
    pub(crate) target: Vec<String>,
    /// The number of workers [default: from the file and the load]
    #[arg(long, value_name = "N")]
    pub(crate) workers: Option<NonZeroUsize>,
    /// Multiply the numbers of clients and keep the topology, in place of the file's scale
    #[arg(long, value_name = "FACTOR")]
    pub(crate) scale: Option<f64>,
}

#[derive(Args)]
pub(crate) struct RunArgs {
    #[command(flatten)]
    pub(crate) test: TestArgs,
    /// Write the full result to this file, as JSON
    #[arg(long, short, value_name = "FILE")]
    pub(crate) output: Option<PathBuf>,
    /// Write a row for every message to this file, as CSV
    #[arg(long, value_name = "FILE")]
    pub(crate) raw_log: Option<PathBuf>,
}

#[derive(Args)]
pub(crate) struct PlanArgs {
    #[command(flatten)]
    pub(crate) test: TestArgs,
    /// Print JSON
    #[arg(long)]
    pub(crate) json: bool,
}

#[derive(Args)]
pub(crate) struct ResultArgs {
    /// The LoadTest, or experiment/NAME
    #[arg(value_name = "loadtest/NAME")]
    pub(crate) test: String,
    /// Its namespace [default: the context's]
    #[arg(long, short)]
    pub(crate) namespace: Option<String>,
    /// The kubeconfig's context [default: the current one]
    #[arg(long)]
    pub(crate) context: Option<String>,
    /// An earlier run, by its number in status.history [default: the latest]
    #[arg(long, value_name = "N")]
    pub(crate) run: Option<i64>,
    /// Write the result to this file, in place of standard output
    #[arg(long, short, value_name = "FILE")]
    pub(crate) output: Option<PathBuf>,
    /// Write the run's raw log to this file, as CSV
    #[arg(long, value_name = "FILE")]
    pub(crate) raw_log: Option<PathBuf>,
}

#[derive(Args)]
pub(crate) struct OperatorArgs {
    /// Throng's own image, for generator pods and the embedded broker
    #[arg(long, env = "THRONG_IMAGE")]
    pub(crate) image: String,
    /// The pull policy for that image
    #[arg(long, env = "THRONG_IMAGE_PULL_POLICY")]
    pub(crate) image_pull_policy: Option<String>,
    /// Images in place of the engines' official ones, as ENGINE=IMAGE,…
    #[arg(long, env = "THRONG_ENGINE_IMAGES", default_value = "", hide_default_value = true)]
    pub(crate) engine_images: throng_operator::EngineImages,
    /// Serve only these namespaces, as NAME,… [default: all]
    #[arg(long, env = "THRONG_NAMESPACES", default_value = "", hide_default_value = true)]
    pub(crate) namespaces: throng_operator::Namespaces,
    /// Elect a leader on this Lease [default: none, so run only one replica]
    #[arg(long, env = "THRONG_LEASE", value_name = "NAMESPACE/NAME", requires = "identity")]
    pub(crate) lease: Option<throng_operator::LeaseName>,
    /// This replica's own name in the Lease, such as its pod's
    #[arg(long, env = "THRONG_IDENTITY", requires = "lease")]
    #[arg(value_parser = clap::builder::NonEmptyStringValueParser::new())]
    pub(crate) identity: Option<String>,
    /// Where to serve /healthz, /readyz and /metrics
    #[arg(long, default_value = "0.0.0.0:8080")]
    pub(crate) listen: SocketAddr,
}

#[derive(Args)]
pub(crate) struct WorkerArgs {
    /// Where to serve the control API and /metrics
    #[arg(long, default_value = "127.0.0.1:8080")]
    pub(crate) listen: SocketAddr,
    /// The number of event loops [default: one per core]
    #[arg(long, value_name = "N")]
    pub(crate) threads: Option<NonZeroUsize>,
    /// Stop the load after this many seconds with no command
    #[arg(long, value_name = "SECONDS", default_value_t = 120)]
    pub(crate) patience: u32,
    /// A JSON file with the content of the spec's sources
    #[arg(long, value_name = "FILE")]
    pub(crate) inputs: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) supervision: Supervision,
}

#[derive(Args)]
pub(crate) struct BrokerArgs {
    /// Where to accept MQTT connections
    #[arg(long, default_value = "127.0.0.1:1883")]
    pub(crate) listen: SocketAddr,
    #[command(flatten)]
    pub(crate) supervision: Supervision,
}

#[derive(Args)]
pub(crate) struct MeterArgs {
    /// Where to serve /usage
    #[arg(long, default_value = "127.0.0.1:9797")]
    pub(crate) listen: SocketAddr,
    /// The process to measure [default: all others]
    #[arg(long)]
    pub(crate) pid: Option<u32>,
    #[command(flatten)]
    pub(crate) supervision: Supervision,
}

#[derive(Args, Clone, Copy)]
pub(crate) struct Supervision {
    /// Print the bound address, and exit when standard input closes
    #[arg(long, hide = true)]
    pub(crate) supervised: bool,
}

#[derive(Args)]
pub(crate) struct CrdsArgs {
    /// Write one file each into this folder
    #[arg(long)]
    pub(crate) dir: Option<PathBuf>,
}

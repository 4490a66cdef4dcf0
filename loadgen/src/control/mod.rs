//! The worker's HTTP API: its server, and the coordinator that calls it.

pub(crate) mod broker_watch;
mod calls;
mod client;
pub(crate) mod coordinator;
mod metrics;
pub(crate) mod resolve;
pub(crate) mod server;
mod timelines;
pub(crate) mod token;

use serde::{Deserialize, Serialize};
use throng_model::spec::LoadTestSpec;
use throng_model::{Endpoint, Inputs};

/// `PUT` an [`Assignment`] here, once or more.
const ASSIGNMENT_PATH: &str = "/v1/assignment";
/// `POST` a `Command` here, and get a `Report`.
const COMMAND_PATH: &str = "/v1/command";
/// `POST` here to have the worker check that the endpoints are one cluster.
const PROBE_PATH: &str = "/v1/probe";
/// `GET` here succeeds once the worker has created the run's XMPP nodes.
const NODES_PATH: &str = "/v1/nodes";
/// `GET` the worker's uncorrected time here.
const CLOCK_PATH: &str = "/v1/clock";
/// `GET` here what the faults had cost at the latest report.
const FAULTS_PATH: &str = "/v1/faults";
/// `GET` the pages of the raw log below this, from 0 until one is empty.
const LOG_PATH: &str = "/v1/log";

/// A worker's part in a run. It works out its own clients from this.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Assignment {
    tag: u16,
    spec: LoadTestSpec,
    #[serde(default)]
    inputs: Inputs,
    endpoints: Vec<Endpoint>,
    worker: usize,
    workers: usize,
    /// For the one worker that is to read them.
    #[serde(default)]
    meters: Option<broker_watch::Meters>,
}

/// Why a worker did not do as it was asked. This is the body of its error responses.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[serde(rename_all = "camelCase")]
enum Refusal {
    /// Asking again may work.
    #[error("{0}")]
    NotYet(String),
    /// Its check of the cluster failed. That may pass while the nodes find each other.
    #[error("{0}")]
    NotClustered(String),
    /// It is creating the run's nodes, and will say so if the server stops answering.
    #[error("{0}")]
    CreatingNodes(String),
    #[error("{0}")]
    NoNodes(String),
    /// It cannot hold its share of the load.
    #[error("{0}")]
    Overloaded(String),
    /// It cannot take part in this run.
    #[error("{0}")]
    Never(String),
}

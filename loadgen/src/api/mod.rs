//! The worker's HTTP API: its paths, its token, and the bodies that the model does not define.

pub(crate) mod token;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use throng_model::{Endpoint, Inputs};

/// `PUT` an [`Assignment`] here, once or more.
pub(crate) const ASSIGNMENT_PATH: &str = "/v1/assignment";
/// `POST` a `Command` here, and get a `Report`.
pub(crate) const COMMAND_PATH: &str = "/v1/command";
/// `PUT` here, once or more, the messages of all workers that the broker did not acknowledge.
pub(crate) const TRACE_PATH: &str = "/v1/unacknowledged";
/// `POST` here to have the worker check that the endpoints are one cluster.
pub(crate) const PROBE_PATH: &str = "/v1/probe";
/// `GET` here succeeds once the worker has created the run's XMPP nodes.
pub(crate) const NODES_PATH: &str = "/v1/nodes";
/// `GET` the worker's uncorrected time here.
pub(crate) const CLOCK_PATH: &str = "/v1/clock";
/// `GET` here what the faults had cost at the latest report.
pub(crate) const FAULTS_PATH: &str = "/v1/faults";
/// `GET` the pages of the raw log below this, from 0 until one is empty.
pub(crate) const LOG_PATH: &str = "/v1/log";

pub(crate) const LOG_HEADER: &str = "time,worker,group,client,event,id,topic,outcome,latencyMs\n";
/// For calls that carry much, or that make the worker compute.
pub(crate) const LONG_CALL_TIMEOUT: Duration = Duration::from_secs(30);

/// A worker's part in a run. It works out its own clients from this.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Assignment {
    pub(crate) tag: u16,
    /// A `LoadTestSpec`. Reading and writing one is much code, which the model has already.
    pub(crate) spec: Value,
    #[serde(default)]
    pub(crate) inputs: Inputs,
    pub(crate) endpoints: Vec<Endpoint>,
    pub(crate) worker: usize,
    pub(crate) workers: usize,
    /// For the one worker that is to read them.
    #[serde(default)]
    pub(crate) meters: Option<Meters>,
}

/// Why a worker did not do as it was asked. This is the body of its error responses.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[serde(rename_all = "camelCase")]
pub(crate) enum Refusal {
    /// Asking again may work.
    #[error("{0}")]
    NotYet(String),
    /// Its check of the cluster failed. That may pass while the nodes find each other.
    #[error("{0}")]
    NotClustered(String),
    /// The broker did not serve the clients of that check, which may pass too.
    #[error("{0}")]
    NotAdmitted(String),
    /// It is creating the run's nodes, and will say so if the server stops answering.
    #[error("{0}")]
    CreatingNodes(String),
    #[error("{0}")]
    NoNodes(String),
    /// It cannot hold its share of the load.
    #[error("{0}")]
    Overloaded(String),
    /// It has no assignment, though it was given one.
    #[error("it has restarted, and its connections and counts are gone")]
    Restarted,
    /// It cannot take part in this run.
    #[error("{0}")]
    Never(String),
}

/// Where a broker's use can be read.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Meters {
    /// `host:port` for each node.
    pub addresses: Vec<String>,
    /// The cores that all nodes together were given.
    pub provisioned_cores: Option<f64>,
}

//! How a coordinator reaches its workers: over HTTP, or within a simulation.

use std::net::SocketAddr;
use std::time::Duration;

use throng_model::{Command, FaultCounts, RoundTrip, Unacknowledged, WorkerReport};

use crate::api::{Assignment, Refusal};
use crate::base::clock::Clock;

/// Its clock is the coordinator's, by which the whole run goes.
pub(crate) trait WorkerApi: Clock {
    async fn assign(&self, worker: SocketAddr, assignment: &Assignment) -> Result<(), Refusal>;

    async fn command(&self, worker: SocketAddr, command: &Command)
    -> Result<WorkerReport, Refusal>;

    async fn trace(&self, worker: SocketAddr, messages: &[Unacknowledged]) -> Result<(), Refusal>;

    async fn check_cluster(&self, worker: SocketAddr) -> Result<(), Refusal>;

    async fn check_nodes(&self, worker: SocketAddr) -> Result<(), Refusal>;

    async fn fault_counts(&self, worker: SocketAddr) -> Result<FaultCounts, Refusal>;

    async fn compare_clocks(&self, worker: SocketAddr) -> Result<RoundTrip, Refusal>;

    fn sleep(&self, time: Duration) -> impl Future<Output = ()>;
}

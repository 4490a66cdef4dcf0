//! What the operator would store for a run that it did not drive itself.

use std::io;

use throng_model::{Endpoint, Micros, RunResult, RunState, RunTimeouts};

use super::result::{StoredFile, pack};
use super::status::{LoadTestStatus, Outcome, Run};
use crate::conditions::now;

/// In bytes. The result must be large enough to be compressed.
pub struct StoredSizes {
    pub status: usize,
    pub result: usize,
}

pub fn pacing(workers: usize, start_timeout: Micros) -> RunTimeouts {
    super::session::timeouts(workers, start_timeout)
}

pub fn stored_sizes(
    result: &RunResult,
    state: RunState,
    endpoints: Vec<Endpoint>,
    nodes: usize,
) -> io::Result<StoredSizes> {
    let hosts = endpoints.iter().step_by(endpoints.len() / nodes).map(Endpoint::host);
    let meters = hosts.map(|host| format!("{host}:9797")).collect();
    let (workers, outcome) = (result.workers.len(), Outcome::of_run(result, state.clone(), None));
    let run = Run {
        workers,
        endpoints,
        meters,
        broker_cores: None,
        broker_version: None,
        fault: None,
        state,
    };
    let mut status = LoadTestStatus::default();
    status.provision(run, &now());
    status.finish(outcome.stored_in(StoredFile::default(), None), &now());
    let parts = pack(result)?.1.into_iter();
    let packed = parts.flat_map(|part| part.binary_data.unwrap_or_default().into_values());
    Ok(StoredSizes {
        status: serde_json::to_vec(&status)?.len(),
        result: packed.map(|bytes| bytes.0.len()).sum(),
    })
}

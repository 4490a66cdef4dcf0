//! Drives a run's workers over their API, one round at a time.

mod calls;
mod cells;
mod client;
mod rounds;
mod timelines;
mod worker_api;

use std::io::{self, Write};
use std::net::SocketAddr;

use calls::address;
use client::Client;
use futures::future::BoxFuture;
pub(crate) use rounds::Rounds;
use throng_model::{
    Endpoint, Injection, Inputs, Interruption, Phase, RunResult, RunState, RunTimeouts, Scenario,
    Summary,
};
pub(crate) use worker_api::WorkerApi;

use crate::api::token::Token;
use crate::api::{LOG_HEADER, Meters};
use crate::base::clock::now;

/// What stays the same throughout a run.
#[derive(Debug, Clone)]
pub struct RunSetup {
    pub name: String,
    pub scenario: Scenario,
    /// Sent to the workers, unencrypted. Over a network, leave it empty and give them their own.
    pub inputs: Inputs,
    pub endpoints: Vec<Endpoint>,
    pub workers: usize,
    pub token: Token,
    pub pacing: RunTimeouts,
}

/// What the one who started a worker knows of it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum WorkerLocation {
    At(SocketAddr),
    /// It has no address yet, for the given reason.
    Pending(String),
    /// It has ended, for the given reason.
    Gone(String),
}

/// Holds nothing that cannot be had again from the run's state and its workers, but for when
/// losses came to light.
pub struct Coordinator {
    rounds: Rounds,
    client: Client,
}

/// The state of a run that begins now.
pub fn new_run() -> io::Result<RunState> {
    let random = getrandom::u32().map_err(|error| io::Error::other(error.to_string()))?;
    Ok(RunState::new(random as u16, now()))
}

impl Coordinator {
    /// `state` is from [`new_run`], or the one that an earlier coordinator stored.
    pub fn new(setup: RunSetup, state: RunState) -> io::Result<Self> {
        let client = Client::new(setup.token.clone())?;
        Ok(Self { rounds: Rounds::new(setup, state, now())?, client })
    }

    /// Has the broker's CPU and memory read during the run.
    #[must_use]
    pub fn with_meters(mut self, meters: Meters) -> Self {
        self.rounds.meters = Some(meters).filter(|meters| !meters.addresses.is_empty());
        self
    }

    /// Sends the current order to every worker, and advances the state on their answers.
    ///
    /// Gives whether the order has changed. If so, the next round should follow at once, but
    /// only after [`Self::state`] is stored where a restart must be survived.
    pub async fn round(&mut self, locations: &[WorkerLocation]) -> bool {
        let has_changed = self.call_workers(locations).await;
        // The buffers of a large fleet's connections make room for its result.
        if self.state().is_finished()
            && let Ok(unconnected) = Client::new(self.rounds.setup.token.clone())
        {
            self.client = unconnected;
        }
        has_changed
    }

    /// A future is compiled with the crate that polls it. The box keeps this one fully optimised.
    #[inline(never)]
    fn call_workers<'a>(&'a mut self, locations: &'a [WorkerLocation]) -> BoxFuture<'a, bool> {
        Box::pin(self.rounds.round(&self.client, locations))
    }

    pub fn interrupt(&mut self, interruption: Interruption) {
        self.rounds.state.interrupt(interruption, now());
    }

    /// See [`RunState::distrust_broker_usage`].
    pub fn distrust_broker_usage(&mut self, why: &str) {
        self.rounds.state.distrust_broker_usage(why);
    }

    /// See [`RunState::note_injection`].
    pub fn note_injection(&mut self, injection: Injection) {
        self.rounds.state.note_injection(injection);
    }

    pub fn scenario(&self) -> &Scenario {
        &self.rounds.setup.scenario
    }

    pub fn state(&self) -> &RunState {
        &self.rounds.state
    }

    pub fn phase(&self) -> Phase {
        self.rounds.state.phase(&self.rounds.setup.scenario, now())
    }

    /// The figures so far, once every worker has reported.
    pub fn summary(&self) -> Option<Summary> {
        let whole = self.rounds.workers.iter().all(|worker| worker.report.is_some());
        whole.then(|| self.rounds.aggregator().run_summary())
    }

    pub fn open_connections(&self) -> u64 {
        self.rounds.aggregator().open_connections()
    }

    /// Whether a worker has answered that it no longer knows the run.
    pub fn has_restarted(&self, worker: usize) -> bool {
        self.rounds.peers.get(worker).is_some_and(|peer| peer.has_restarted)
    }

    /// The result, once the run has finished.
    pub fn result(&self) -> Option<RunResult> {
        self.rounds.result()
    }

    /// Writes the raw log as CSV, worker by worker. Gives the workers whose rows could not all be
    /// had, each with the reason.
    pub async fn write_raw_log(
        &self,
        locations: &[WorkerLocation],
        out: &mut (impl Write + Send),
    ) -> io::Result<Vec<String>> {
        out.write_all(LOG_HEADER.as_bytes())?;
        let mut incomplete = Vec::new();
        for index in 0..self.rounds.workers.len() {
            for page in 0.. {
                let fetch = async {
                    self.client
                        .log_page(address(locations.get(index), &self.rounds.workers[index])?, page)
                        .await
                };
                match fetch.await {
                    Ok(rows) if rows.is_empty() => break,
                    Ok(rows) => out.write_all(rows.as_bytes())?,
                    Err(why) => {
                        incomplete
                            .push(format!("The raw log lacks rows of worker {index}: {why}."));
                        break;
                    }
                }
            }
        }
        Ok(incomplete)
    }
}

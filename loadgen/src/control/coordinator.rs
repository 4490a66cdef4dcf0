//! Drives a run's workers over their API, one round at a time.

use std::io::{self, Write};
use std::net::SocketAddr;

use throng_model::units::SECOND;
use throng_model::{
    Audit, Contact, Endpoint, FaultCounts, Inputs, Interruption, LossRecord, Micros, Order, Pacing,
    Phase, Report, RunResult, RunState, Scenario, StreamEnd, Strike, Summary, WorkerView,
};

use super::Refusal;
use super::broker_watch::Meters;
use super::calls::{Caller, Peer, address};
use super::client::Client;
use super::timelines::SettledLatencies;
use super::token::Token;
use crate::books::LOG_HEADER;
use crate::clock::now;

/// How long nodes that are ready may take to find each other.
const CLUSTERING_PATIENCE: Micros = 30 * SECOND;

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
    pub pacing: Pacing,
}

/// What the one who started a worker knows of it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Whereabouts {
    At(SocketAddr),
    /// It has no address yet, for the given reason.
    Pending(String),
    /// It has ended, for the given reason.
    Gone(String),
}

/// Holds nothing that cannot be had again from the run's state and its workers, but for when
/// losses came to light.
pub struct Coordinator {
    setup: RunSetup,
    state: RunState,
    workers: Vec<WorkerView>,
    peers: Vec<Peer>,
    latencies: SettledLatencies,
    client: Client,
    meters: Option<Meters>,
    /// When the check of the cluster first failed.
    unclustered_since: Option<Micros>,
    loss: LossRecord,
}

/// The state of a run that begins now.
pub fn new_run() -> io::Result<RunState> {
    let random = getrandom::u32().map_err(|error| io::Error::other(error.to_string()))?;
    Ok(RunState::new(random as u16, now()))
}

impl Coordinator {
    /// `state` is from [`new_run`], or the one that an earlier coordinator stored.
    pub fn new(mut setup: RunSetup, state: RunState) -> io::Result<Self> {
        setup.scenario = setup.scenario.reaching(&setup.endpoints).map_err(io::Error::other)?;
        let client = Client::new(setup.token.clone())?;
        let contact = Contact::Silent { since: now(), why: "it has not been asked yet".into() };
        let workers = vec![WorkerView { contact, report: None }; setup.workers];
        Ok(Self {
            peers: vec![Peer::default(); setup.workers],
            latencies: SettledLatencies::default(),
            setup,
            state,
            workers,
            client,
            meters: None,
            unclustered_since: None,
            loss: LossRecord::default(),
        })
    }

    /// Has the broker's CPU and memory read during the run.
    #[must_use]
    pub fn with_meters(self, meters: Meters) -> Self {
        Self { meters: Some(meters).filter(|meters| !meters.addresses.is_empty()), ..self }
    }

    /// Sends the current order to every worker, and advances the state on their answers.
    ///
    /// Gives whether the order has changed. If so, the next round should follow at once, but
    /// only after [`Self::state`] is stored where a restart must be survived.
    pub async fn round(&mut self, whereabouts: &[Whereabouts]) -> bool {
        let (order, asked_at) = (self.state.order(), now());
        let audit = self.audit();
        let Self { setup, state, client, meters, workers, peers, latencies, .. } = self;
        let caller =
            Caller { setup, state, client, meters: meters.as_ref(), audit: audit.as_ref() };
        let answers = caller.call_all(whereabouts, workers, peers, latencies).await;
        for (index, answer) in answers.into_iter().enumerate() {
            let worker = &mut self.workers[index];
            worker.contact = match (answer, &worker.contact) {
                (_, Contact::Gone { .. }) => continue,
                (Ok(()), _) => Contact::Answered,
                (Err(Refusal::NotYet(why)), &Contact::Silent { since, .. }) => {
                    Contact::Silent { since, why }
                }
                (Err(Refusal::NotYet(why)), _) => Contact::Silent { since: asked_at, why },
                (Err(Refusal::NotClustered(why)), _) => {
                    let since = *self.unclustered_since.get_or_insert(asked_at);
                    if now() > since + CLUSTERING_PATIENCE.min(self.setup.pacing.start_timeout / 2)
                    {
                        let message = format!(
                            "The broker's endpoints are not one cluster: {why}; look at the broker's logs, or set target.checkCluster to false."
                        );
                        self.state
                            .interrupt(Interruption::error("BrokerNotClustered", message), now());
                    }
                    Contact::Silent { since, why }
                }
                (Err(Refusal::CreatingNodes(why)), _) => {
                    self.state.prolong_start(asked_at);
                    Contact::Silent { since: asked_at, why }
                }
                (Err(Refusal::NoNodes(why)), _) => {
                    let message = format!(
                        "The XMPP nodes could not be created: {why}; check the target's URL, and that the server is up and lets the first XMPP group's first client create nodes."
                    );
                    self.state.interrupt(Interruption::error("NodesNotCreated", message), now());
                    Contact::Gone { why }
                }
                (Err(Refusal::Never(why)), _) => Contact::Gone { why },
                (Err(Refusal::Overloaded(why)), _) => {
                    let message =
                        format!("Worker {index} cannot hold its share of the load: {why}.");
                    self.state.interrupt(Interruption::generator_limit(message), now());
                    Contact::Gone { why }
                }
            };
        }
        self.state =
            self.state.advance(&self.setup.scenario, &self.workers, self.setup.pacing, now());
        self.loss.note(&self.state, &self.setup.scenario, &self.workers, now());
        if self.state.is_finished() {
            std::mem::take(&mut self.latencies).hand_back(&mut self.workers);
            // The buffers of a large fleet's connections make room for its result.
            if let Ok(unconnected) = Client::new(self.setup.token.clone()) {
                self.client = unconnected;
            }
        }
        self.state.order() != order
    }

    pub fn interrupt(&mut self, interruption: Interruption) {
        self.state.interrupt(interruption, now());
    }

    /// See [`RunState::doubt_broker`].
    pub fn doubt_broker(&mut self, why: &str) {
        self.state.doubt_broker(why);
    }

    /// See [`RunState::note_strike`].
    pub fn note_strike(&mut self, strike: Strike) {
        self.state.note_strike(strike);
    }

    pub fn scenario(&self) -> &Scenario {
        &self.setup.scenario
    }

    pub fn state(&self) -> &RunState {
        &self.state
    }

    pub fn phase(&self) -> Phase {
        self.state.phase(&self.setup.scenario, now())
    }

    /// The figures so far, once every worker has reported.
    pub fn summary(&self) -> Option<Summary> {
        let whole = self.workers.iter().all(|worker| worker.report.is_some());
        whole.then(|| self.state.summary(&self.setup.scenario, &self.workers))
    }

    pub fn open_connections(&self) -> u64 {
        self.state.open_connections(&self.setup.scenario, &self.workers)
    }

    /// The result, once the run has finished.
    pub fn result(&self) -> Option<RunResult> {
        let counts: Vec<&FaultCounts> =
            self.peers.iter().flat_map(|peer| &peer.fault_counts).collect();
        let RunSetup { name, scenario, .. } = &self.setup;
        let result = self.state.result_with_faults(name, scenario, &self.workers, &counts)?;
        Some(self.loss.complete(result))
    }

    /// Writes the raw log as CSV, worker by worker. Gives the workers whose rows could not all be
    /// had, each with the reason.
    pub async fn write_raw_log(
        &self,
        whereabouts: &[Whereabouts],
        out: &mut (impl Write + Send),
    ) -> io::Result<Vec<String>> {
        out.write_all(LOG_HEADER.as_bytes())?;
        let mut incomplete = Vec::new();
        for index in 0..self.workers.len() {
            for page in 0.. {
                let fetch = async {
                    self.client
                        .log_page(address(whereabouts.get(index), &self.workers[index])?, page)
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

    /// The next part of settling what absent subscribers missed, once every worker has closed.
    fn audit(&self) -> Option<Audit> {
        let closed =
            self.workers.iter().map(|worker| worker.report.as_ref().filter(|report| report.closed));
        let reports: Vec<&Report> = closed.collect::<Option<_>>()?;
        if self.state.order() != Order::Close || !reports.iter().any(|report| report.needs_audit) {
            return None;
        }
        let gathered: Option<Vec<&[StreamEnd]>> =
            reports.iter().map(|report| report.stream_ends.as_deref()).collect();
        let Some(mut ends) = gathered.map(|ends| ends.concat()) else { return Some(Audit::Gather) };
        ends.sort_unstable();
        Some(Audit::Settle(ends))
    }
}

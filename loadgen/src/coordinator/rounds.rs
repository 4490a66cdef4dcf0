//! What a coordinator knows of a run, and how each round of calls changes that.

use std::io;

use throng_model::units::SECOND;
use throng_model::{
    Aggregator, Audit, Contact, FaultCounts, Interruption, LossSeries, Micros, Order, RunResult,
    RunState, StreamEnd, WorkerReport, WorkerStatus, next_state,
};

use super::calls::{Peer, RoundCalls};
use super::timelines::SettledLatencies;
use super::{RunSetup, WorkerApi, WorkerLocation};
use crate::api::{Meters, Refusal};

/// How long nodes that are ready may take to find each other.
const CLUSTERING_TIMEOUT: Micros = 30 * SECOND;

pub(crate) struct Rounds {
    pub(super) setup: RunSetup,
    pub(crate) state: RunState,
    pub(super) workers: Vec<WorkerStatus>,
    pub(super) meters: Option<Meters>,
    pub(super) peers: Vec<Peer>,
    latencies: SettledLatencies,
    /// When the check of the cluster first failed.
    unclustered_since: Option<Micros>,
    loss: LossSeries,
}

impl Rounds {
    pub(crate) fn new(mut setup: RunSetup, state: RunState, now: Micros) -> io::Result<Self> {
        setup.scenario = setup.scenario.reaching(&setup.endpoints).map_err(io::Error::other)?;
        let contact = Contact::Silent { since: now, why: "it has not been asked yet".into() };
        Ok(Self {
            workers: vec![WorkerStatus::new(contact, None); setup.workers],
            peers: vec![Peer::default(); setup.workers],
            latencies: SettledLatencies::default(),
            setup,
            state,
            meters: None,
            unclustered_since: None,
            loss: LossSeries::default(),
        })
    }

    /// See [`super::Coordinator::round`].
    pub(crate) async fn round(
        &mut self,
        api: &impl WorkerApi,
        locations: &[WorkerLocation],
    ) -> bool {
        let (order, asked_at) = (self.state.order(), api.now());
        let audit = self.audit().or_else(|| self.call_to_tidy(asked_at));
        let to_trace = (order == Order::Close).then(|| self.aggregator().to_trace()).flatten();
        let Self { setup, state, meters, workers, peers, latencies, .. } = self;
        let calls = RoundCalls {
            setup,
            state,
            api,
            meters: meters.as_ref(),
            audit: audit.as_ref(),
            to_trace: to_trace.as_deref(),
        };
        let answers = calls.call_all(locations, workers, peers, latencies).await;
        let now = api.now();
        for (index, answer) in answers.into_iter().enumerate() {
            self.workers[index].contact = self.contact_after(index, answer, asked_at, now);
        }
        self.state = next_state(&self.aggregator(), self.setup.pacing, api.now());
        self.loss
            .record(&Aggregator::new(&self.setup.scenario, &self.state, &self.workers), api.now());
        if self.state.is_finished() {
            std::mem::take(&mut self.latencies).hand_back(&mut self.workers);
        }
        self.state.order() != order
    }

    /// Some refusals also end the run.
    fn contact_after(
        &mut self,
        index: usize,
        answer: Result<(), Refusal>,
        asked_at: Micros,
        now: Micros,
    ) -> Contact {
        match (answer, &self.workers[index].contact) {
            (_, gone @ Contact::Gone { .. }) => gone.clone(),
            (Ok(()), _) => Contact::Answered,
            (Err(Refusal::NotYet(why)), &Contact::Silent { since, .. }) => {
                Contact::Silent { since, why }
            }
            (Err(Refusal::NotYet(why)), _) => Contact::Silent { since: asked_at, why },
            (Err(Refusal::NotClustered(why)), _) => {
                let message = format!(
                    "The broker's endpoints are not one cluster: {why}; look at the broker's logs, or set target.checkCluster to false."
                );
                let ending = Interruption::error("BrokerNotClustered", message);
                Contact::Silent { since: self.await_cluster(ending, asked_at, now), why }
            }
            (Err(Refusal::NotAdmitted(why)), _) => {
                let message = format!("The client that checks the cluster failed: {why}.");
                let ending = Interruption::error("NoConnection", message);
                Contact::Silent { since: self.await_cluster(ending, asked_at, now), why }
            }
            (Err(Refusal::CreatingNodes(why)), _) => {
                self.state.prolong_start(asked_at);
                Contact::Silent { since: asked_at, why }
            }
            (Err(Refusal::NoNodes(why)), _) => {
                let message = format!(
                    "The XMPP nodes could not be created: {why}; check the target's URL, and that the server is up and lets the first XMPP group's first client create nodes."
                );
                self.state.interrupt(Interruption::error("NodesNotCreated", message), now);
                Contact::Gone { why }
            }
            (Err(refusal @ Refusal::Restarted), _) => {
                self.peers[index].has_restarted = true;
                Contact::Gone { why: refusal.to_string() }
            }
            (Err(Refusal::Never(why)), _) => Contact::Gone { why },
            (Err(Refusal::Overloaded(why)), _) => {
                let message = format!("Worker {index} cannot hold its share of the load: {why}.");
                self.state.interrupt(Interruption::generator_limit(message), now);
                Contact::Gone { why }
            }
        }
    }

    /// Ends the run once the check of the cluster has failed for too long. Gives since when it has.
    fn await_cluster(&mut self, ending: Interruption, asked_at: Micros, now: Micros) -> Micros {
        let since = *self.unclustered_since.get_or_insert(asked_at);
        if now > since + CLUSTERING_TIMEOUT.min(self.setup.pacing.start_timeout / 2) {
            self.state.interrupt(ending, now);
        }
        since
    }

    pub(crate) fn result(&self) -> Option<RunResult> {
        let counts: Vec<&FaultCounts> =
            self.peers.iter().flat_map(|peer| &peer.fault_counts).collect();
        let result = self.aggregator().result(&self.setup.name, &counts)?;
        Some(self.loss.complete(result))
    }

    pub(super) fn aggregator(&self) -> Aggregator<'_> {
        Aggregator::new(&self.setup.scenario, &self.state, &self.workers)
    }

    /// Tells workers with something to remove from the broker that none of the others still counts.
    fn call_to_tidy(&self, now: Micros) -> Option<Audit> {
        let has_stopped = |worker: &WorkerStatus| match worker.contact {
            Contact::Gone { .. } => true,
            Contact::Silent { since, .. } if now > since + self.setup.pacing.silence_limit => true,
            _ => worker.report.as_ref().is_some_and(|report| report.closed),
        };
        let mut reports = self.workers.iter().filter_map(|worker| worker.report.as_ref());
        (reports.any(|report| report.leftovers.is_waiting) && self.workers.iter().all(has_stopped))
            .then_some(Audit::Gather)
    }

    /// The next part of settling what absent subscribers missed, once every worker has closed.
    fn audit(&self) -> Option<Audit> {
        let closed =
            self.workers.iter().map(|worker| worker.report.as_ref().filter(|report| report.closed));
        let reports: Vec<&WorkerReport> = closed.collect::<Option<_>>()?;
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

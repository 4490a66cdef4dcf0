//! The calls of one round.

use std::net::SocketAddr;
use std::time::Duration;

use futures::stream::{self, StreamExt};
use throng_model::{
    Audit, ClockEstimate, Command, Contact, FaultCounts, Order, RunState, Unacknowledged,
    WorkerReport, WorkerStatus,
};

use super::timelines::SettledLatencies;
use super::{RunSetup, WorkerApi, WorkerLocation, cells};
use crate::api::{Assignment, Meters, Refusal};
use crate::preflight::xmpp_nodes::XmppNodes;

/// Many, since a worker that is silent holds its place until the call times out.
const CONCURRENT_CALLS: usize = 256;
/// Few, since the time that an answer waits to be read adds to the clock's error.
const CONCURRENT_COMPARISONS: usize = 8;
/// In one round. The workers that it does not reach, by chance, keep their last estimate.
const TIME_FOR_COMPARISONS: Duration = Duration::from_millis(150);

/// What is known of a worker beside its report.
#[derive(Clone, Default)]
pub(super) struct Peer {
    clock: ClockEstimate,
    pub(super) has_restarted: bool,
    /// Once the run is closing.
    pub(super) fault_counts: Option<FaultCounts>,
}

pub(super) struct RoundCalls<'a, A> {
    pub(super) setup: &'a RunSetup,
    pub(super) state: &'a RunState,
    pub(super) api: &'a A,
    pub(super) meters: Option<&'a Meters>,
    pub(super) audit: Option<&'a Audit>,
    pub(super) to_trace: Option<&'a [Unacknowledged]>,
}

pub(super) fn address(
    place: Option<&WorkerLocation>,
    worker: &WorkerStatus,
) -> Result<SocketAddr, Refusal> {
    match (place, &worker.contact) {
        (Some(WorkerLocation::Gone(why)), _) | (_, Contact::Gone { why }) => {
            Err(Refusal::Never(why.clone()))
        }
        (Some(WorkerLocation::At(address)), _) => Ok(*address),
        (Some(WorkerLocation::Pending(why)), _) => Err(Refusal::NotYet(why.clone())),
        (None, _) => Err(Refusal::NotYet("it has not been started".into())),
    }
}

impl<A: WorkerApi> RoundCalls<'_, A> {
    /// Each report replaces the last as it comes, so that a large fleet's are not held twice.
    pub(super) async fn call_all(
        &self,
        locations: &[WorkerLocation],
        workers: &mut [WorkerStatus],
        peers: &mut [Peer],
        latencies: &mut SettledLatencies,
    ) -> Vec<Result<(), Refusal>> {
        let (mut answers, mut reached) = (vec![Ok(()); workers.len()], Vec::new());
        let mut calls = Vec::new();
        for (index, (worker, peer)) in workers.iter_mut().zip(peers).enumerate() {
            calls.push(async move {
                let answer = self.call(index, locations.get(index), worker, peer).await;
                (index, worker, peer, answer)
            });
        }
        let mut calls = stream::iter(calls).buffer_unordered(CONCURRENT_CALLS);
        while let Some((index, worker, peer, answer)) = calls.next().await {
            answers[index] = answer.and_then(|(address, mut report)| {
                reached.push(self.compare_clocks(address, peer));
                let known = worker.report.as_mut().map(|known| std::mem::take(&mut known.cells));
                report.cells = cells::updated(known.unwrap_or_default(), report.cells);
                if latencies.keep(&mut worker.report, report).abandoned {
                    let why = "it stopped its load after hearing nothing for too long";
                    return Err(Refusal::Never(why.into()));
                }
                Ok(())
            });
        }
        // A worker that fails here has just answered, and will be missed in the next round.
        fastrand::shuffle(&mut reached);
        let in_time = stream::iter(reached).take_until(self.api.sleep(TIME_FOR_COMPARISONS));
        in_time.buffer_unordered(CONCURRENT_COMPARISONS).count().await;
        answers
    }

    async fn compare_clocks(&self, address: SocketAddr, peer: &mut Peer) -> Result<(), Refusal> {
        peer.clock.observe(self.api.compare_clocks(address).await?);
        Ok(())
    }

    async fn call(
        &self,
        index: usize,
        place: Option<&WorkerLocation>,
        worker: &WorkerStatus,
        peer: &mut Peer,
    ) -> Result<(SocketAddr, WorkerReport), Refusal> {
        let address = address(place, worker)?;
        if self.state.is_starting() && worker.contact != Contact::Answered {
            self.assign(index, address).await?;
        }
        while !peer.clock.is_ready() {
            self.compare_clocks(address, peer).await?;
        }
        let report = worker.report.as_ref();
        if let Some(messages) = self.to_trace.filter(|_| report.is_some_and(|it| !it.has_traced)) {
            self.api.trace(address, messages).await?;
        }
        let is_concerned = |audit: &&Audit| {
            **audit == Audit::Gather || report.is_some_and(|report| report.needs_audit)
        };
        let command = Command {
            order: self.state.order(),
            timeline_from: report.map_or(0, |report| report.timeline_settled),
            correction: peer.clock.correction(),
            audit: self.audit.filter(is_concerned).cloned(),
        };
        let report = self.api.command(address, &command).await?;
        if command.order == Order::Close && !self.setup.scenario.faults.is_empty() {
            peer.fault_counts = Some(self.api.fault_counts(address).await?);
        }
        Ok((address, report))
    }

    async fn assign(&self, index: usize, address: SocketAddr) -> Result<(), Refusal> {
        let RunSetup { scenario, inputs, endpoints, workers, .. } = self.setup;
        let assignment = Assignment {
            tag: self.state.tag(),
            spec: scenario.spec.to_json(),
            inputs: inputs.clone(),
            endpoints: endpoints.clone(),
            worker: index,
            workers: *workers,
            meters: self.meters.filter(|_| index == 0).cloned(),
        };
        self.api.assign(address, &assignment).await?;
        if index == 0 && XmppNodes::is_needed(scenario) {
            self.api.check_nodes(address).await?;
        }
        if index == 0 && scenario.checks_cluster() {
            self.api.check_cluster(address).await?;
        }
        Ok(())
    }
}

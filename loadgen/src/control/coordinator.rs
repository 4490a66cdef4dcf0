//! Drives a run's workers over their API, one round at a time.

use std::error::Error;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use futures::stream::{self, StreamExt};
use reqwest::{Client, Method};
use serde::Serialize;
use serde::de::DeserializeOwned;
use throng_model::{
    Command, Contact, Endpoint, Inputs, Interruption, Pacing, Phase, Report, RunResult, RunState,
    Scenario, Summary, WorkerView,
};

use super::token::Token;
use super::{ASSIGNMENT_PATH, Assignment, COMMAND_PATH, Refusal};
use crate::clock::now;

const CALL_TIMEOUT: Duration = Duration::from_secs(3);
const CONCURRENT_CALLS: usize = 512;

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

/// Holds nothing that cannot be had again from the run's state and its workers.
pub struct Coordinator {
    setup: RunSetup,
    state: RunState,
    workers: Vec<WorkerView>,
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
        let client =
            Client::builder().no_proxy().timeout(CALL_TIMEOUT).build().map_err(io::Error::other)?;
        let contact = Contact::Silent { since: now(), why: "it has not been asked yet".into() };
        let workers = vec![WorkerView { contact, report: None }; setup.workers];
        Ok(Self { setup, state, workers, client })
    }

    /// Sends the current order to every worker, and advances the state on their answers.
    ///
    /// Gives whether the order has changed. If so, the next round should follow at once, but
    /// only after [`Self::state`] is stored where a restart must be survived.
    pub async fn round(&mut self, whereabouts: &[Whereabouts]) -> bool {
        let (order, asked_at) = (self.state.order(), now());
        let calls: Vec<_> =
            (0..self.workers.len()).map(|index| self.call(index, whereabouts.get(index))).collect();
        let answers: Vec<_> = stream::iter(calls).buffered(CONCURRENT_CALLS).collect().await;
        for (index, answer) in answers.into_iter().enumerate() {
            let worker = &mut self.workers[index];
            worker.contact = match (answer, &worker.contact) {
                (_, Contact::Gone { .. }) => continue,
                (Ok(report), _) => keep(&mut worker.report, report),
                (Err(Refusal::NotYet(why)), &Contact::Silent { since, .. }) => {
                    Contact::Silent { since, why }
                }
                (Err(Refusal::NotYet(why)), _) => Contact::Silent { since: asked_at, why },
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
        self.state.order() != order
    }

    pub fn interrupt(&mut self, interruption: Interruption) {
        self.state.interrupt(interruption, now());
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
        self.state.result(&self.setup.name, &self.setup.scenario, &self.workers)
    }

    async fn call(
        &self,
        index: usize,
        whereabouts: Option<&Whereabouts>,
    ) -> Result<Report, Refusal> {
        let worker = &self.workers[index];
        let address = match (whereabouts, &worker.contact) {
            (Some(Whereabouts::Gone(why)), _) | (_, Contact::Gone { why }) => {
                return Err(Refusal::Never(why.clone()));
            }
            (Some(Whereabouts::At(address)), _) => *address,
            (Some(Whereabouts::Pending(why)), _) => return Err(Refusal::NotYet(why.clone())),
            (None, _) => return Err(Refusal::NotYet("it has not been started".into())),
        };
        if self.state.is_starting() && worker.contact != Contact::Answered {
            let assignment = Assignment {
                tag: self.state.tag(),
                spec: self.setup.scenario.spec.clone(),
                inputs: self.setup.inputs.clone(),
                endpoints: self.setup.endpoints.clone(),
                worker: index,
                workers: self.setup.workers,
            };
            self.send::<()>(Method::PUT, address, ASSIGNMENT_PATH, &assignment).await?;
        }
        let timeline_from = worker.report.as_ref().map_or(0, |report| report.timeline_settled);
        let command = Command { order: self.state.order(), timeline_from };
        self.send(Method::POST, address, COMMAND_PATH, &command).await
    }

    async fn send<T: DeserializeOwned>(
        &self,
        method: Method,
        address: SocketAddr,
        path: &str,
        body: &impl Serialize,
    ) -> Result<T, Refusal> {
        let request = self.client.request(method, format!("http://{address}{path}"));
        let request = request.bearer_auth(self.setup.token.reveal()).json(body);
        let unreachable =
            |error: reqwest::Error| Refusal::NotYet(format!("{address}: {}", root_cause(&error)));
        let response = request.send().await.map_err(unreachable)?;
        let status = response.status();
        if status.is_success() {
            return response.json().await.map_err(unreachable);
        }
        // What is not a refusal came from something in between, such as a sidecar.
        let refusal = response.json().await;
        Err(refusal.unwrap_or_else(|_| Refusal::NotYet(format!("{address} answered {status}"))))
    }
}

/// Stores a report, whose timeline goes on from the settled part of the one before.
fn keep(stored: &mut Option<Report>, mut report: Report) -> Contact {
    if let Some(Report { mut timeline, timeline_settled, .. }) = stored.take() {
        timeline.resize(timeline_settled, Default::default());
        timeline.append(&mut report.timeline);
        report.timeline = timeline;
    }
    report.timeline_settled = report.timeline_settled.min(report.timeline.len());
    if stored.insert(report).abandoned {
        return Contact::Gone {
            why: "it stopped its load after hearing nothing for too long".into(),
        };
    }
    Contact::Answered
}

fn root_cause(error: &(dyn Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

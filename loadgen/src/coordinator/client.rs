//! The calls that a coordinator makes to one worker, over HTTP.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use reqwest::RequestBuilder;
use serde::de::DeserializeOwned;
use throng_model::{Command, FaultCounts, Micros, RoundTrip, Unacknowledged, WorkerReport};

use super::WorkerApi;
use crate::api::token::Token;
use crate::api::{
    ASSIGNMENT_PATH, Assignment, CLOCK_PATH, COMMAND_PATH, FAULTS_PATH, LOG_PATH,
    LONG_CALL_TIMEOUT, NODES_PATH, PROBE_PATH, Refusal, TRACE_PATH,
};
use crate::base::clock::{Clock, now};
use crate::base::error::root_cause;

const CALL_TIMEOUT: Duration = Duration::from_secs(3);

pub(super) struct Client {
    http: reqwest::Client,
    token: Token,
}

impl Client {
    pub(super) fn new(token: Token) -> io::Result<Self> {
        let http = reqwest::Client::builder().no_proxy().timeout(CALL_TIMEOUT).build();
        Ok(Self { http: http.map_err(io::Error::other)?, token })
    }

    pub(super) async fn log_page(
        &self,
        worker: SocketAddr,
        page: usize,
    ) -> Result<String, Refusal> {
        self.send(
            worker,
            self.http.get(format!("http://{worker}{LOG_PATH}/{page}")).timeout(LONG_CALL_TIMEOUT),
        )
        .await
    }

    async fn send<T: DeserializeOwned>(
        &self,
        worker: SocketAddr,
        request: RequestBuilder,
    ) -> Result<T, Refusal> {
        let unreachable =
            |error: reqwest::Error| Refusal::NotYet(format!("{worker}: {}", root_cause(&error)));
        let response =
            request.bearer_auth(self.token.reveal()).send().await.map_err(unreachable)?;
        let status = response.status();
        if status.is_success() {
            return response.json().await.map_err(unreachable);
        }
        // What is not a refusal came from something in between, such as a sidecar.
        let refusal = response.json().await;
        Err(refusal.unwrap_or_else(|_| Refusal::NotYet(format!("{worker} answered {status}"))))
    }
}

impl Clock for Client {
    fn now(&self) -> Micros {
        now()
    }
}

impl WorkerApi for Client {
    async fn assign(&self, worker: SocketAddr, assignment: &Assignment) -> Result<(), Refusal> {
        let request = self.http.put(format!("http://{worker}{ASSIGNMENT_PATH}")).json(assignment);
        let has_inputs = assignment.inputs != Default::default();
        self.send(worker, if has_inputs { request.timeout(LONG_CALL_TIMEOUT) } else { request })
            .await
    }

    async fn command(
        &self,
        worker: SocketAddr,
        command: &Command,
    ) -> Result<WorkerReport, Refusal> {
        let request = self.http.post(format!("http://{worker}{COMMAND_PATH}")).json(command);
        self.send(
            worker,
            if command.audit.is_some() { request.timeout(LONG_CALL_TIMEOUT) } else { request },
        )
        .await
    }

    async fn trace(&self, worker: SocketAddr, messages: &[Unacknowledged]) -> Result<(), Refusal> {
        let request = self.http.put(format!("http://{worker}{TRACE_PATH}")).json(messages);
        self.send(worker, request.timeout(LONG_CALL_TIMEOUT)).await
    }

    async fn check_cluster(&self, worker: SocketAddr) -> Result<(), Refusal> {
        self.send(
            worker,
            self.http.post(format!("http://{worker}{PROBE_PATH}")).timeout(LONG_CALL_TIMEOUT),
        )
        .await
    }

    async fn check_nodes(&self, worker: SocketAddr) -> Result<(), Refusal> {
        self.send(worker, self.http.get(format!("http://{worker}{NODES_PATH}"))).await
    }

    async fn fault_counts(&self, worker: SocketAddr) -> Result<FaultCounts, Refusal> {
        self.send(worker, self.http.get(format!("http://{worker}{FAULTS_PATH}"))).await
    }

    /// A call of its own, with nothing to encode or decode, is the quickest round trip there is.
    async fn compare_clocks(&self, worker: SocketAddr) -> Result<RoundTrip, Refusal> {
        let request = self.http.get(format!("http://{worker}{CLOCK_PATH}"));
        let asked = now();
        let theirs: Micros = self.send(worker, request).await?;
        Ok(RoundTrip { asked, theirs, heard: now() })
    }

    fn sleep(&self, time: Duration) -> impl Future<Output = ()> {
        tokio::time::sleep(time)
    }
}

//! Whole runs in simulated time: the real coordinator, workers and event loops, against a scripted
//! MQTT broker. One thread does it all, so a seed gives the same run every time.

mod accounting;
mod broker;
mod confirming;
mod network;
mod packets;
mod record;
mod tidying;
mod timing;
mod verdicts;
mod workers;

use std::net::SocketAddr;
use std::ops::Range;

use broker::Mischief;
use record::Record;
use serde_json::{Value, json};
use throng_model::units::{MILLISECOND, SECOND};
use throng_model::{Inputs, Micros, Order, RunResult, RunState, RunTimeouts, Scenario, decode};
use workers::Workers;

use crate::api::token::Token;
use crate::base::clock::Clock;
use crate::coordinator::{Rounds, RunSetup, WorkerLocation};

/// When every simulation begins.
const EPOCH: Micros = 1_800_000_000 * SECOND;
const LONGEST_RUN: Micros = 600 * SECOND;
const TIMEOUTS: RunTimeouts =
    RunTimeouts { lead: 200 * MILLISECOND, start_timeout: 10 * SECOND, silence_limit: 15 * SECOND };

/// Everything about a run but its spec.
#[derive(Debug, Clone)]
struct Simulation {
    seed: u64,
    workers: usize,
    /// Of each worker.
    loops: usize,
    /// The broker's addresses, all of one cluster.
    nodes: u8,
    /// The least and the most that a packet takes, one way.
    latency: (Micros, Micros),
    round_interval: Micros,
    /// Whether the workers' clocks are set wrong, and drift.
    skews_clocks: bool,
    /// The chance that a command, or its answer, is lost.
    lost_calls: f64,
    /// The chance that the coordinator restarts after a round.
    restarts: f64,
    /// When the workers do nothing, from the start of the simulation.
    stall: Range<Micros>,
    mischief: Mischief,
}

struct Outcome {
    result: RunResult,
    record: Record,
    /// Of the phases that began.
    starts: Vec<Micros>,
    /// When the coordinator ordered all to close.
    closed: Micros,
    finished: Micros,
}

impl Default for Simulation {
    fn default() -> Self {
        Self {
            seed: 1,
            workers: 2,
            loops: 1,
            nodes: 1,
            latency: (50, 50),
            round_interval: 250 * MILLISECOND,
            skews_clocks: false,
            lost_calls: 0.0,
            restarts: 0.0,
            stall: 0..0,
            mischief: Mischief::default(),
        }
    }
}

impl Simulation {
    /// `spec` needs no target.
    fn run(&self, spec: &Value) -> Outcome {
        // The coordinator draws from the thread's generator.
        fastrand::seed(self.seed);
        let (setup, workers) = (self.setup(spec), Workers::new(self));
        let locations: Vec<_> = workers.addresses().map(WorkerLocation::At).collect();
        let mut rounds = Rounds::new(setup.clone(), RunState::new(1883, EPOCH), EPOCH).unwrap();
        let (mut starts, mut closed) = (Vec::new(), None);
        let result = loop {
            let has_changed = futures::executor::block_on(rounds.round(&workers, &locations));
            if let Order::Run { step, start, .. } = rounds.state.order() {
                starts.truncate(step);
                starts.push(start);
            } else if rounds.state.order() == Order::Close {
                closed.get_or_insert(workers.now());
            }
            if let Some(result) = rounds.result() {
                break result;
            }
            assert!(workers.now() < EPOCH + LONGEST_RUN, "the run does not end");
            if fastrand::f64() < self.restarts {
                rounds = Rounds::new(setup.clone(), rounds.state, workers.now()).unwrap();
            }
            workers.pass(if has_changed { 0 } else { self.round_interval });
        };
        let finished = workers.now();
        Outcome { result, record: workers.take_record(), starts, closed: closed.unwrap(), finished }
    }

    fn setup(&self, spec: &Value) -> RunSetup {
        let url = |node| format!("mqtt://{}", SocketAddr::from(([127, 0, 0, 1 + node], 1883)));
        let urls: Vec<String> = (0..self.nodes).map(url).collect();
        let mut spec = spec.clone();
        (spec["target"]["urls"], spec["target"]["checkCluster"]) = (json!(urls), json!(false));
        let scenario =
            decode(spec.clone(), "spec").and_then(|spec| Scenario::new(spec, &Inputs::default()));
        RunSetup {
            name: "simulation".into(),
            scenario: scenario.unwrap_or_else(|problems| panic!("{problems}\n{spec}")),
            inputs: Inputs::default(),
            endpoints: urls.iter().map(|url| url.parse().unwrap()).collect(),
            workers: self.workers,
            token: Token::parse("no-call-needs-this").unwrap(),
            pacing: TIMEOUTS,
        }
    }
}

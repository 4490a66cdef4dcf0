//! Runs one LoadTest: starts the processes, drives the coordinator, and stops them.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::Result;
use throng_loadgen::{Coordinator, Meters, RunSetup, TOKEN_VARIABLE, Token, WorkerLocation};
use throng_model::units::{MILLISECOND, SECOND, counted, format_duration};
use throng_model::{
    Action, Endpoint, Group, Interruption, Order, Plan, RunResult, RunTimeouts, Target,
};

use super::child::Child;
use super::progress::Progress;
use crate::input::LoadTest;
use crate::process::runtime::cores;
use crate::process::{output, signals};

const ROUND_INTERVAL: Duration = Duration::from_millis(250);
/// While a phase is far from its end. A round takes the workers' CPU, but each second needs one.
const MID_PHASE_INTERVAL: Duration = Duration::from_millis(900);

/// The processes of a run that is over. The workers still hold its raw log.
pub(crate) struct Fleet {
    run: Coordinator,
    workers: Vec<Child>,
    broker: Vec<Child>,
}

pub(crate) async fn run_load_test(test: LoadTest, plan: &Plan) -> Result<(RunResult, Fleet)> {
    let LoadTest { name, scenario, inputs, .. } = test;
    let mut meters = Meters::default();
    let (broker, endpoints) = match &scenario.target {
        Target::Urls(urls) => (Vec::new(), urls.clone()),
        Target::AzureIotHub => (Vec::new(), Vec::new()),
        Target::BrokerCluster(cluster) => {
            let broker = Child::start("broker", |_| {}).await?;
            let endpoint: Endpoint =
                format!("mqtt://{}", broker.address).parse().map_err(anyhow::Error::msg)?;
            output::note(&format!(
                "The embedded broker at {endpoint} stands in for BrokerCluster `{cluster}`; use --target to test your own."
            ));
            let resumes_under_load =
                |group: &Group| group.churn.is_some() && group.mqtt.is_persistent();
            if scenario.groups.iter().any(resumes_under_load) {
                output::note(
                    "It can lose messages that come while it resumes a session, so test churn of persistent sessions on another broker.",
                );
            }
            for path in scenario.spec.tls_fields() {
                output::note(&format!("warning: it has no TLS, so {path} is not used."));
            }
            let meter = Child::start("meter", |command| {
                _ = command.args(["--pid", &broker.pid().to_string()])
            })
            .await?;
            meters.addresses.push(meter.address.to_string());
            (vec![broker, meter], vec![endpoint])
        }
    };
    output::note(&format!(
        "Running `{name}`: {} on {}, for {}.",
        counted(plan.clients, "client"),
        counted(plan.workers as u64, "worker"),
        format_duration(scenario.duration()),
    ));
    let token = Token::generate()?;
    let mut workers = start_workers(plan.workers, &token).await?;
    let timeouts = RunTimeouts {
        lead: (200 + 5 * plan.workers as u64) * MILLISECOND,
        start_timeout: 10 * SECOND,
        silence_limit: 15 * SECOND,
    };
    let progress = Progress::new(&scenario);
    let setup = RunSetup {
        name,
        scenario,
        inputs,
        endpoints,
        workers: plan.workers,
        token,
        pacing: timeouts,
    };
    let mut run = Coordinator::new(setup, throng_loadgen::new_run()?)?.with_meters(meters);
    let result = drive(&mut run, &mut workers, progress).await;
    Ok((result, Fleet { run, workers, broker }))
}

impl Fleet {
    pub(crate) async fn write_raw_log(&mut self, mut out: impl Write + Send) -> io::Result<()> {
        output::warn(self.run.write_raw_log(&locate(&mut self.workers), &mut out).await?);
        Ok(())
    }

    pub(crate) async fn stop(self) {
        for child in self.workers.into_iter().chain(self.broker) {
            child.stop().await;
        }
    }
}

fn locate(workers: &mut [Child]) -> Vec<WorkerLocation> {
    workers
        .iter_mut()
        .map(|worker| {
            worker.ended().map_or(WorkerLocation::At(worker.address), WorkerLocation::Gone)
        })
        .collect()
}

async fn start_workers(count: usize, token: &Token) -> Result<Vec<Child>> {
    let threads = (cores().get() / count).max(1).to_string();
    let mut workers = Vec::new();
    for _ in 0..count {
        let worker = Child::start("worker", |command| {
            command.args(["--threads", &threads]).env(TOKEN_VARIABLE, token.reveal());
        });
        workers.push(worker.await?);
    }
    Ok(workers)
}

fn is_mid_phase(run: &Coordinator) -> bool {
    let Order::Run { step, start, .. } = run.state().order() else { return false };
    let now = throng_loadgen::now();
    let length = match run.scenario().steps[step].action {
        Action::Publish { shortest, .. } => shortest,
        action => action.duration(),
    };
    (start..start + length.saturating_sub(3 * SECOND)).contains(&now)
}

async fn drive(run: &mut Coordinator, workers: &mut [Child], mut progress: Progress) -> RunResult {
    let mut is_stopping = false;
    loop {
        let locations = locate(workers);
        let round = async {
            let changed = run.round(&locations).await;
            progress.update(run);
            if !changed && !run.state().is_finished() {
                tokio::time::sleep(if is_mid_phase(run) {
                    MID_PHASE_INTERVAL
                } else {
                    ROUND_INTERVAL
                })
                .await;
            }
        };
        // A round that is cut off has changed nothing.
        let signal = tokio::select! {
            () = round => None,
            name = signals::first(), if !is_stopping => Some(name),
        };
        if let Some(name) = signal {
            progress.note(format!(
                "Got {name}. Stopping, with a partial result. Press Ctrl-C again to quit without one.",
            ));
            run.interrupt(Interruption::aborted(
                "The run was stopped by a signal, so its figures are partial.",
            ));
            is_stopping = true;
        }
        if let Some(result) = run.result() {
            return result;
        }
    }
}

//! Runs one LoadTest: starts the processes, drives the coordinator, and stops them.

use std::fs;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use throng_loadgen::{Coordinator, Meters, RunSetup, TOKEN_VARIABLE, Token, WorkerLocation};
use throng_model::units::{MILLISECOND, SECOND, counted, format_duration};
use throng_model::{
    Action, Endpoint, Group, Interruption, Order, Plan, RunResult, RunTimeouts, Target,
};

use super::child::Child;
use super::progress::Progress;
use crate::input::LoadTest;
use crate::process::output;
use crate::process::runtime::{StopSignals, cores};

const ROUND_INTERVAL: Duration = Duration::from_millis(250);
/// While a phase is far from its end. A round takes the workers' CPU, but each second needs one.
const MID_PHASE_INTERVAL: Duration = Duration::from_millis(900);
/// Gives the result even if the raw log could not be written.
pub(crate) async fn run_load_test(
    test: LoadTest,
    plan: &Plan,
    raw_log: Option<&Path>,
) -> Result<(RunResult, Result<()>)> {
    let stop = StopSignals::listen()?;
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
    let result = drive(&mut run, &mut workers, progress, stop).await;
    let logged = match raw_log.filter(|_| result.is_ok()) {
        Some(path) => write_raw_log(&run, &mut workers, path)
            .await
            .with_context(|| format!("cannot write {}", path.display())),
        None => Ok(()),
    };
    for child in workers.into_iter().chain(broker) {
        child.stop().await;
    }
    Ok((result?, logged))
}

async fn write_raw_log(
    run: &Coordinator,
    workers: &mut [Child],
    path: &Path,
) -> std::io::Result<()> {
    let incomplete = run.write_raw_log(&locate(workers), &mut fs::File::create(path)?).await?;
    output::warn(&incomplete);
    Ok(())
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

async fn drive(
    run: &mut Coordinator,
    workers: &mut [Child],
    mut progress: Progress,
    mut stop: StopSignals,
) -> Result<RunResult> {
    let mut stopping_since = None;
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
        let signalled = tokio::select! {
            () = round => false,
            () = stop.next() => true,
        };
        match stopping_since {
            None if signalled => {
                progress.note(
                    "Stopping, with a partial result. Press Ctrl-C again to quit without one.",
                );
                run.interrupt(Interruption::aborted(
                    "The run was stopped by a signal, so its figures are partial.",
                ));
                stopping_since = Some(std::time::Instant::now());
            }
            // Wrappers such as `timeout` pass one Ctrl-C on twice.
            Some(since) if signalled && since.elapsed() > ROUND_INTERVAL => {
                bail!("stopped before there was a result")
            }
            _ => {}
        }
        if let Some(result) = run.result() {
            return Ok(result);
        }
    }
}

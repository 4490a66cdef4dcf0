//! `throng run`: drives worker processes as the operator drives pods.

mod child;
mod experiment;
mod progress;

use std::fs::{self, OpenOptions};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use child::Child;
use progress::Progress;
use throng_loadgen::{Coordinator, Meters, RunSetup, TOKEN_VARIABLE, Token, WorkerLocation};
use throng_model::units::{MILLISECOND, SECOND, counted, format_count, format_duration};
use throng_model::{
    Action, Endpoint, Group, Interruption, Order, Plan, Protocol, RunResult, RunTimeouts, Sizing,
    Target,
};

use crate::args::RunArgs;
use crate::exit::{Exit, invalid};
use crate::input::{self, Input, LoadTest, Purpose};
use crate::service::{StopSignals, cores, single_threaded};
use crate::{output, plan, summary};

const ROUND_INTERVAL: Duration = Duration::from_millis(250);
/// While a phase is far from its end. A round takes the workers' CPU, but each second needs one.
const CALM_INTERVAL: Duration = Duration::from_millis(900);
/// For those who read the result without having seen the run.
const STAND_IN: &str = "The embedded broker stood in for the BrokerCluster.";
/// Each worker takes a few of the runner's descriptors, and a few megabytes.
const MAX_WORKERS: usize = 256;

pub(crate) fn run(args: &RunArgs) -> Result<Exit> {
    let test = match input::load(&args.test, Purpose::Run { raw_log: args.raw_log.is_some() })? {
        Input::LoadTest(test) => *test,
        Input::Experiment(series) => return experiment::run(&series, args),
    };
    let spec = &test.scenario.spec;
    for (field, value) in [("suspend", spec.suspend), ("abort", spec.abort)] {
        if value == Some(true) {
            return Err(invalid(format!(
                "spec.{field} is set, so the test is not to run; remove it"
            )));
        }
    }
    let plan = plan_locally(&test, args.test.workers.map(usize::from))?;
    for (flag, path) in [("--output", &args.output), ("--raw-log", &args.raw_log)] {
        path.iter().try_for_each(|path| {
            check_output(path, &args.test.file).map_err(|why| invalid(format!("{flag}: {why}")))
        })?;
    }
    match (&args.raw_log, test.scenario.log_limit) {
        (None, Some(_)) => {
            return Err(invalid("the test keeps a raw log; say where it goes with --raw-log FILE"));
        }
        (Some(_), _) if output::is_one_file(args.raw_log.as_deref(), args.output.as_deref()) => {
            return Err(invalid("--raw-log and --output name the same file; change one"));
        }
        _ => {}
    }
    plan::warn(&plan);
    let is_embedded = matches!(test.scenario.target, Target::BrokerCluster(_));
    let (mut result, logged) =
        single_threaded()?.block_on(conduct(test, &plan, args.raw_log.as_deref()))?;
    result.reasons.extend(is_embedded.then(|| STAND_IN.into()));
    let printed = output::print(&format!("\n{}", summary::render(&result)));
    if let Some(path) = &args.output {
        let json = serde_json::to_string_pretty(&result)? + "\n";
        fs::write(path, json).with_context(|| format!("cannot write {}", path.display()))?;
    }
    logged?;
    printed.context("cannot print the summary")?;
    Ok(result.verdict.into())
}

fn plan_locally(test: &LoadTest, workers: Option<usize>) -> Result<Plan> {
    if let Some(fault) = test.scenario.faults.iter().find(|fault| fault.on_broker().is_some()) {
        return Err(invalid(format!(
            "{}: {} needs the pods of a BrokerCluster; apply the file to a cluster, or remove the fault",
            fault.path,
            fault.name(),
        )));
    }
    let per_process = throng_loadgen::connections_per_process();
    let embedded = matches!(test.scenario.target, Target::BrokerCluster(_));
    if let Some(group) =
        test.scenario.groups.iter().find(|group| embedded && group.protocol != Protocol::Mqtt)
    {
        let (name, protocol) = (&group.name, group.protocol);
        return Err(invalid(format!(
            "group `{name}` speaks {protocol}, and the embedded broker only MQTT; name a server with --target"
        )));
    }
    let endpoints = if embedded { test.scenario.sources_per_endpoint() } else { test.endpoints };
    let plan = Plan::new(
        &test.scenario,
        Sizing { endpoints, workers, connections_per_process: Some(per_process) },
    );
    if plan.workers > MAX_WORKERS {
        let workers = format_count(plan.workers as u64);
        return Err(invalid(format!(
            "this takes {workers} workers, and one machine runs at most {MAX_WORKERS}; lower the load, or run it on a cluster"
        )));
    }
    let clients = counted(plan.clients, "client");
    if embedded && plan.clients > per_process {
        let limit = format_count(per_process);
        return Err(invalid(format!(
            "the embedded broker cannot take {clients}, since the limit on open files allows {limit}; \
             raise the hard limit (`ulimit -Hn`), or name other brokers with --target"
        )));
    }
    // All workers share this machine's address, so more of them bring no more ports. Each takes
    // one away, to listen on.
    let listeners = plan.workers as u64 + u64::from(embedded);
    let ports = throng_loadgen::source_ports().map(|ports| ports.saturating_sub(listeners));
    if let Some(ports) = ports.filter(|ports| plan.clients > ports * endpoints as u64) {
        let ports = format_count(ports);
        return Err(invalid(format!(
            "{clients} need more than this machine's {ports} source ports for each broker URL; \
             add URLs or target.sourceAddresses, or widen net.ipv4.ip_local_port_range"
        )));
    }
    Ok(plan)
}

/// Finds out before the run, and not after it, that the result has nowhere to go.
fn check_output(path: &Path, input: &Path) -> Result<(), String> {
    let shown = path.display();
    if output::is_one_file(Some(path), Some(input)) {
        return Err(format!("{shown} is the test's own file; choose another"));
    }
    let existed = path.symlink_metadata().is_ok();
    (OpenOptions::new().append(true).create(true).open(path))
        .and_then(|_| if existed { Ok(()) } else { fs::remove_file(path) })
        .map_err(|error| format!("cannot write {shown}: {error}"))
}

/// Gives the result even if the raw log could not be written.
async fn conduct(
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
    let pacing = RunTimeouts {
        lead: (200 + 5 * plan.workers as u64) * MILLISECOND,
        start_timeout: 10 * SECOND,
        silence_limit: 15 * SECOND,
    };
    let progress = Progress::new(&scenario);
    let setup =
        RunSetup { name, scenario, inputs, endpoints, workers: plan.workers, token, pacing };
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
    incomplete.iter().for_each(|sentence| output::note(&format!("warning: {sentence}")));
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

fn is_calm(run: &Coordinator) -> bool {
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
                tokio::time::sleep(if is_calm(run) { CALM_INTERVAL } else { ROUND_INTERVAL }).await;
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

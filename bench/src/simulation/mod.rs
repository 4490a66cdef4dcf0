//! The real coordinator, over its real API, with workers that only pretend to make load.

mod fleet;
mod reports;

use std::path::PathBuf;
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use clap::Args;
pub(crate) use fleet::serve_fleet;
use serde_json::{Value, json};
use throng_loadgen::{Coordinator, RunSetup, Token, WorkerLocation, new_run};
use throng_model::units::SECOND;
use throng_model::{Endpoint, Inputs, Scenario, decode};
use throng_operator::simulation::{pacing, stored_sizes};
use tokio::io::{AsyncBufReadExt, BufReader};

const BROKER_NODES: usize = 40;
const PORTS_PER_NODE: u16 = 4;

#[derive(Args)]
pub(crate) struct Setup {
    /// A LoadTest of two groups, publishers first, in which each message has one subscriber.
    file: PathBuf,
    #[arg(long)]
    workers: usize,
    /// Divides every phase and gap.
    #[arg(long)]
    speed: f64,
}

impl Setup {
    fn scenario(&self) -> Result<Scenario> {
        let mut test: Value = serde_saphyr::from_str(&std::fs::read_to_string(&self.file)?)?;
        hasten(&mut test["spec"]["phases"], self.speed);
        hasten(&mut test["spec"]["groups"][0]["publish"], self.speed);
        let spec = decode(test["spec"].take(), "spec");
        let scenario = spec.and_then(|spec| Scenario::new(spec, &Inputs::default()));
        scenario.map_err(|problems| anyhow!("{problems}"))
    }
}

fn hasten(value: &mut Value, speed: f64) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| hasten(item, speed)),
        Value::Object(fields) => fields.values_mut().for_each(|field| hasten(field, speed)),
        Value::String(text) => {
            if let Some(Ok(seconds)) = text.strip_suffix('s').map(str::parse::<f64>) {
                *text = format!("{}us", (seconds * 1e6 / speed).round());
            }
        }
        _ => {}
    }
}

/// As a BrokerCluster would have them. Nothing connects to these.
fn endpoints() -> Vec<Endpoint> {
    let of_node = |node| {
        (1883..1883 + PORTS_PER_NODE)
            .map(move |port| format!("mqtt://large-{node}.large-nodes.benchmarks.svc:{port}"))
    };
    (0..BROKER_NODES).flat_map(of_node).filter_map(|url| url.parse().ok()).collect()
}

/// Prints its figures as JSON.
pub(crate) async fn coordinate(setup: &Setup) -> Result<()> {
    let mut fleet = tokio::process::Command::new(std::env::current_exe()?);
    fleet.arg("fleet").args(std::env::args_os().skip(2));
    let mut fleet =
        fleet.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn()?;
    let mut lines = BufReader::new(fleet.stdout.take().context("no pipe")?).lines();
    let addresses: Vec<_> = serde_json::from_str(&lines.next_line().await?.context("no fleet")?)?;
    let locations: Vec<_> = addresses.into_iter().map(WorkerLocation::At).collect();
    let run = RunSetup {
        name: "simulation".into(),
        scenario: setup.scenario()?,
        inputs: Inputs::default(),
        endpoints: endpoints(),
        workers: setup.workers,
        token: Token::generate()?,
        pacing: pacing(setup.workers, 60 * SECOND),
    };
    let (mut coordinator, mut rounds) = (Coordinator::new(run, new_run()?)?, Vec::new());
    while !coordinator.state().is_finished() {
        // What the operator does in a round, less its write to the API server.
        let began = Instant::now();
        let again = coordinator.round(&locations).await;
        std::hint::black_box((coordinator.summary(), coordinator.open_connections()));
        rounds.push(began.elapsed().as_secs_f64());
        if !again {
            tokio::time::sleep(Duration::from_secs(1).saturating_sub(began.elapsed())).await;
        }
    }
    let began = Instant::now();
    let result = coordinator.result().context("no result")?;
    let sizes = stored_sizes(&result, coordinator.state().clone(), endpoints(), BROKER_NODES)?;
    let result_seconds = began.elapsed().as_secs_f64();
    drop(fleet.stdin.take());
    let starts: Value = serde_json::from_str(&lines.next_line().await?.context("no fleet")?)?;
    let status = std::fs::read_to_string("/proc/self/status")?;
    let peak =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
    let figures = json!({
        "verdict": result.verdict, "reasons": result.reasons, "summary": result.summary,
        "points": result.time_series.points.len(), "clockErrorMs": result.clocks.error_bound_ms,
        "rounds": rounds, "starts": starts, "peakKiB": peak.context("no VmHWM")?.parse::<u64>()?,
        "resultSeconds": result_seconds, "statusBytes": sizes.status, "storedBytes": sizes.result,
    });
    println!("{figures}");
    Ok(())
}

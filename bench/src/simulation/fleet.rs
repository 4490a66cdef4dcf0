//! The workers' API on a port for each, with clocks that are up to a second off.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use axum::extract::State;
use axum::routing::{get, post, put};
use axum::serve::ListenerExt;
use axum::{Json, Router};
use serde::de::IgnoredAny;
use serde_json::json;
use throng_loadgen::now;
use throng_model::units::SECOND;
use throng_model::{Command, Micros, Order, WorkerReport};
use tokio::io::AsyncReadExt;
use tokio::net::TcpListener;

use super::Setup;
use super::reports::MadeUpReports;

struct Worker {
    index: usize,
    reports: Arc<MadeUpReports>,
    clock_ahead: Micros,
    /// When each step was to begin.
    starts: Vec<Micros>,
    /// When it would really have begun, on the true clock.
    true_starts: Vec<Micros>,
}

type Shared = Arc<Mutex<Worker>>;

fn lock(worker: &Shared) -> MutexGuard<'_, Worker> {
    worker.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Prints the addresses. Once its input ends, it prints how far apart the workers began each step.
pub(crate) async fn serve_fleet(setup: &Setup) -> Result<()> {
    let reports = Arc::new(MadeUpReports::new(setup.scenario()?, setup.workers));
    let (mut workers, mut addresses) = (Vec::new(), Vec::new());
    let mut rng = fastrand::Rng::with_seed(0);
    for index in 0..setup.workers {
        let worker = Arc::new(Mutex::new(Worker {
            index,
            reports: Arc::clone(&reports),
            clock_ahead: rng.u64(..SECOND),
            starts: Vec::new(),
            true_starts: Vec::new(),
        }));
        let routes = Router::new()
            .route("/v1/assignment", put(async |_: Json<IgnoredAny>| Json(())))
            .route("/v1/probe", post(async || Json(())))
            .route("/v1/clock", get(async |State(of): State<Shared>| Json(lock(&of).clock())))
            .route("/v1/command", post(obey))
            .with_state(Arc::clone(&worker));
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        addresses.push(listener.local_addr()?);
        let listener = listener.tap_io(|stream| _ = stream.set_nodelay(true));
        tokio::spawn(axum::serve(listener, routes).into_future());
        workers.push(worker);
    }
    println!("{}", json!(addresses));
    tokio::io::stdin().read_to_end(&mut Vec::new()).await?;
    let steps = reports.scenario.steps.iter().enumerate();
    let skews = steps.filter(|(_, step)| !step.groups.is_empty()).map(|(step, _)| {
        let starts = || workers.iter().filter_map(|of| lock(of).true_starts.get(step).copied());
        Some((starts().max()? - starts().min()?) as f64 / 1e3)
    });
    println!("{}", json!({"skewsMs": skews.collect::<Vec<_>>()}));
    Ok(())
}

async fn obey(State(worker): State<Shared>, Json(command): Json<Command>) -> Json<WorkerReport> {
    let worker = &mut *lock(&worker);
    let (correction, true_time) = (command.correction.unwrap_or_default(), now());
    let time = correction.apply(true_time + worker.clock_ahead);
    if let Order::Run { step, start, join_late } = command.order
        && step == worker.starts.len()
        && (join_late || time <= start)
    {
        worker.starts.push(start);
        worker.true_starts.push(true_time + start.saturating_sub(time));
    }
    let mut report =
        worker.reports.report(worker.index, &worker.starts, time, command.timeline_from);
    report.correction = correction;
    report.closed = command.order == Order::Close;
    report.halted = report.closed || command.order == Order::Halt;
    Json(report)
}

impl Worker {
    fn clock(&self) -> Micros {
        now() + self.clock_ahead
    }
}

//! What a worker process serves: its control API, `/metrics` and `/healthz`.

use std::io;
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use axum::body::Body;
use axum::extract::{DefaultBodyLimit, Path, Request, State};
use axum::http::{StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post, put};
use axum::serve::ListenerExt;
use axum::{Json, Router};
use futures::TryStreamExt;
use throng_model::units::SECOND;
use throng_model::{
    BrokerReadings, Command, FaultCounts, Inputs, Micros, Unacknowledged, WorkerReport,
};
use tokio::net::TcpListener;

use super::broker_watch::BrokerWatch;
use super::runtime::Threads;
use super::{LoopDied, prometheus};
use crate::api::token::Token;
use crate::api::{
    ASSIGNMENT_PATH, Assignment, CLOCK_PATH, COMMAND_PATH, FAULTS_PATH, LOG_PATH,
    LONG_CALL_TIMEOUT, NODES_PATH, PROBE_PATH, Refusal, TRACE_PATH,
};
use crate::base::clock;
use crate::preflight::cluster_check::CheckFailure;
use crate::preflight::xmpp_nodes::NodesStatus;

type Worker = super::Worker<Threads>;

#[derive(Debug, Clone)]
pub struct WorkerOptions {
    pub token: Token,
    /// How many event loops to run.
    pub threads: NonZeroUsize,
    /// How long the load goes on with no word from the coordinator.
    pub patience: Duration,
    /// The content of the spec's sources, if it does not come with the assignment.
    pub inputs: Option<Inputs>,
}

struct Server {
    options: WorkerOptions,
    /// A process serves one run, so a restart shows as a missing assignment.
    run: Mutex<Option<(Assignment, Worker)>>,
    broker: tokio::sync::Mutex<Option<BrokerWatch>>,
}

/// Serves until the future is dropped.
pub async fn serve_worker(listener: TcpListener, options: WorkerOptions) -> io::Result<()> {
    let server = Arc::new(Server { options, run: Mutex::new(None), broker: Default::default() });
    let routes = Router::new()
        .route(ASSIGNMENT_PATH, put(assign))
        .route(COMMAND_PATH, post(command))
        .route(TRACE_PATH, put(trace))
        .route(PROBE_PATH, post(probe))
        .route(NODES_PATH, get(nodes))
        .route(FAULTS_PATH, get(faults))
        .route(CLOCK_PATH, get(async || Json(clock::now())))
        .route(&format!("{LOG_PATH}/{{page}}"), get(log_page))
        .route_layer(DefaultBodyLimit::disable())
        .route_layer(middleware::from_fn_with_state(Arc::clone(&server), require_token))
        .route("/metrics", get(scrape))
        .route("/healthz", get(async || "ok"))
        .with_state(Arc::clone(&server));
    let listener = listener.tap_io(|stream| _ = stream.set_nodelay(true));
    tokio::select! {
        served = axum::serve(listener, routes) => served,
        () = run_each_second(server) => Ok(()),
    }
}

async fn run_each_second(server: Arc<Server>) {
    let patience = server.options.patience.as_micros() as Micros;
    loop {
        // Before its assignment there is nothing to do, and a dead loop shows in the next report.
        let rest = server.with_worker(move |worker| worker.each_second(patience)).await;
        let next = tokio::time::sleep(Duration::from_micros(rest.unwrap_or(SECOND)));
        server.follow_broker().await;
        next.await;
    }
}

impl Server {
    /// Gives all readings so far, if this worker has meters to read.
    async fn follow_broker(self: &Arc<Self>) -> Option<BrokerReadings> {
        let mut watch = self.broker.lock().await;
        let watch = watch.as_mut()?;
        watch.follow(self.with_worker(|worker| Ok(worker.progress())).await.ok()?).await;
        Some(watch.readings.clone())
    }

    /// Runs `work` off the async threads, and to its end even if the caller hangs up.
    async fn with_run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&mut Option<(Assignment, Worker)>) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let server = Arc::clone(self);
        let task = tokio::task::spawn_blocking(move || {
            work(&mut server.run.lock().unwrap_or_else(PoisonError::into_inner))
        });
        task.await.map_err(|error| Refusal::Never(error.to_string()))?
    }

    async fn with_worker<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&mut Worker) -> Result<T, LoopDied> + Send + 'static,
    ) -> Result<T, Refusal> {
        self.with_run(|run| match run {
            Some((_, worker)) => work(worker).map_err(|error| Refusal::Never(error.to_string())),
            None => Err(Refusal::Restarted),
        })
        .await
    }
}

async fn require_token(
    State(server): State<Arc<Server>>,
    request: Request,
    next: Next,
) -> Response {
    let offered = request.headers().get(header::AUTHORIZATION);
    let offered = offered.and_then(|value| value.as_bytes().strip_prefix(b"Bearer "));
    if offered.is_some_and(|offered| server.options.token.matches(offered)) {
        return next.run(request).await;
    }
    discard(request.into_body()).await;
    let refusal =
        Refusal::Never("it does not know this token, so it belongs to another run".into());
    (StatusCode::UNAUTHORIZED, Json(refusal)).into_response()
}

/// An answer before the body's end closes the connection, and a caller that is still writing then
/// gets a broken pipe instead of it.
async fn discard(body: Body) {
    let to_the_end = body.into_data_stream().try_for_each(async |_| Ok(()));
    let _ = tokio::time::timeout(LONG_CALL_TIMEOUT, to_the_end).await;
}

async fn assign(
    State(server): State<Arc<Server>>,
    Json(assignment): Json<Assignment>,
) -> Result<Json<()>, Refusal> {
    let (options, watch) =
        (server.options.clone(), assignment.meters.as_ref().map(BrokerWatch::new));
    let assigned = server.with_run(move |run| match run {
        Some((held, _)) if (held.tag, held.worker) == (assignment.tag, assignment.worker) => Ok(()),
        Some(_) => Err(Refusal::Never("it already has a part in another run".into())),
        None => {
            let inputs = options.inputs.as_ref().unwrap_or(&assignment.inputs);
            let worker =
                Worker::assigned(&assignment, inputs, Threads::new(), options.threads.get())?;
            *run = Some((assignment, worker));
            Ok(())
        }
    });
    assigned.await?;
    *server.broker.lock().await = watch;
    Ok(Json(()))
}

async fn command(
    State(server): State<Arc<Server>>,
    Json(command): Json<Command>,
) -> Result<Json<WorkerReport>, Refusal> {
    let mut report = server.with_worker(move |worker| worker.handle_command(command)).await?;
    report.broker = server.follow_broker().await;
    Ok(Json(report))
}

async fn trace(
    State(server): State<Arc<Server>>,
    Json(messages): Json<Vec<Unacknowledged>>,
) -> Result<Json<()>, Refusal> {
    let trace = move |worker: &mut Worker| {
        worker.trace(messages);
        Ok(())
    };
    server.with_worker(trace).await.map(Json)
}

async fn probe(State(server): State<Arc<Server>>) -> Result<Json<()>, Refusal> {
    match server.with_worker(|worker| Ok(worker.check_cluster())).await? {
        Ok(()) => Ok(Json(())),
        Err(CheckFailure::NotAdmitted(why)) => Err(Refusal::NotAdmitted(why)),
        Err(CheckFailure::NotClustered(why)) => Err(Refusal::NotClustered(why)),
        Err(CheckFailure::CouldNotStart(why)) => Err(Refusal::NotYet(why)),
    }
}

async fn nodes(State(server): State<Arc<Server>>) -> Result<Json<()>, Refusal> {
    match server.with_worker(|worker| Ok(worker.nodes())).await? {
        NodesStatus::Creating(progress) => Err(Refusal::CreatingNodes(progress)),
        NodesStatus::Ready => Ok(Json(())),
        NodesStatus::Failed(why) => Err(Refusal::NoNodes(why)),
    }
}

async fn faults(State(server): State<Arc<Server>>) -> Result<Json<FaultCounts>, Refusal> {
    server.with_worker(|worker| Ok(worker.fault_counts())).await.map(Json)
}

async fn log_page(
    State(server): State<Arc<Server>>,
    Path(page): Path<usize>,
) -> Result<Json<String>, Refusal> {
    server.with_worker(move |worker| Ok(worker.log_page(page))).await.map(Json)
}

async fn scrape(State(server): State<Arc<Server>>) -> Response {
    let groups = server.with_worker(Worker::groups).await.unwrap_or_default();
    match prometheus::render(groups) {
        Ok(text) => ([(header::CONTENT_TYPE, prometheus::CONTENT_TYPE)], text).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let status = match self {
            Self::NotYet(_)
            | Self::NotAdmitted(_)
            | Self::NotClustered(_)
            | Self::CreatingNodes(_) => StatusCode::SERVICE_UNAVAILABLE,
            Self::Overloaded(_) | Self::Restarted | Self::Never(_) | Self::NoNodes(_) => {
                StatusCode::CONFLICT
            }
        };
        (status, Json(self)).into_response()
    }
}

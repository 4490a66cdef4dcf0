//! The operator's process: it always serves its probes, and runs the controllers while it leads.

use futures::FutureExt;
use futures::future::{LocalBoxFuture, select_all};
use kube::Client;
use tokio::net::TcpListener;

use crate::election::Candidate;
use crate::error::{Error, Result};
use crate::metrics::Counted;
use crate::probes::{self, Readiness};
use crate::scope::Scope;
use crate::{Settings, broker_cluster, experiment, load_test};

/// Runs the operator until `stop` comes.
pub async fn run(settings: Settings, stop: impl Future<Output = ()>) -> Result<(), Error> {
    start(settings, stop.boxed_local()).await
}

/// A future is compiled with the crate that polls it. The box keeps the controllers in this one.
#[inline(never)]
fn start(settings: Settings, stop: LocalBoxFuture<'_, ()>) -> LocalBoxFuture<'_, Result<()>> {
    serve(settings, stop).boxed_local()
}

async fn serve(settings: Settings, stop: LocalBoxFuture<'_, ()>) -> Result<()> {
    let client = Client::try_default().await.map_err(Error::NoCluster)?;
    let cannot_serve = |source| Error::Listen { address: settings.listen, source };
    let listener = TcpListener::bind(settings.listen).await.map_err(cannot_serve)?;
    let scopes = settings.namespaces.scopes(&client);
    let readiness = Readiness::new();
    let election = settings.election.as_ref();
    let mut candidate = election.map(|election| Candidate::new(&client, election, &readiness));
    // All in one task, so that the liveness probe fails if the election is ever held up.
    let outcome = tokio::select! {
        () = stop => Ok(()),
        served = axum::serve(listener, probes::router(&readiness)) => served.map_err(cannot_serve),
        never = readiness.check_access(&scopes) => match never {},
        error = stand(candidate.as_mut(), &scopes, &settings) => Err(error),
    };
    // The controllers have been dropped by now.
    if let Some(candidate) = candidate {
        candidate.resign().await;
    }
    outcome
}

/// A leader that is deposed stands again. Were it to exit, the kubelet's back-off after an outage
/// of the API server could outlast the workers' patience.
async fn stand(candidate: Option<&mut Candidate>, scopes: &[Scope], settings: &Settings) -> Error {
    let Some(candidate) = candidate else { return lead(scopes, settings).await };
    loop {
        tracing::info!("standing by for the Lease");
        candidate.win().await;
        tokio::select! {
            biased;
            () = candidate.hold() => tracing::warn!("lost the Lease; the controllers have stopped"),
            error = lead(scopes, settings) => return error,
        }
    }
}

async fn lead(scopes: &[Scope], settings: &Settings) -> Error {
    tracing::info!(image = settings.image, "watching LoadTests, BrokerClusters and Experiments");
    let _leading = Counted::leader();
    let controllers = scopes.iter().flat_map(|scope| {
        [
            broker_cluster::control(scope.clone(), settings.clone()).boxed_local(),
            load_test::control(scope.clone(), settings.clone()).boxed_local(),
            experiment::control(scope.clone(), settings.engine_images.clone()).boxed_local(),
        ]
    });
    select_all(controllers).await;
    Error::WatchEnded
}

//! Throng's Kubernetes resources and controllers.
//!
//! Each controller is a short driver. What it validates, builds and reports is worked out by
//! functions that take no client.

mod broker_cluster;
mod conditions;
mod crd;
mod driver;
mod error;
mod handle;
mod load_test;
mod names;
mod pod;
mod resource;

#[cfg(test)]
mod testing;

use std::net::SocketAddr;

use axum::Router;
use axum::routing::get;
use kube::Client;
use throng_model::Problems;
use tokio::net::TcpListener;

pub use broker_cluster::EngineImages;
pub use error::Error;
pub use load_test::{FetchError, RunAddress, StoredRun};

pub const API_VERSION: &str = "throng.dev/v1alpha1";

#[derive(Debug, Clone)]
pub struct Settings {
    /// Throng's own image, for generator pods and the embedded broker.
    pub image: String,
    pub image_pull_policy: Option<String>,
    /// In place of the official images, for BrokerClusters that name none.
    pub engine_images: EngineImages,
    /// Where `/healthz` is served.
    pub listen: SocketAddr,
}

/// Runs the controllers until the future is dropped.
pub async fn run(settings: Settings) -> Result<(), Error> {
    let client = Client::try_default().await.map_err(Error::NoCluster)?;
    let cannot_serve = |source| Error::Listen { address: settings.listen, source };
    let listener = TcpListener::bind(settings.listen).await.map_err(cannot_serve)?;
    let health = Router::new().route("/healthz", get(async || "ok"));
    tracing::info!(image = settings.image, "watching LoadTests and BrokerClusters");
    tokio::select! {
        served = axum::serve(listener, health) => served.map_err(cannot_serve),
        () = broker_cluster::control(client.clone(), settings.clone()) => Err(Error::WatchEnded),
        () = load_test::control(client, settings.clone()) => Err(Error::WatchEnded),
    }
}

/// The file name and the YAML of each CustomResourceDefinition.
pub fn crds() -> Result<Vec<(&'static str, String)>, Error> {
    Ok(vec![
        ("loadtests.yaml", crd::yaml::<load_test::LoadTest>()?),
        ("brokerclusters.yaml", crd::yaml::<broker_cluster::BrokerCluster>()?),
    ])
}

/// Checks the spec of a BrokerCluster, and gives its number of endpoints.
pub fn check_broker_cluster(spec: serde_json::Value) -> Result<usize, Problems> {
    broker_cluster::Broker::new(spec).map(|broker| broker.endpoints())
}

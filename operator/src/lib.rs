//! Throng's Kubernetes resources and controllers.
//!
//! A watch on each kind feeds its controller, which writes child objects and a status:
//!
//! ```text
//! experiment → a LoadTest for each trial → load_test → worker pods → a Coordinator → a result
//! broker_cluster → a StatefulSet and its Services → the endpoints that load_test aims at
//! ```
//!
//! Each controller is a short driver. What it validates, builds and reports is worked out by
//! functions that take no client.

mod broker_cluster;
mod conditions;
mod crd;
mod driver;
mod election;
mod error;
mod experiment;
mod handle;
mod json_schema;
mod load_test;
mod metrics;
mod names;
mod pod;
mod probes;
mod process;
mod resource;
mod scope;

#[cfg(test)]
mod testing;

use std::net::SocketAddr;

use throng_model::{Endpoint, Problems, Scenario};

pub use broker_cluster::EngineImages;
pub use election::{Election, LeaseName};
pub use error::Error;
pub use json_schema::json_schema;
#[cfg(feature = "simulation")]
#[doc(hidden)]
pub use load_test::simulation;
pub use load_test::{Catalog, FetchError, ListedRun, RunAddress, StoredRun};
pub use process::run;
pub use scope::Namespaces;

pub const API_VERSION: &str = "throng.dev/v1alpha1";

#[derive(Debug, Clone)]
pub struct Settings {
    /// Throng's own image, for generator pods and the embedded broker.
    pub image: String,
    pub image_pull_policy: Option<String>,
    /// In place of the official images, for BrokerClusters that name none.
    pub engine_images: EngineImages,
    /// Where the probes and the metrics are served.
    pub listen: SocketAddr,
    pub namespaces: Namespaces,
    /// With none, this must be the only replica.
    pub election: Option<Election>,
}

/// The file name and the YAML of each CustomResourceDefinition.
pub fn crds() -> Result<Vec<(&'static str, String)>, Error> {
    Ok(vec![
        ("loadtests.yaml", crd::yaml::<load_test::LoadTest>()?),
        ("brokerclusters.yaml", crd::yaml::<broker_cluster::BrokerCluster>()?),
        ("experiments.yaml", crd::yaml::<experiment::Experiment>()?),
    ])
}

/// Checks the spec of a BrokerCluster, and gives its number of endpoints.
pub fn check_broker_cluster(spec: serde_json::Value) -> Result<usize, Problems> {
    broker_cluster::Broker::new(spec).map(|broker| broker.endpoints())
}

/// Checks the spec of a BrokerCluster, and gives endpoints like those that it will have.
pub fn broker_cluster_endpoints(spec: serde_json::Value) -> Result<Vec<Endpoint>, Problems> {
    let broker = broker_cluster::Broker::new(spec)?;
    let of_node = |node| {
        [broker.urls(&format!("node-{node}")), broker.other_urls(&format!("node-{node}"))].concat()
    };
    Ok((0..broker.replicas).flat_map(of_node).filter_map(|url| url.parse().ok()).collect())
}

/// Refuses what a test asks of a BrokerCluster that its spec shows it cannot do. The scenario must
/// be [reaching](Scenario::reaching) that broker's endpoints.
#[doc(hidden)]
pub fn check_fit(scenario: &Scenario, name: &str, spec: serde_json::Value) -> Result<(), Problems> {
    load_test::fit::check(scenario, name, spec, &EngineImages::default())
}

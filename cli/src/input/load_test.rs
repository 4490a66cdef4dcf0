//! A LoadTest as the command line reads it.

use std::path::Path;

use serde_json::{Value, json};
use throng_model::spec::LoadTestSpec;
use throng_model::{Endpoint, Inputs, Problems, Scenario, Target, decode};
use throng_operator::{broker_cluster_endpoints, check_fit};

use super::options::{Purpose, TestArgs};
use super::sources;

pub(crate) struct LoadTest {
    pub(crate) name: String,
    pub(crate) scenario: Scenario,
    pub(crate) inputs: Inputs,
    /// How many addresses the target has on a cluster, as far as the file tells, times the
    /// source addresses: each pair has source ports of its own.
    pub(crate) endpoints: usize,
    /// The target, if the file has it.
    cluster: Option<Cluster>,
}

#[derive(Clone)]
pub(super) struct Cluster {
    pub(super) name: String,
    /// What messages call it.
    pub(super) title: String,
    spec: Value,
    /// Like those that it will have.
    endpoints: Vec<Endpoint>,
}

impl Cluster {
    pub(super) fn new(name: &str, spec: Value) -> Result<Self, Problems> {
        let endpoints = broker_cluster_endpoints(spec.clone())?;
        Ok(Self { name: name.into(), title: name.into(), spec, endpoints })
    }
}

impl LoadTest {
    pub(super) fn new(
        name: &str,
        scenario: Scenario,
        inputs: Inputs,
        clusters: &[Cluster],
    ) -> Result<Self, Problems> {
        let (urls, cluster) = match &scenario.target {
            Target::Urls(urls) => (urls.clone(), None),
            Target::AzureIotHub => (Vec::new(), None),
            Target::BrokerCluster(wanted) => {
                let cluster = clusters.iter().find(|cluster| cluster.name == *wanted);
                (cluster.map(|it| it.endpoints.clone()).unwrap_or_default(), cluster.cloned())
            }
        };
        let scenario = scenario.reaching(&urls)?;
        let endpoints = scenario.spread(&urls) * scenario.sources_per_endpoint();
        Ok(Self { name: name.into(), scenario, inputs, endpoints, cluster })
    }

    /// Holds for a local run too: what the embedded broker passes must be able to pass on a cluster.
    pub(crate) fn check_fit(&self) -> Result<(), Problems> {
        let check =
            |cluster: &Cluster| check_fit(&self.scenario, &cluster.title, cluster.spec.clone());
        self.cluster.iter().try_for_each(check)
    }
}

/// A plan reads only the sources that shape the load, so that it needs no credentials.
pub(super) fn check(
    spec: Value,
    args: &TestArgs,
    purpose: Purpose,
) -> Result<(Scenario, Inputs), Problems> {
    let mut spec: LoadTestSpec = decode(spec, "spec")?;
    spec.scale = args.scale.or(spec.scale);
    if purpose == (Purpose::Run { raw_log: true }) {
        spec.raw_log.get_or_insert_default();
    }
    let needs =
        spec.needs().into_iter().filter(|need| need.shapes_load || purpose != Purpose::Plan);
    let inputs = sources::read(needs, args.file.parent().unwrap_or(Path::new("")))?;
    let scenario = Scenario::new(spec, &inputs)?;
    if purpose != Purpose::Plan {
        throng_loadgen::check_access(&scenario, &inputs)?;
    }
    Ok((scenario, inputs))
}

/// Replaces the target's address, and keeps its other settings where they still apply.
pub(super) fn retarget(target: &mut Value, urls: &[String]) {
    if !target.is_object() {
        *target = json!({});
    }
    (target["urls"], target["brokerCluster"]) = (json!(urls), Value::Null);
    let urls: Vec<Endpoint> = urls.iter().filter_map(|url| url.parse().ok()).collect();
    if !urls.iter().any(|url| url.clone().secured().uses_tls()) {
        target["tls"] = Value::Null;
    }
    if !urls.iter().any(|url| target["protocol"] == url.protocol().name()) {
        target["protocol"] = Value::Null;
    }
}

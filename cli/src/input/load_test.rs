//! A LoadTest as the command line reads it.

use std::path::Path;

use serde_json::{Value, json};
use throng_model::spec::LoadTestSpec;
use throng_model::{Endpoint, Inputs, Problems, Scenario, Target, decode};

use super::options::{Purpose, TestArgs};
use super::sources;

pub(crate) struct LoadTest {
    pub(crate) name: String,
    pub(crate) scenario: Scenario,
    pub(crate) inputs: Inputs,
    /// How many addresses the target has on a cluster, as far as the file tells, times the
    /// source addresses: each pair has source ports of its own.
    pub(crate) endpoints: usize,
}

/// The name of a BrokerCluster, and endpoints like those that it will have.
pub(super) type Cluster = (String, Vec<Endpoint>);

impl LoadTest {
    pub(super) fn new(
        name: &str,
        scenario: Scenario,
        inputs: Inputs,
        clusters: &[Cluster],
    ) -> Result<Self, Problems> {
        let urls = match &scenario.target {
            Target::Urls(urls) => urls.clone(),
            Target::AzureIotHub => Vec::new(),
            Target::BrokerCluster(wanted) => {
                clusters.iter().find(|(name, _)| name == wanted).cloned().unwrap_or_default().1
            }
        };
        let scenario = scenario.reaching(&urls)?;
        let endpoints = scenario.spread(&urls) * scenario.sources_per_endpoint();
        Ok(Self { name: name.into(), scenario, inputs, endpoints })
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

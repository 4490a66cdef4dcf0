//! An Experiment as the command line reads it.

use serde_json::{Value, json};
use throng_model::Problems;
use throng_model::experiment::{CellSpec, Experiment};

use super::lines::YamlDocument;
use super::load_test::{self, Cluster, LoadTest};
use super::options::{Purpose, TestArgs};
use crate::process::exit::invalid;

pub(crate) struct ExperimentInput {
    pub(crate) name: String,
    pub(crate) experiment: Experiment,
    origin: YamlDocument,
    clusters: Vec<Cluster>,
    /// Without `--scale`, which is in the template by now.
    args: TestArgs,
    purpose: Purpose,
}

impl ExperimentInput {
    pub(super) fn new(
        name: &str,
        origin: YamlDocument,
        mut spec: Value,
        clusters: Vec<Cluster>,
        args: &TestArgs,
        purpose: Purpose,
    ) -> Result<Self, Problems> {
        let (mut args, is_retargeted) = (args.clone(), !args.target.is_empty());
        let overrides = [
            (is_retargeted, "--target", &["target.urls", "target.brokerCluster"][..]),
            (args.scale.is_some(), "--scale", &["scale"]),
            (
                args.workers.is_some(),
                "--workers",
                &["generators.replicas", "generators.connectionsPerPod"],
            ),
        ];
        if spec["loadTest"].is_object() {
            if let Some(scale) = args.scale.take() {
                spec["loadTest"]["scale"] = json!(scale);
            }
            if is_retargeted {
                retarget(&mut spec, &args.target)?;
            }
        }
        let experiment = Experiment::new(spec)?;
        for (_, flag, fields) in overrides.iter().filter(|(is_given, ..)| *is_given) {
            refuse_sweep(&experiment, fields, &format!("is also set by {flag}; leave one out"))?;
        }
        Ok(Self { name: name.into(), experiment, origin, clusters, args, purpose })
    }

    pub(crate) fn load_test(&self, cell: &CellSpec) -> Result<LoadTest, Problems> {
        let name = cell.load_test.target.broker_cluster.as_deref().unwrap_or_default();
        let mut own = cell.check_broker(|spec| Cluster::new(name, spec))?;
        own.iter_mut().for_each(|cluster| cluster.title = "of the Experiment".into());
        let clusters: Vec<_> = own.into_iter().chain(self.clusters.clone()).collect();
        let (scenario, inputs) = load_test::check(json!(cell.load_test), &self.args, self.purpose)?;
        LoadTest::new(&self.name, scenario, inputs, &clusters)
    }

    pub(crate) fn invalid(&self, problems: &Problems) -> anyhow::Error {
        let message = self.origin.describe_invalid("Experiment", &self.name, problems);
        invalid(format!("{}: {message}", self.args.file_name()))
    }
}

fn retarget(spec: &mut Value, urls: &[String]) -> Result<(), Problems> {
    let mut paths = spec["sweep"].as_object().into_iter().flat_map(|sweep| sweep.keys());
    if spec["freshBroker"] == true || paths.any(|path| path.starts_with("brokerCluster")) {
        let message =
            "is swept or made anew, which cannot be done to the broker of --target; leave one out";
        return Err(Problems::one("spec.brokerCluster", message));
    }
    spec["brokerCluster"] = Value::Null;
    load_test::retarget(&mut spec["loadTest"]["target"], urls);
    Ok(())
}

/// Cells that differ only in what has no effect would show chance as a finding.
pub(crate) fn refuse_sweep(
    experiment: &Experiment,
    fields: &[&str],
    why: &str,
) -> Result<(), Problems> {
    match fields.iter().find_map(|field| experiment.swept(field)) {
        Some(path) => Err(Problems::one(format!("spec.sweep[\"{path}\"]"), why)),
        None => Ok(()),
    }
}

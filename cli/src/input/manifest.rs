//! Reads the file that `kubectl apply` would be given, and finds its LoadTest or Experiment.

use std::rc::Rc;

use anyhow::Result;
use serde::Deserialize;
use serde_json::Value;
use throng_model::{Endpoint, Problems, decode, to_text};
use throng_operator::API_VERSION;

use super::experiment::ExperimentInput;
use super::lines::YamlDocument;
use super::load_test::{Cluster, LoadTest, check, retarget};
use super::options::{Purpose, TestArgs};
use super::{files, yaml};
use crate::process::exit::invalid;

pub(crate) enum Input {
    LoadTest(Box<LoadTest>),
    Experiment(Box<ExperimentInput>),
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Resource {
    api_version: String,
    kind: Kind,
    metadata: Metadata,
    spec: Value,
    /// There in a resource that was saved from a cluster.
    #[serde(default, rename = "status")]
    _status: Value,
    #[serde(skip)]
    origin: YamlDocument,
}

#[derive(Deserialize, PartialEq)]
enum Kind {
    LoadTest,
    BrokerCluster,
    Experiment,
}

#[derive(Deserialize)]
struct Metadata {
    name: String,
}

pub(crate) fn load(args: &TestArgs, purpose: Purpose) -> Result<Input> {
    for url in &args.target {
        url.parse::<Endpoint>().map_err(|error| invalid(format!("--target: {error}")))?;
    }
    let file = args.file_name();
    let parsed = files::read(&args.file).and_then(|bytes| parse(&to_text(&bytes)?, args, purpose));
    parsed.map_err(|error| invalid(format!("{file}: {error}")))
}

fn parse(text: &str, args: &TestArgs, purpose: Purpose) -> Result<Input, String> {
    let (mut tests, mut clusters, mut experiments) = (Vec::new(), Vec::new(), Vec::new());
    for Resource { kind, metadata: Metadata { name }, mut spec, origin, .. } in
        resources(text, args)?
    {
        if kind == Kind::BrokerCluster {
            let cluster = Cluster::new(&name, spec)
                .map_err(|problems| origin.describe_invalid("BrokerCluster", &name, &problems))?;
            clusters.push(cluster);
            continue;
        }
        if kind == Kind::Experiment {
            experiments.push((name, spec, origin));
            continue;
        }
        if let Some(fields) = spec.as_object_mut().filter(|_| !args.target.is_empty()) {
            retarget(fields.entry("target").or_insert(Value::Null), &args.target);
        }
        let scenario = check(spec, args, purpose);
        let scenario =
            scenario.map_err(|problems| origin.describe_invalid("LoadTest", &name, &problems))?;
        tests.push((name, scenario, origin));
    }
    if let Some((name, spec, origin)) = experiments.pop() {
        if !(experiments.is_empty() && tests.is_empty()) {
            return Err(
                "holds an Experiment and another test; put each in a file of its own".into()
            );
        }
        let experiment = ExperimentInput::new(&name, origin.clone(), spec, clusters, args, purpose);
        let experiment = experiment
            .map_err(|problems| origin.describe_invalid("Experiment", &name, &problems))?;
        return Ok(Input::Experiment(Box::new(experiment)));
    }
    let [(name, (scenario, inputs), origin)] =
        <[_; 1]>::try_from(tests).map_err(|tests| match tests.len() {
            0 => {
                format!(
                    "holds no LoadTest; it needs `apiVersion: {API_VERSION}` and `kind: LoadTest`"
                )
            }
            count => format!("holds {count} LoadTests; put each in a file of its own"),
        })?;
    let test = LoadTest::new(&name, scenario, inputs, &clusters);
    let test = test.and_then(|test| test.check_fit().map(|()| test));
    Ok(Input::LoadTest(Box::new(
        test.map_err(|problems| origin.describe_invalid("LoadTest", &name, &problems))?,
    )))
}

/// Throng's own resources. Those of other APIs, such as a Namespace, are for kubectl.
fn resources(text: &str, args: &TestArgs) -> Result<Vec<Resource>, String> {
    let documents = yaml::documents(text)?;
    let text = Rc::<str>::from(text);
    let is_ours = |document: &Value| {
        document["apiVersion"].as_str().is_none_or(|version| version.starts_with("throng"))
            || matches!(
                document["kind"].as_str(),
                Some("LoadTest" | "BrokerCluster" | "Experiment")
            )
    };
    let ours = documents
        .into_iter()
        .enumerate()
        .filter(|(_, document)| !document.is_null() && is_ours(document));
    ours.map(|(position, document)| {
        let place = format!("document {}", position + 1);
        if !document.is_object() {
            return Err(format!(
                "{place} is not a resource; it needs apiVersion, kind, metadata and spec"
            ));
        }
        let origin = YamlDocument { text: text.clone(), position, flags: args.overrides() };
        let refuse = |problems| format!("{place} is invalid:{}", origin.with_lines(&problems));
        let resource: Resource = decode(document, "").map_err(refuse)?;
        if resource.api_version != API_VERSION {
            let message = format!("`{}` is unknown; write {API_VERSION}", resource.api_version);
            return Err(refuse(Problems::one("apiVersion", message)));
        }
        Ok(Resource { origin, ..resource })
    })
    .collect()
}

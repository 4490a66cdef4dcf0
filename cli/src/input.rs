//! Reads the file that `kubectl apply` would be given, and finds its LoadTest or Experiment.

use std::path::Path;
use std::rc::Rc;

use anyhow::Result;
use serde::Deserialize;
use serde_json::{Value, json};
use throng_model::spec::LoadTestSpec;
use throng_model::{Endpoint, Inputs, Problems, Scenario, Target, decode, to_text};
use throng_operator::{API_VERSION, broker_cluster_endpoints};

use crate::args::TestArgs;
use crate::exit::invalid;
use crate::experiment::Series;
use crate::lines::Document;
use crate::sources;

/// More than an API server would store.
const MAX_FILE_SIZE: u64 = 4 << 20;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Plan,
    Run { raw_log: bool },
}

pub(crate) enum Input {
    LoadTest(Box<LoadTest>),
    Experiment(Box<Series>),
}

pub(crate) struct LoadTest {
    pub(crate) name: String,
    pub(crate) scenario: Scenario,
    pub(crate) inputs: Inputs,
    /// How many addresses the target has on a cluster, as far as the file tells, times the
    /// source addresses: each pair has source ports of its own.
    pub(crate) endpoints: usize,
}

/// The name of a BrokerCluster, and endpoints like those that it will have.
pub(crate) type Cluster = (String, Vec<Endpoint>);

impl LoadTest {
    pub(crate) fn new(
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
    origin: Document,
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
    let file = file_name(args);
    let parsed = read(&args.file).and_then(|bytes| parse(&to_text(&bytes)?, args, purpose));
    parsed.map_err(|error| invalid(format!("{file}: {error}")))
}

pub(crate) fn file_name(args: &TestArgs) -> String {
    if args.file == Path::new("-") {
        "standard input".into()
    } else {
        args.file.display().to_string()
    }
}

pub(crate) fn read(path: &Path) -> Result<Vec<u8>, String> {
    if path == Path::new("-") {
        return sources::read_bounded(std::io::stdin(), MAX_FILE_SIZE);
    }
    let file = std::fs::File::open(path).map_err(|error| format!("cannot be opened: {error}"))?;
    sources::read_bounded(file, MAX_FILE_SIZE)
}

/// A plan reads only the sources that shape the load, so that it needs no credentials.
pub(crate) fn check(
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

fn parse(text: &str, args: &TestArgs, purpose: Purpose) -> Result<Input, String> {
    let (mut tests, mut clusters, mut experiments) = (Vec::new(), Vec::new(), Vec::new());
    for Resource { kind, metadata: Metadata { name }, mut spec, origin, .. } in resources(text)? {
        if kind == Kind::BrokerCluster {
            let endpoints = broker_cluster_endpoints(spec)
                .map_err(|problems| refusal("BrokerCluster", &name, &origin, &problems))?;
            clusters.push((name, endpoints));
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
            scenario.map_err(|problems| refusal("LoadTest", &name, &origin, &problems))?;
        tests.push((name, scenario, origin));
    }
    if let Some((name, spec, origin)) = experiments.pop() {
        if !(experiments.is_empty() && tests.is_empty()) {
            return Err(
                "holds an Experiment and another test; put each in a file of its own".into()
            );
        }
        let series = Series::new(&name, origin.clone(), spec, clusters, args, purpose);
        let series = series.map_err(|problems| refusal("Experiment", &name, &origin, &problems))?;
        return Ok(Input::Experiment(Box::new(series)));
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
    Ok(Input::LoadTest(Box::new(
        test.map_err(|problems| refusal("LoadTest", &name, &origin, &problems))?,
    )))
}

/// Replaces the target's address, and keeps its other settings where they still apply.
pub(crate) fn retarget(target: &mut Value, urls: &[String]) {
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

/// Throng's own resources. Those of other APIs, such as a Namespace, are for kubectl.
fn resources(text: &str) -> Result<Vec<Resource>, String> {
    let documents = crate::yaml::documents(text)?;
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
        let origin = Document { text: text.clone(), position };
        let refuse = |problems| format!("{place} is invalid:{}", origin.point_at(&problems));
        let resource: Resource = decode(document, "").map_err(refuse)?;
        if resource.api_version != API_VERSION {
            let message = format!("`{}` is unknown; write {API_VERSION}", resource.api_version);
            return Err(refuse(Problems::one("apiVersion", message)));
        }
        Ok(Resource { origin, ..resource })
    })
    .collect()
}

pub(crate) fn refusal(kind: &str, name: &str, origin: &Document, problems: &Problems) -> String {
    format!("{kind} `{name}` is invalid:{}", origin.point_at(problems))
}

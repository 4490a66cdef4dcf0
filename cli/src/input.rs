//! Reads the file that `kubectl apply` would be given, and finds its LoadTest.

use std::io::Read;
use std::path::Path;

use anyhow::Result;
use encoding_rs::{Encoding, UTF_8};
use serde::Deserialize;
use serde_json::{Value, json};
use throng_model::{Endpoint, Problems, Scenario, Target, decode};
use throng_operator::{API_VERSION, check_broker_cluster};

use crate::args::TestArgs;
use crate::exit::invalid;

/// More than an API server would store.
const MAX_FILE_SIZE: u64 = 4 << 20;

pub(crate) struct LoadTest {
    pub(crate) name: String,
    pub(crate) scenario: Scenario,
    /// How many addresses the target has on a cluster, as far as the file tells.
    pub(crate) endpoints: usize,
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
}

#[derive(Deserialize, PartialEq)]
enum Kind {
    LoadTest,
    BrokerCluster,
}

#[derive(Deserialize)]
struct Metadata {
    name: String,
}

pub(crate) fn load(args: &TestArgs) -> Result<LoadTest> {
    for url in &args.target {
        url.parse::<Endpoint>().map_err(|error| invalid(format!("--target: {error}")))?;
    }
    let file = args.file.display();
    let parsed = read(&args.file).and_then(|bytes| parse(&to_text(&bytes)?, &args.target));
    parsed.map_err(|error| invalid(format!("{file}: {error}")))
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    let source: Box<dyn Read> = match path.to_str() {
        Some("-") => Box::new(std::io::stdin()),
        _ => {
            Box::new(std::fs::File::open(path).map_err(|error| format!("cannot open it: {error}"))?)
        }
    };
    let mut bytes = Vec::new();
    let size = source.take(MAX_FILE_SIZE + 1).read_to_end(&mut bytes);
    if size.map_err(|error| format!("cannot read it: {error}"))? as u64 > MAX_FILE_SIZE {
        return Err("is larger than 4 MiB, so it is not a LoadTest; check the path".into());
    }
    Ok(bytes)
}

/// UTF-8, or what a byte-order mark says. A legacy code page cannot be told, so it is refused.
fn to_text(bytes: &[u8]) -> Result<String, String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or((UTF_8, 0));
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let unreadable = |line: &str| line.contains('\0') || (damaged && line.contains('\u{FFFD}'));
    match text.lines().position(unreadable) {
        Some(line) => {
            Err(format!("line {} is not {}; save the file as UTF-8", line + 1, encoding.name()))
        }
        None => Ok(text.into_owned()),
    }
}

fn parse(text: &str, target: &[String]) -> Result<LoadTest, String> {
    let (mut tests, mut clusters) = (Vec::new(), Vec::new());
    for Resource { kind, metadata: Metadata { name }, mut spec, .. } in resources(text)? {
        if kind == Kind::BrokerCluster {
            let endpoints = check_broker_cluster(spec)
                .map_err(|problems| refusal("BrokerCluster", &name, &problems))?;
            clusters.push((name, endpoints));
            continue;
        }
        if let Some(fields) = spec.as_object_mut().filter(|_| !target.is_empty()) {
            fields.insert("target".into(), json!({"urls": target}));
        }
        let scenario = decode(spec, "spec").and_then(Scenario::new);
        let scenario = scenario.map_err(|problems| refusal("LoadTest", &name, &problems))?;
        tests.push((name, scenario));
    }
    let [(name, scenario)] = <[_; 1]>::try_from(tests).map_err(|tests| match tests.len() {
        0 => {
            format!("holds no LoadTest; it needs `apiVersion: {API_VERSION}` and `kind: LoadTest`")
        }
        count => format!("holds {count} LoadTests; put each in a file of its own"),
    })?;
    let endpoints = match &scenario.target {
        Target::Urls(urls) => urls.len(),
        Target::BrokerCluster(wanted) => {
            clusters.iter().find(|(name, _)| name == wanted).map_or(1, |&(_, endpoints)| endpoints)
        }
    };
    Ok(LoadTest { name, scenario, endpoints })
}

/// Throng's own resources. Those of other APIs, such as a Namespace, are for kubectl.
fn resources(text: &str) -> Result<Vec<Resource>, String> {
    let documents: Vec<Value> = serde_saphyr::from_multiple(text)
        // A snippet of the file could show a secret.
        .map_err(|error| format!("is not valid YAML: {}", error.without_snippet()))?;
    let is_ours = |document: &Value| {
        document["apiVersion"].as_str().is_none_or(|version| version.starts_with("throng"))
            || matches!(document["kind"].as_str(), Some("LoadTest" | "BrokerCluster"))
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
        let resource: Resource =
            decode(document, "").map_err(|problems| format!("{place}: {problems}"))?;
        if resource.api_version != API_VERSION {
            return Err(format!(
                "{place}: apiVersion: `{}` is unknown; write {API_VERSION}",
                resource.api_version
            ));
        }
        Ok(resource)
    })
    .collect()
}

fn refusal(kind: &str, name: &str, problems: &Problems) -> String {
    let lines: String = problems.iter().map(|problem| format!("\n  {problem}")).collect();
    format!("{kind} `{name}` is invalid:{lines}")
}

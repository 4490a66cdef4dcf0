//! Every manifest, and every block of YAML or CSV in the manual, is one that Throng takes.

use std::fs;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{assert_none, blocks, manifests, read, root};
use crate::support::{Run, manifest, throng};

#[test]
fn every_manifest_is_planned() {
    assert_none(manifests().into_iter().filter_map(|file| {
        let planned = throng().arg("plan").arg(root().join(&file)).output().unwrap();
        // A benchmark keeps its published figures, even those that draw a warning.
        let is_clean = planned.stderr.is_empty() || file.starts_with("manifests/benchmarks");
        let said = String::from_utf8_lossy(&planned.stderr);
        (!(planned.status.success() && is_clean)).then(|| format!("{}: {said}", file.display()))
    }));
}

fn plan(documents: &[Value]) -> Result<(), String> {
    let folder = TempDir::new().unwrap();
    let text: Vec<String> = documents.iter().map(Value::to_string).collect();
    fs::write(folder.path().join("test.yaml"), text.join("\n---\n")).unwrap();
    let planned = throng().args(["plan", "test.yaml"]).current_dir(&folder).output().unwrap();
    planned.status.success().then_some(()).ok_or(String::from_utf8(planned.stderr).unwrap())
}

/// Whole files, each with the places in its first document where a fragment may belong.
fn frames() -> Vec<(Vec<Value>, &'static [&'static str])> {
    let quickstart: Vec<Value> =
        serde_saphyr::from_multiple(&read("manifests/quickstart.yaml")).unwrap();
    let [broker, test] = <[Value; 2]>::try_from(quickstart).unwrap();
    let mut experiment = test.clone();
    experiment["kind"] = json!("Experiment");
    experiment["spec"] = json!({"loadTest": test["spec"], "brokerCluster": broker["spec"]});
    experiment["spec"]["loadTest"].as_object_mut().unwrap().remove("target");
    let in_test = &[
        "",
        "/spec",
        "/spec/target",
        "/spec/groups/0",
        "/spec/groups/0/credentials",
        "/spec/groups/0/publish/0",
    ];
    vec![
        (vec![test.clone()], in_test),
        (vec![broker, test], &["/spec"]),
        (vec![experiment], &["/spec"]),
    ]
}

/// Plans the fragment in each place, until one takes it. Unknown fields rule out the wrong ones.
fn fit(fragment: &Value) -> Result<(), String> {
    let fields = fragment.get("spec").unwrap_or(fragment).as_object().ok_or("it is not a map")?;
    let mut refusals = String::new();
    for (frame, places) in frames() {
        for place in places {
            let mut documents = frame.clone();
            let steps = place.split('/').skip(1);
            let target = steps.fold(&mut documents[0], |value, step| match step.parse::<usize>() {
                Ok(position) => &mut value[position],
                Err(_) => &mut value[step],
            });
            fields.iter().for_each(|(key, value)| target[key] = value.clone());
            match plan(&documents) {
                Ok(()) => return Ok(()),
                Err(refusal) => refusals += &refusal,
            }
        }
    }
    Err(refusals)
}

fn check(block: &str) -> Result<(), String> {
    let mut documents: Vec<Value> =
        serde_saphyr::from_multiple(block).map_err(|error| error.to_string())?;
    if documents[0].get("apiVersion").is_none() {
        return documents.iter().try_for_each(fit);
    }
    if !documents.iter().any(|found| found["kind"] == "LoadTest" || found["kind"] == "Experiment") {
        documents.extend(frames().remove(0).0);
    }
    plan(&documents)
}

#[test]
fn every_block_of_yaml_is_planned() {
    let faults = blocks("yaml").into_iter().map(|(place, block)| (place, check(&block)));
    assert_none(faults.filter_map(|(place, outcome)| Some(format!("{place}: {}", outcome.err()?))));
}

#[test]
fn a_faulty_block_fits_nowhere() {
    for block in ["evry: 1s", "every: soon", "spec: {engine: mosquito}", "repeats: 0", "- a"] {
        assert!(check(block).is_err(), "{block}");
    }
}

#[test]
fn every_block_of_csv_is_a_raw_log_or_a_list_of_credentials() {
    let folder = TempDir::new().unwrap();
    let [list, log] = ["list.csv", "log.csv"].map(|name| folder.path().join(name));
    let (logs, lists): (Vec<_>, Vec<_>) =
        blocks("csv").into_iter().partition(|(_, block)| block.starts_with("time,"));
    let spec = json!({
        "target": {"brokerCluster": "embedded"},
        "groups": [{"name": "devices", "count": 1, "credentials": {"list": {"file": list}}}],
        "phases": [{"connect": {}}],
    });
    for (_, block) in lists {
        fs::write(&list, block).unwrap();
        let args = ["--raw-log", log.to_str().unwrap()];
        Run::start_with(throng(), manifest(&spec), &args).finish().assert_verdict("Passed", 0);
    }
    for (place, block) in logs {
        assert_eq!(block.lines().next(), read(&log).lines().next(), "{place}");
    }
}

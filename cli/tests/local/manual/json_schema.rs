//! The JSON Schema, in an independent validator.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::NamedTempFile;

use super::{assert_none, manifests, read};
use crate::support::throng;

const VALIDATE: &str = "import json, sys, jsonschema
schema, documents = json.load(open(sys.argv[1]))
jsonschema.Draft7Validator.check_schema(schema)
validator = jsonschema.Draft7Validator(schema)
print(json.dumps([[error.message for error in validator.iter_errors(one)] for one in documents]))";

/// The errors in each document.
fn validate(documents: &[Value]) -> Vec<Vec<String>> {
    let schema: Value =
        serde_json::from_slice(&throng().arg("schema").output().unwrap().stdout).unwrap();
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, json!([schema, documents]).to_string()).unwrap();
    let ran = Command::new("/usr/bin/python3").args(["-c", VALIDATE]).arg(file.path()).output();
    let ran = ran.expect("install python3");
    assert!(ran.status.success(), "is python3-jsonschema installed? {ran:?}");
    serde_json::from_slice(&ran.stdout).unwrap()
}

fn documents(text: &str) -> Vec<Value> {
    serde_saphyr::from_multiple(text).unwrap()
}

#[test]
fn it_takes_every_manifest_and_resources_of_other_apis() {
    let mut files: Vec<String> = manifests().into_iter().map(read).collect();
    files.extend(["cli/src/commands/starter.yaml", "manifests/admission-policy.yaml"].map(read));
    let all: Vec<Value> = files.iter().flat_map(|text| documents(text)).collect();
    assert_none(validate(&all).concat());
}

#[test]
fn it_refuses_what_an_editor_should_mark() {
    let quickstart = read("manifests/quickstart.yaml");
    let slips = [
        ("kind: LoadTest", "kind: Loadtest"),
        ("v1alpha1", "v1"),
        ("engine: mosquitto", "engine: mosquito"),
        ("every: 1s", "evry: 1s"),
        ("every: 1s", "every: 1 second"),
        ("qos: 1", "qos: 3"),
        ("      count: 500\n", ""),
        ("size: 256", "size: [256]"),
    ];
    let faulty = slips.map(|(from, to)| documents(&quickstart.replacen(from, to, 1)));
    for (errors, slip) in validate(&faulty.concat()).chunks(2).zip(slips) {
        assert!(!errors.concat().is_empty(), "{slip:?}");
    }
}

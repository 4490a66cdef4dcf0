//! The JSON Schema of a file of resources, for editors.
//!
//! The CRDs' schemas will not do: they allow unknown fields, and use keywords that only an API
//! server knows.

use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{Schema, SchemaGenerator};
use serde_json::{Value, json};

use crate::API_VERSION;
use crate::broker_cluster::BrokerCluster;
use crate::experiment::Experiment;
use crate::load_test::LoadTest;
use crate::resource::Kind;

/// The JSON Schema (draft 7) of one YAML document. Resources of other APIs pass it.
pub fn json_schema() -> Value {
    let settings = SchemaSettings::draft07().with_transform(RecursiveTransform(fit_for_editors));
    let mut generator = settings.into_generator();
    let kinds = [
        rule::<LoadTest>(&mut generator),
        rule::<BrokerCluster>(&mut generator),
        rule::<Experiment>(&mut generator),
    ];
    let mut definitions = Value::Object(generator.take_definitions(true));
    // A sweep may complete these, so their fields are offered and not demanded.
    for (field, spec) in [("loadTest", "LoadTestSpec"), ("brokerCluster", "BrokerClusterSpec")] {
        definitions["ExperimentSpec"]["properties"][field]["anyOf"] =
            json!([{"$ref": format!("#/definitions/{spec}")}, {"type": "object"}]);
    }
    let names = [LoadTest::NAME, BrokerCluster::NAME, Experiment::NAME];
    json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "$comment": "Generated from the Rust types. Do not edit.",
        "title": "A Throng resource",
        "type": "object",
        "required": ["apiVersion", "kind"],
        "properties": {"apiVersion": {"examples": [API_VERSION]}, "kind": {"examples": names}},
        "if": {"properties": {"apiVersion": {"const": API_VERSION}}},
        "then": {"properties": {"kind": {"enum": names}}},
        "allOf": kinds,
        "definitions": definitions,
    })
}

fn rule<K: Kind>(generator: &mut SchemaGenerator) -> Value {
    json!({
        "if": {"required": ["kind"], "properties": {"kind": {"const": K::NAME}}},
        "then": {
            "description": K::DESCRIPTION,
            "required": ["metadata", "spec"],
            "additionalProperties": false,
            "properties": {
                "apiVersion": {"const": API_VERSION},
                "kind": {},
                "metadata": {
                    "type": "object",
                    "required": ["name"],
                    "properties": {"name": {"type": "string"}},
                },
                "spec": generator.subschema_for::<K::Spec>(),
                "status": {},
            },
        },
    })
}

fn fit_for_editors(schema: &mut Schema) {
    // These tell of Rust's types. The real defaults are in the descriptions.
    schema.remove("default");
    schema.remove("format");
    schema.remove("x-kubernetes-preserve-unknown-fields");
    if schema.remove("x-kubernetes-int-or-string").is_some() {
        schema.insert("type".into(), json!(["number", "string"]));
    }
    let rules = schema.remove("x-kubernetes-validations").unwrap_or_default();
    let rule = rules[0]["rule"].as_str().unwrap_or_default();
    if let Some(pattern) = rule.strip_prefix("self.matches('").and_then(|r| r.strip_suffix("')")) {
        schema.insert("pattern".into(), pattern.into());
        schema.insert("patternErrorMessage".into(), rules[0]["message"].clone());
    }
    if let Some(Value::String(description)) = schema.get_mut("description") {
        *description = description.replace('\n', " ");
    }
}

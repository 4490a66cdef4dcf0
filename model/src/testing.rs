//! Helpers for this crate's tests.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use crate::base::decode::decode;
use crate::{Inputs, Problems, Scenario};

pub(crate) fn seeded(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(1883);
    ProptestConfig { cases, rng_seed, failure_persistence: None, ..ProptestConfig::default() }
}

/// Templates over a small alphabet, so that different ones often give the same text.
pub(crate) fn any_template() -> impl Strategy<Value = String> {
    let number = "[01]?\\{i( / [1-9])?( % 1?[1-9])?( \\+ 1?[0-9])?(:0[23])?\\}[01]?";
    prop::string::string_regex(&format!("a?{number}(-{number}){{0,2}}")).unwrap()
}

/// Checks a spec, with a target added where it has none.
pub(crate) fn try_scenario(mut spec: Value) -> Result<Scenario, Problems> {
    if spec.get("target").is_none() {
        spec["target"] = json!({"urls": ["mqtt://127.0.0.1"]});
    }
    Scenario::new(decode(spec, "spec")?, &Inputs::default())
}

pub(crate) fn scenario(spec: Value) -> Scenario {
    try_scenario(spec).unwrap()
}

//! Killing the operator changes neither the counts nor the verdict, whatever a run is doing.

use serde_json::{Value, json};

use super::release::{Release, replicas, signal};
use crate::support::{Namespace, alone, assert_exact, load_test, small_spec, text};

/// Long enough for all the runs to be in their phases at once.
const STAY: u32 = 30;

/// A run of one second, with the given phases before and after.
fn spec(name: &str, before: Value, after: Value) -> Value {
    let mut spec = small_spec(name, 1);
    let publish = json!([spec["phases"][1].take()]);
    let lists = [before, publish, after].map(|list| list.as_array().cloned().unwrap_or_default());
    spec["phases"] = json!(lists.concat());
    spec["generators"] = json!({"replicas": 1});
    spec["policy"] = json!({"shareBroker": true});
    spec
}

/// Each is named for the phase that it stays in.
fn runs() -> Vec<(&'static str, Value)> {
    let long = format!("{STAY}s");
    let plain = |name| spec(name, json!([{"connect": {}}]), json!([]));
    let [mut pending, mut provisioning, mut publishing, mut draining, mut queued] =
        ["pending", "provisioning", "publishing", "draining", "queued"].map(plain);
    pending["groups"][0]["publish"][0]["payload"] =
        json!({"from": {"configMap": {"name": "late", "key": "payload"}}});
    provisioning["generators"]["podTemplate"] =
        json!({"spec": {"schedulingGates": [{"name": "throng.dev/test"}]}});
    publishing["phases"][1]["publish"]["duration"] = json!(long);
    publishing["generators"]["replicas"] = json!(2);
    // The screens take their ten messages one at a time.
    draining["groups"][1]["mqtt"] =
        json!({"receiveMaximum": 1, "ackDelay": format!("{}s", STAY / 10)});
    draining["phases"][1]["publish"]["drain"] = json!("2m");
    queued["policy"] = json!({});
    vec![
        ("Pending", pending),
        ("Provisioning", provisioning),
        ("Connecting", spec("connecting", json!([{"connect": {"over": long}}]), json!([]))),
        ("Waiting", spec("waiting", json!([{"connect": {}}, {"wait": long}]), json!([]))),
        ("Publishing", publishing),
        ("Draining", draining),
        (
            "Disconnecting",
            spec(
                "disconnecting",
                json!([{"connect": {}}]),
                json!([{"disconnect": {"over": long}}]),
            ),
        ),
        ("Queued", queued),
    ]
}

#[test]
fn runs_in_every_phase_come_through_a_kill_of_both_replicas() {
    let _turn = alone();
    let namespace = Namespace::new();
    let release = Release::save();
    release.add_shell(&namespace);
    let (operators, runs) = (replicas(), runs());
    for (phase, spec) in &runs {
        // Last, or those behind it in the queue could not share the broker meanwhile.
        if *phase == "Queued" {
            namespace.await_phase("disconnecting", "Disconnecting");
        }
        namespace.apply(&load_test(&phase.to_lowercase(), spec.clone()));
    }
    for (phase, _) in &runs {
        namespace.await_phase(&phase.to_lowercase(), phase);
    }
    let phases = || -> Vec<(String, Value)> {
        let tests = namespace.get("loadtests")["items"].take();
        let tests = tests.as_array().unwrap().iter();
        tests.map(|test| (text(&test["metadata"]["name"]).into(), test["status"].clone())).collect()
    };
    let before = phases();
    for (name, status) in &before {
        assert_eq!(text(&status["phase"]).to_lowercase(), *name);
    }

    operators.iter().for_each(|pod| signal(pod, "KILL"));
    namespace.kubectl(&["create", "configmap", "late", "--from-literal=payload=21.5"]);
    let gated = namespace.children("pods", "provisioning");
    namespace.lift_gate(text(&gated[0]["metadata"]["name"]));

    for (name, earlier) in &before {
        let status = namespace.await_verdict(name);
        assert_exact(&status, if name == "publishing" { STAY } else { 1 });
        assert_eq!(status["summary"]["connections"]["established"], 12, "{name}");
        if let Some(tag) = earlier.pointer("/run/state/tag") {
            assert_eq!(status["run"]["state"]["tag"], *tag, "{name} was started again");
        }
    }
}

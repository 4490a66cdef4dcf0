//! Experiments, and the LoadTests and brokers that they own.

use std::process::Command;

use serde_json::{Value, json};

use crate::results::binary;
use crate::support::{Namespace, assert_ended, eventually, experiment, small_spec, text, try_run};

pub(crate) const SERIES: &str = "experiment/series";

/// With a broker of its own, and trials of a fifth of a second in which ten clients send once.
pub(crate) fn series(sweep: Value) -> Value {
    let mut test = small_spec("series", 1);
    test["target"].take();
    test["generators"]["replicas"] = json!(1);
    test["groups"][0]["publish"][0]["every"] = json!("200ms");
    test["phases"][1]["publish"]["duration"] = json!("200ms");
    let broker = json!({"engine": "mosquitto", "meter": false});
    experiment("series", json!({"loadTest": test, "brokerCluster": broker, "sweep": sweep}))
}

pub(crate) fn throng(namespace: &Namespace, args: &[&str]) -> Value {
    let mut throng = Command::new(binary());
    throng.args(args).args(["--namespace", &namespace.name]);
    serde_json::from_str(&try_run(&mut throng, "").unwrap()).unwrap()
}

pub(crate) fn each(list: &Value, pointer: &str) -> Vec<Value> {
    let entries = list.as_array().unwrap().iter();
    entries.map(|entry| entry.pointer(pointer).cloned().unwrap_or_default()).collect()
}

#[test]
fn each_trial_can_have_a_fresh_broker_and_an_abort_keeps_what_was_measured() {
    let namespace = Namespace::new();
    let mut manifest = series(json!({"phases[1].publish.duration": ["200ms", "2m", "3m"]}));
    manifest["spec"]["freshBroker"] = json!(true);
    namespace.apply(&manifest);
    let status = namespace.await_status(SERIES, |status| {
        (status["progress"] == "1/3" && status["trial"].is_object())
            || status["phase"] == "Finished"
    });
    let second = text(&status["trial"]["loadTest"]);
    eventually("the second trial", || namespace.get("loadtests")["items"].get(1).map(drop));
    namespace.await_traffic(second);
    let targets = each(&namespace.get("loadtests")["items"], "/spec/target/brokerCluster");
    assert_ne!(targets[0], targets[1]);
    assert_eq!(each(&namespace.get("brokerclusters")["items"], "/metadata/name"), targets[1..]);

    namespace.edit(SERIES, json!({"abort": true}));
    let status = namespace.await_status(SERIES, |status| status["phase"] == "Finished");
    assert_ended(&status, "Aborted", "Aborted", "after 1 whole trial");

    // A new run, which is refused, clears the trials away and keeps the result.
    namespace.edit(SERIES, json!({"abort": false, "sweep": {"groups[sensor].count": [1]}}));
    let status = namespace.await_status(SERIES, |status| status["phase"] == "Finished");
    assert_ended(&status, "Error", "InvalidSpec", "did you mean `sensors`?");
    eventually("the trials to go", || {
        namespace.get("loadtests")["items"][0].is_null().then_some(())
    });
    let trials = throng(&namespace, &["result", SERIES, "--run=1"])["trials"].take();
    assert_eq!(each(&trials, "/verdict"), ["Passed", "Aborted"]);
    assert!(trials[1]["summary"]["messages"]["received"].as_u64() > Some(0));
}

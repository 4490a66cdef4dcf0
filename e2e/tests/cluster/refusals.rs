//! A bad spec is refused before any load, with its path.

use serde_json::{Value, json};

use crate::support::{Namespace, assert_ended, load_test, small_spec};

/// The small spec with one field set.
fn with(parent: &str, field: &str, value: Value) -> Value {
    let mut spec = small_spec("bad", 1);
    spec["target"] = json!({"urls": ["mqtt://127.0.0.1:1883"]});
    spec.pointer_mut(parent).expect("the parent exists")[field] = value;
    spec
}

#[test]
fn the_api_server_refuses_what_the_schema_can_tell() {
    let namespace = Namespace::new();
    let groups: Vec<_> = (0..129).map(|n| json!({"name": format!("g{n}"), "count": 1})).collect();
    for (spec, words) in [
        (with("/groups/0", "cuont", json!(3)), ["spec.groups[0].cuont", "unknown field"]),
        (
            with("/phases/1/publish", "duration", json!("10 seconds")),
            ["spec.phases[1].publish.duration", "must be a duration"],
        ),
        (
            with("/groups/0/publish/0", "topic", json!("plant/#")),
            ["spec.groups[0].publish[0].topic", "wildcard"],
        ),
        (with("/target", "brokerCluster", json!("b")), ["spec.target", "either"]),
        (with("", "groups", json!(groups)), ["spec.groups", "at most 128"]),
        (with("/phases/0", "wait", json!("1s")), ["spec.phases[0]", "exactly one"]),
    ] {
        let refusal = namespace.try_apply(&load_test("bad", spec)).unwrap_err();
        assert!(words.iter().all(|word| refusal.contains(word)), "{words:?}: {refusal}");
    }
    assert_eq!(namespace.get("loadtests")["items"], json!([]));
}

#[test]
fn the_status_refuses_the_rest_before_any_pod() {
    let namespace = Namespace::new();
    let too_deep = (0..150).fold(json!(1), |inner, _| json!({"a": inner}));
    let mut crowd = with("", "generators", json!({"connectionsPerPod": 1}));
    crowd["groups"][0]["count"] = json!(1999);
    let cases = [
        // First, since it must not keep the operator from the others.
        ("unreadable", with("/generators", "podTemplate", too_deep), "spec: cannot be read"),
        ("ids", with("/groups/1", "clientId", json!("bad-sensor-{i}")), "spec.groups[1].clientId"),
        ("threshold", with("", "thresholds", json!(["messages.lots == 0"])), "spec.thresholds[0]"),
        (
            "template",
            with("/generators", "podTemplate", json!({"spec": {"nodeselector": {}}})),
            "spec.generators.podTemplate.spec.nodeselector",
        ),
        ("crowd", crowd, "spec.generators: the test needs 2,001 generator pods"),
    ];
    for (name, spec, _) in &cases {
        namespace.apply(&load_test(name, spec.clone()));
    }
    namespace.kubectl(&["wait", "--for=condition=Finished", "loadtests", "--all", "--timeout=3m"]);
    for (name, _, words) in cases {
        // The status alone, since our own parser has the same limit on depth.
        let status = namespace.kubectl(&["get", "loadtest", name, "--output=jsonpath={.status}"]);
        assert_ended(&serde_json::from_str(&status).unwrap(), "Error", "InvalidSpec", words);
    }
    assert_eq!(namespace.get("pods,secrets")["items"], json!([]));
    let about_pods = ["get", "events", "--field-selector=involvedObject.kind=Pod", "--output=name"];
    assert_eq!(namespace.kubectl(&about_pods), "");
}

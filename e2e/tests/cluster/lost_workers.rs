//! A worker that goes in the middle of a run ends it, with the cause and what was measured.

use serde_json::{Value, json};

use crate::support::{
    Namespace, broker_cluster, eventually, kubectl, load_test, shell_container, signal_throng,
    small_spec, text, try_kubectl,
};

fn endless(name: &str) -> Value {
    let mut spec = small_spec(name, 600);
    spec["policy"] = json!({"shareBroker": true});
    spec
}

/// The name of the second worker's pod, once messages flow.
fn second_worker(namespace: &Namespace, test: &str) -> String {
    namespace.await_traffic(test);
    text(&namespace.children("pods", test)[1]["metadata"]["name"]).into()
}

#[track_caller]
fn assert_partial(namespace: &Namespace, status: &Value) {
    let summary = &namespace.result(status)["summary"];
    assert_eq!(summary["connections"]["established"], summary["connections"]["planned"]);
    assert!(summary["messages"]["received"].as_u64() > Some(0), "{summary}");
    assert!(summary["messages"].get("lost").is_none(), "it cannot be known: {summary}");
}

#[test]
fn a_pod_that_is_deleted_evicted_or_out_of_memory_is_named() {
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    // The raw log of a flood, on a long topic, fills its memory.
    let mut greedy = endless("greedy");
    let topic = format!("flood/{}/{{i}}", "x".repeat(240));
    greedy["groups"].as_array_mut().unwrap().push(json!({
        "name": "flood",
        "count": 1,
        "publish": [{"topic": topic, "qos": 1, "window": 256}],
    }));
    greedy["phases"] = json!([
        {"connect": {}},
        {"publish": {"duration": "2s", "groups": ["sensors"]}},
        {"publish": {"duration": "10m"}},
    ]);
    // The plan would ask for a whole core, which the tests beside this one need.
    let resources = json!({"requests": {"cpu": "200m"}, "limits": {"memory": "48Mi"}});
    greedy["generators"] = json!({"replicas": 1, "resources": resources});
    greedy["rawLog"] = json!({"limit": 2_000_000});
    for name in ["deleted", "evicted"] {
        namespace.apply(&load_test(name, endless(name)));
    }

    namespace.kubectl(&["delete", "pod", &second_worker(&namespace, "deleted"), "--wait=false"]);
    let pod = second_worker(&namespace, "evicted");
    let url = format!("/api/v1/namespaces/{}/pods/{pod}/eviction", namespace.name);
    let eviction =
        json!({"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod}});
    try_kubectl(&["create", "--raw", &url, "--filename=-"], &eviction.to_string()).unwrap();
    namespace.apply(&load_test("greedy", greedy));

    for (name, reason, words) in [
        ("deleted", "WorkerLost", "Worker 1 was lost"),
        ("evicted", "Evicted", "was evicted"),
        ("greedy", "OOMKilled", "raise its memory limit"),
    ] {
        let status = namespace.await_end(name, "Error", reason, words);
        assert_partial(&namespace, &status);
    }
    namespace.await_cleared("deleted");
    assert_eq!(namespace.children("pods", "greedy").len(), 1, "a failed pod stays for its log");
}

/// Generator pods never restart, unless the cluster's own admission rules make them.
fn make_pods_restart(namespace: &Namespace) {
    let name = &namespace.name;
    let owner = namespace.as_owner();
    let policy = json!({
        "matchConstraints": {
            "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": name}},
            "resourceRules": [
                {"apiGroups": [""], "apiVersions": ["v1"], "operations": ["CREATE"], "resources": ["pods"]},
            ],
        },
        "reinvocationPolicy": "Never",
        "mutations": [{
            "patchType": "ApplyConfiguration",
            "applyConfiguration": {"expression": "Object{spec: Object.spec{restartPolicy: 'Always'}}"},
        }],
    });
    for (kind, spec) in [
        ("MutatingAdmissionPolicy", policy),
        ("MutatingAdmissionPolicyBinding", json!({"policyName": name})),
    ] {
        namespace.apply(&json!({
            "apiVersion": "admissionregistration.k8s.io/v1",
            "kind": kind,
            "metadata": {"name": name, "ownerReferences": [owner]},
            "spec": spec,
        }));
    }
}

#[test]
fn a_worker_that_restarts_is_named() {
    let namespace = Namespace::new();
    make_pods_restart(&namespace);
    let shell = shell_container(&namespace);
    let trial = json!({"spec": {
        "containers": [shell],
        "securityContext": {"runAsNonRoot": true, "seccompProfile": {"type": "RuntimeDefault"}},
    }});
    eventually("the rule to hold", || {
        let run = ["run", "trial", "--image=none", "--restart=Never", "--dry-run=server"];
        let rest = [format!("--overrides={trial}"), format!("--namespace={}", namespace.name)];
        let output = "--output=jsonpath={.spec.restartPolicy}";
        (kubectl(&[&run[..], &[&rest[0], &rest[1], output]].concat()) == "Always").then_some(())
    });
    let mut spec = endless("reborn");
    spec["generators"]["podTemplate"] =
        json!({"spec": {"shareProcessNamespace": true, "containers": [shell]}});
    namespace.apply(&load_test("reborn", spec));

    signal_throng(&namespace.name, &second_worker(&namespace, "reborn"), "KILL");
    let status = namespace.await_verdict("reborn");
    // The kubelet may show the end before the restart.
    let ending = status["reasons"][0].to_string();
    assert!(
        ["has restarted", "exit code 137"].iter().any(|words| ending.contains(words)),
        "{ending}"
    );
    assert_eq!(status["verdict"], "Error");
    assert_partial(&namespace, &status);
}

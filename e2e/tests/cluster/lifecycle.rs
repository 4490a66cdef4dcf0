//! What a run is made of, and what it leaves behind.

use serde_json::{Value, json};

use crate::support::{
    Namespace, broker_cluster, eventually, load_test, small_spec, text, try_kubectl,
};

fn names(objects: &[Value]) -> Vec<String> {
    objects.iter().map(|object| text(&object["metadata"]["name"]).to_owned()).collect()
}

#[test]
fn an_edit_replaces_the_pods_of_a_run_and_a_deletion_leaves_none() {
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    let mut test = load_test("long", small_spec("long", 600));
    namespace.apply(&test);
    namespace.await_phase("long", "Publishing");
    let old = names(&namespace.children("pods,secrets", "long"));
    assert_eq!(old.len(), 3);
    let pod = namespace.children("pods", "long").remove(0)["spec"].take();
    assert_eq!(
        pod["containers"][0]["resources"]["requests"],
        json!({"cpu": "50m", "memory": "33Mi"})
    );
    assert!(pod["affinity"]["podAntiAffinity"].to_string().contains("throng.dev/broker-cluster"));

    test["spec"]["generators"] = json!({
        "replicas": 1,
        "resources": {"limits": {"memory": "128Mi"}},
        "podTemplate": {"metadata": {"labels": {"team": "iot"}}},
    });
    namespace.apply(&test);
    let new = eventually("a pod of the new run", || {
        let mut pods = namespace.children("pods", "long");
        pods.retain(|pod| pod["status"]["containerStatuses"][0]["state"]["terminated"].is_null());
        names(&pods).iter().any(|name| !old.contains(name)).then_some(pods)
    });
    assert_eq!(new.len(), 1, "the old pods go first: {:?}", names(&new));
    assert_eq!(new[0]["metadata"]["labels"]["team"], "iot");
    assert_eq!(new[0]["spec"]["containers"][0]["resources"]["limits"], json!({"memory": "128Mi"}));
    assert_eq!(namespace.children("secrets", "long").len(), 1);

    namespace.await_phase("long", "Publishing");
    namespace.kubectl(&["delete", "loadtest/long"]);
    namespace.await_cleared("long");
}

#[test]
fn a_worker_takes_no_command_without_its_token() {
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    namespace.apply(&load_test("guarded", small_spec("guarded", 600)));
    namespace.await_phase("guarded", "Publishing");
    let pod = &names(&namespace.children("pods", "guarded"))[0];
    let url = |path| format!("/api/v1/namespaces/{}/pods/{pod}:8080/proxy{path}", namespace.name);
    assert!(namespace.kubectl(&["get", "--raw", &url("/metrics")]).contains("throng_"));

    // At this level of logging kubectl shows the answer's body.
    let post = ["create", "--raw", &url("/v1/command"), "--filename=-", "--v=8"];
    let close = json!({"order": "close", "timelineFrom": 0}).to_string();
    let refusal = try_kubectl(&post, &close).unwrap_err();
    assert!(refusal.contains("does not know this token"), "{refusal}");

    let sent = |status: &Value| status["summary"]["messages"]["sent"].as_u64().unwrap_or(0);
    let so_far = sent(&namespace.await_phase("guarded", "Publishing"));
    let later = namespace.await_status("loadtest/guarded", |status| sent(status) > so_far + 20);
    assert_eq!(later["headline"]["connections"], 12);
}

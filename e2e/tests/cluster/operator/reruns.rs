//! What has finished is not run again when the operator restarts.

use serde_json::json;

use crate::experiments::{SERIES, each, series, throng};
use crate::results::binary;
use crate::support::{
    Dashboard, Namespace, alone, assert_exact, broker_cluster, conditions, eventually, load_test,
    restart_operator, small_spec, text,
};

#[test]
fn only_a_change_to_the_spec_runs_a_test_again() {
    let _turn = alone();
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    let mut once = load_test("once", small_spec("once", 1));
    namespace.apply(&once);
    let first = namespace.await_verdict("once");
    assert_eq!(first["verdict"], "Passed", "{first:#}");
    namespace.await_cleared("once");
    let versions = || {
        let objects = ["loadtest/once", "brokercluster/broker", "statefulset/broker"];
        objects.map(|object| namespace.get(object)["metadata"]["resourceVersion"].take())
    };
    let before = versions();

    // Once this one has finished, the new operator has had its turn with the other too.
    namespace.apply(&load_test("across", small_spec("across", 8)));
    let running = namespace.await_phase("across", "Publishing");
    let mut orphan = small_spec("orphan", 1);
    orphan["target"] = json!({"urls": ["mqtt://127.0.0.1:1883"]});
    orphan["generators"]["resources"] = json!({"requests": {"cpu": 4096}});
    namespace.apply(&load_test("orphan", orphan));
    namespace.await_phase("orphan", "Provisioning");
    namespace.kubectl(&["delete", "secrets", "--selector=throng.dev/load-test=orphan"]);
    restart_operator();
    namespace.await_end("orphan", "Error", "TokenLost", "start a new run");
    namespace.apply(&once);
    let across = namespace.await_verdict("across");
    assert_eq!(across["run"]["state"]["tag"], running["run"]["state"]["tag"]);
    assert_exact(&across, 8);
    assert_eq!(versions(), before);
    assert!(namespace.children("pods,secrets", "once").is_empty());

    once["spec"]["runId"] = json!(2);
    namespace.apply(&once);
    let second = namespace.await_verdict("once");
    assert_eq!(second["verdict"], "Passed", "{second:#}");
    assert_eq!(second["observedGeneration"], 2);
    assert_ne!(second["result"], first["result"]);
    assert_eq!(second["history"][0]["result"], first["result"]);
}

#[test]
fn a_sweep_with_repeats_finishes_across_an_operator_restart() {
    let _turn = alone();
    let namespace = Namespace::new();
    let sweep = json!({"groups[screens].count": [1, 2], "groups[sensors].publish[0].qos": [0, 1]});
    let mut manifest = series(sweep);
    manifest["spec"]["repeats"] = json!(2);
    namespace.apply(&manifest);
    let running = namespace.await_status(SERIES, |status| {
        status["finishedTrials"].as_u64() >= Some(2) || status["phase"] == "Finished"
    });
    assert_eq!(conditions(&running), ["False", "True", "absent", "False"], "{running:#}");
    // If a finished trial were run again, its LoadTest would come back.
    let mut before = each(&namespace.get("loadtests")["items"], "/metadata");
    namespace.kubectl(&["delete", "loadtest", text(&before.remove(0)["name"])]);
    restart_operator();

    let status = namespace.await_status(SERIES, |status| status["phase"] == "Finished");
    assert_eq!(conditions(&status), ["True", "absent", "absent", "True"], "{status:#}");
    assert_eq!(status["progress"], "8/8");
    assert!(status.to_string().len() < 1500, "{status:#}");
    let tests = namespace.get("loadtests")["items"].take();
    assert_eq!(each(&tests, "/metadata/generation"), [1; 7]);
    assert_eq!(tests[0]["metadata"]["uid"], before[0]["uid"]);
    let mut brokers = each(&tests, "/status/run/brokerVersion");
    brokers.dedup();
    assert_eq!(brokers.len(), 1);

    let result = throng(&namespace, &["result", SERIES]);
    assert_eq!(each(&result["trials"], "/summary/messages/received"), [10, 10, 20, 20].repeat(2));
    assert_eq!(each(&result["trials"], "/summary/messages/acked"), [0, 10].repeat(4));
    assert_eq!(each(&result["cells"], "/figures/latency.endToEnd.p99/count"), [2; 4]);
    let compared = throng(&namespace, &["compare", SERIES, SERIES, "--json"]);
    assert_eq!(each(&compared["cells"], "/changes/0/significant"), [false; 4]);
    let dashboard = Dashboard::start(&binary(), &namespace);
    dashboard.await_page("experiment/series/1/", &["8 passed", "data-chart=\"p99\""]);
    eventually("the broker and the records to go", || {
        let kinds = ["get", "brokerclusters,configmaps", "--output=name"];
        let left = namespace.kubectl(&[&kinds[..], &["--selector=throng.dev/experiment"]].concat());
        (left.lines().count() == 1).then_some(())
    });
}

//! Installing, upgrading and removing with Helm.

use std::collections::BTreeSet;

use serde_json::Value;

use super::release::{Release, SYSTEM, installed, replicas};
use crate::support::{
    Namespace, alone, assert_exact, broker_cluster, kubectl, load_test, selected_pods, small_spec,
};

/// The operator's rights in a namespace, beyond those of any service account.
fn rights(namespace: &str) -> Vec<String> {
    let of = |account: &str| -> BTreeSet<String> {
        let user = format!("--as=system:serviceaccount:throng-system:{account}");
        let table =
            kubectl(&["auth", "can-i", "--list", "--no-headers", "--namespace", namespace, &user]);
        table.lines().map(|row| row.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
    };
    of("throng-operator").difference(&of("nobody")).cloned().collect()
}

fn start(namespace: &Namespace, seconds: u32) {
    namespace.apply(&broker_cluster("mosquitto"));
    namespace.apply(&load_test("fleet", small_spec("fleet", seconds)));
}

/// The test cluster does not enforce a policy, but its selectors can be tried.
fn check_network_policy(namespace: &Namespace) {
    let policy = namespace.get("networkpolicy/throng-generators")["spec"].take();
    let count =
        |namespace: &str, peer: &Value| selected_pods(namespace, &peer["podSelector"]).len();
    assert_eq!(count(&namespace.name, &policy), 2, "the generators");
    assert_eq!(count("throng-system", &policy["ingress"][0]["from"][0]), 2, "the operators");
    assert_eq!(count(&namespace.name, &policy["egress"][0]["to"][0]), 1, "the broker");
}

#[test]
fn helm_installs_for_chosen_namespaces_upgrades_to_all_and_uninstalls() {
    let _turn = alone();
    let [first, second, outside] = [(); 3].map(|()| Namespace::new());
    let release = Release::save();
    release.uninstall().unwrap();
    let namespaces = format!("--set=namespaces={{{},{}}}", first.name, second.name);
    let options =
        "--set=networkPolicy.enabled=true,networkPolicy.confineLoad=true,dashboard.enabled=true";
    release.install(&[&namespaces, options]).unwrap();
    start(&outside, 1);
    start(&first, 1);
    second.apply(&broker_cluster("mosquitto"));

    assert_eq!(installed("clusterroles,clusterrolebindings").unwrap(), "");
    assert_eq!(rights(&outside.name), [""; 0]);
    let leases = ["[] [] [create]", "[] [throng-operator] [get update]"];
    let leases = leases.map(|rule| format!("leases.coordination.k8s.io {rule}"));
    assert_eq!(rights("throng-system"), leases);
    let chosen = rights(&first.name);
    assert!(chosen.contains(&"secrets [] [] [get create delete]".into()), "{chosen:#?}");
    assert_exact(&first.await_verdict("fleet"), 1);
    for object in ["loadtest/fleet", "brokercluster/broker"] {
        assert_eq!(outside.get(object)["status"]["observedGeneration"], -1);
    }

    start(&second, 10);
    second.await_phase("fleet", "Publishing");
    check_network_policy(&second);
    let old = replicas();
    let logs = old.each_ref().map(|pod| kubectl(&[SYSTEM, "logs", pod])).concat();
    assert!(logs.contains("watching") && !logs.contains("forbidden"), "{logs}");
    release.install(&[]).unwrap();
    assert!(replicas().iter().all(|pod| !old.contains(pod)));
    assert_exact(&second.await_verdict("fleet"), 10);
    assert_exact(&outside.await_verdict("fleet"), 1);
    assert_eq!(rights(&outside.name), chosen);
    assert_eq!(installed("networkpolicies,configmaps").unwrap(), "");

    release.uninstall().unwrap();
    assert_eq!(first.result(&first.get("loadtest/fleet")["status"])["verdict"], "Passed");
}

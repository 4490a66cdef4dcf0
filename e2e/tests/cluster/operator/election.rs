//! One of two replicas leads, however the leader goes.

use super::release::{LEASE, Release, SYSTEM, replicas, signal};
use crate::support::{
    Namespace, Watch, alone, assert_exact, eventually, kubectl, load_test, small_spec, try_kubectl,
};

const HOLDER: &str = "--output=jsonpath={.spec.holderIdentity}{'\\n'}";

fn get(pod: &str, path: &str) -> Result<String, String> {
    let url = format!("/api/v1/namespaces/throng-system/pods/{pod}:8080/proxy{path}");
    // At this level of logging kubectl shows the body of a refusal.
    try_kubectl(&["get", "--raw", &url, "--request-timeout=10s", "--v=8"], "")
}

#[track_caller]
fn await_metric(pod: &str, line: &str) {
    let line = format!("\nthrong_operator_{line}\n");
    eventually(&line, || get(pod, "/metrics").ok().filter(|metrics| metrics.contains(&line)));
}

/// The leader, and then the standby.
fn roles() -> [String; 2] {
    let mut pods = replicas();
    let leader = eventually("a leader", || {
        let holder = kubectl(&[SYSTEM, "get", LEASE, HOLDER]);
        pods.iter().position(|pod| pod == holder.trim())
    });
    pods.swap(0, leader);
    await_metric(&pods[0], "leader 1");
    await_metric(&pods[1], "leader 0");
    pods
}

/// Runs a test, and does something to the operator while it publishes.
fn run_through(namespace: &Namespace, name: &str, fault: impl FnOnce()) {
    namespace.apply(&load_test(name, small_spec(name, 8)));
    let running = namespace.await_phase(name, "Publishing");
    fault();
    let status = namespace.await_verdict(name);
    assert_exact(&status, 8);
    assert_eq!(status["run"]["state"]["tag"], running["run"]["state"]["tag"]);
}

#[test]
fn a_run_outlives_its_leader_and_a_deposed_leader_stops() {
    let _turn = alone();
    let namespace = Namespace::new();
    let release = Release::save();
    release.add_shell(&namespace);

    // Frozen, as on a node that has died: the standby waits for the Lease to lapse.
    let [first, second] = roles();
    run_through(&namespace, "frozen", || signal(&first, "STOP"));
    await_metric(&second, r#"runs_finished_total{verdict="Passed"} 1"#);
    signal(&first, "CONT");
    await_metric(&first, "runs_active 0");
    assert_eq!(roles(), [second.clone(), first]);

    run_through(&namespace, "killed", || signal(&second, "KILL"));
    let ended = "--output=jsonpath={.status.containerStatuses[*].lastState.terminated.exitCode}";
    eventually("the kill to show", || {
        (kubectl(&[SYSTEM, "get", "pod", &second, ended]) == "137").then_some(())
    });

    // Asked to stop, it leaves the Lease with no holder.
    let [leader, _] = roles();
    let holders = Watch::start(&namespace, &[SYSTEM, LEASE, HOLDER]);
    holders.until(|holder| holder == leader);
    kubectl(&[SYSTEM, "delete", "pod", &leader]);
    assert_eq!(holders.until(|holder| holder != leader).last().unwrap(), "");

    // Unable to renew, it stops unasked, and is alive but not ready.
    let [leader, _] = roles();
    kubectl(&[SYSTEM, "delete", "rolebinding/throng-operator-election"]);
    await_metric(&leader, "leader 0");
    let refusal = get(&leader, "/readyz").unwrap_err();
    assert!(refusal.contains("cannot use the Lease") && refusal.contains("forbidden"), "{refusal}");
    assert_eq!(get(&leader, "/healthz").unwrap(), "ok\n");
}

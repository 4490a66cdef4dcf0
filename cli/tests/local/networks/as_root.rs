//! Loss over TCP, which takes a privilege.

use std::process::Command;

use rustix::process::Signal;
use serde_json::{Value, json};

use super::{assert_within, sender, spec};
use crate::support::{Run, manifest, signal};

/// The kernel's packet filter is used in a network namespace of the test's own.
fn isolated(script: &str) -> Command {
    assert!(rustix::process::geteuid().is_root(), "this takes root: or add `--skip as_root::`");
    let mut command = Command::new("unshare");
    let script = format!("PATH=$PATH:/usr/sbin:/sbin; ip link set lo up; {script}");
    command.args(["--net", "sh", "-ec", &script, env!("CARGO_BIN_EXE_throng")]);
    command
}

fn lossy(network: Value) -> Value {
    let steady = json!({"qos": 1, "every": "50ms"});
    let groups = json!([
        sender("lossy", 50, steady.clone(), network),
        sender("sound", 5, steady, json!({"series": [{"at": "1h", "down": {"loss": "1%"}}]})),
        {"name": "screens", "count": 1, "subscribe": [{"topic": "#", "qos": 1}]},
    ]);
    let mut spec = spec(0, groups, "2s");
    spec["target"] = json!({"brokerCluster": "embedded"});
    spec["phases"][1]["publish"]["drain"] = json!("30s");
    spec["generators"] = json!({"replicas": 2});
    spec
}

#[test]
fn loss_makes_tcp_retransmit_and_costs_no_message() {
    // The kernel's count has the broker's side too, where tail loss probes grow with a busy CPU.
    let script = r#"echo 0 >/proc/sys/net/ipv4/tcp_early_retrans; "$0" "$@"
        timeout 60 sh -c 'while nft list tables | grep -q .; do sleep 0.1; done' || true
        echo "tables: [$(nft list tables)]"; cat /proc/net/snmp"#;
    let spec = lossy(json!({"up": {"loss": "5%"}}));
    let outcome = Run::start_with(isolated(script), manifest(&spec), &[]).finish();
    outcome.assert_exact(2200, 2200);
    // About 2,000 segments with data are sent, and fewer where a retransmission joins several.
    assert_within(&outcome, 0, "network/retransmissions", 40.0, 200.0);
    assert_within(&outcome, 1, "network/retransmissions", 0.0, 5.0);
    assert!(outcome.result["groups"][2]["summary"]["network"].is_null());
    assert!(
        outcome.stdout.contains("TCP retransmissions") && outcome.stdout.contains("tables: []")
    );
    let mut tcp = outcome.stdout.lines().filter(|line| line.starts_with("Tcp:"));
    let mut counts = tcp.next().unwrap().split(' ').zip(tcp.next().unwrap().split(' '));
    let (_, kernels) = counts.find(|(name, _)| *name == "RetransSegs").unwrap();
    let uncounted = kernels.parse::<f64>().unwrap() - outcome.figure("network.retransmissions");
    assert!((0.0..60.0).contains(&uncounted), "the kernel counts {kernels}");
}

#[test]
fn a_run_whose_loss_has_stopped_is_inconclusive() {
    let spec = lossy(json!({"up": {"loss": "0.01%"}}));
    let running = Run::start_with(isolated(r#"exec "$0" "$@""#), manifest(&spec), &[]);
    running.wait_until_it_shows("Publishing");
    let worker = running.children("worker")[0].to_string();
    let nft = Command::new("ps").args(["-o", "pid=", "--ppid", &worker]).output().unwrap().stdout;
    signal(String::from_utf8(nft).unwrap().trim().parse().unwrap(), Signal::KILL);
    let outcome = running.finish();
    outcome.assert_verdict("Inconclusive", 4);
    outcome.assert_reason("its nft process ended");
}

#[test]
fn loss_from_the_broker_drops_segments_and_costs_no_message() {
    let spec = lossy(json!({"series": [{"at": "100ms", "down": {"loss": "5%"}}]}));
    let outcome = Run::start_with(isolated(r#"exec "$0" "$@""#), manifest(&spec), &[]).finish();
    outcome.assert_exact(2200, 2200);
    assert_within(&outcome, 0, "network/droppedSegments", 40.0, 300.0);
    assert_within(&outcome, 1, "network/droppedSegments", 0.0, 5.0);
}

#[test]
fn without_net_admin_loss_is_refused_and_delay_is_not() {
    let unprivileged = |network: Value| {
        let script = r#"exec setpriv --bounding-set=-net_admin,-net_raw "$0" "$@""#;
        let mut spec = lossy(network);
        spec["groups"][1]["network"] = Value::Null;
        spec["phases"][1]["publish"]["duration"] = json!("100ms");
        Run::start_with(isolated(script), manifest(&spec), &[]).finish()
    };
    let refused = unprivileged(json!({"loss": "5%"}));
    refused.assert_verdict("Error", 3);
    refused.assert_reason("group `lossy` has network.loss, which over TCP takes Linux, NET_ADMIN");
    refused.assert_reason("Operation not permitted");
    refused.assert_counts("connections", json!({"established": 0}));
    unprivileged(json!({"delay": "10ms", "bandwidth": "1Mbit"})).assert_verdict("Passed", 0);
}

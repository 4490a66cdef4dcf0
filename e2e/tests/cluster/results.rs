//! What runs store, and the commands that read it.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{
    Dashboard, Namespace, alone, assert_counts, assert_ended, assert_exact, broker_cluster,
    eventually, load_test, small_spec, try_kubectl, try_run,
};

/// The one in the image, or else the one that `cargo test` built.
pub(crate) fn binary() -> PathBuf {
    let beside = || std::env::current_exe().unwrap().with_file_name("../throng");
    std::env::var_os("THRONG_BIN").map_or_else(beside, PathBuf::from)
}

fn fetch(namespace: &Namespace, test: &str, flags: &[&str]) -> Result<Value, String> {
    let mut throng = Command::new(binary());
    throng.args(["result", &format!("loadtest/{test}"), "--namespace", &namespace.name]);
    Ok(serde_json::from_str(&try_run(throng.args(flags), "")?).expect("JSON"))
}

fn report(namespace: &Namespace, args: &[&str]) -> String {
    let mut throng = Command::new(binary());
    throng.arg("report").args(args).args(["--namespace", &namespace.name]);
    try_run(&mut throng, "").expect("a report")
}

#[test]
fn kubectl_runs_the_binary_as_a_plugin() {
    let folder = tempfile::TempDir::new().unwrap();
    std::os::unix::fs::symlink(binary(), folder.path().join("kubectl-throng")).unwrap();
    let path = format!("{}:{}", folder.path().display(), std::env::var("PATH").unwrap());
    let plugin = |args: &[&str], input: &str| {
        try_run(Command::new("kubectl").arg("throng").args(args).env("PATH", &path), input).unwrap()
    };
    assert!(plugin(&["plan", "-"], &plugin(&["init", "-"], "")).starts_with("LoadTest starter"));
    assert!(plugin(&["result", "--help"], "").contains("Usage: kubectl throng result"));
}

#[test]
fn earlier_results_stay_up_to_the_limit() {
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    let (mut status, dashboard) = (Value::Null, Dashboard::start(&binary(), &namespace));
    for seconds in 1..=3 {
        let mut spec = small_spec("again", seconds);
        (spec["generators"], spec["policy"]) = (json!({"replicas": 1}), json!({"keepResults": 1}));
        namespace.apply(&load_test("again", spec));
        if seconds == 3 {
            dashboard.await_page(
                "loadtest/again/3/",
                &["<div data-live>", "data-chart=\"connections\""],
            );
        }
        status = namespace.await_verdict("again");
        assert_exact(&status, seconds);
    }
    assert_eq!(status["history"].as_array().unwrap().len(), 1);
    assert_exact(&fetch(&namespace, "again", &[]).unwrap(), 3);
    assert_exact(&fetch(&namespace, "again", &["--run=2"]).unwrap(), 2);
    let refusal = fetch(&namespace, "again", &["--run=1"]).unwrap_err();
    assert!(refusal.contains("has no result of run 1. Stored runs: 3, 2"), "{refusal}");
    assert_eq!(namespace.children("configmaps", "again").len(), 2);
    let page = report(&namespace, &["loadtest/again", "--run=2", "--format=html"]);
    assert!(page.contains("40 in all") && page.contains("data-chart=\"loss\""), "{page}");
    dashboard.await_page("loadtest/again/2/report.html", &[page.trim_end()]);
    dashboard.await_page("loadtest/again/3/", &["60 in all", "junit.xml"]);

    namespace.kubectl(&["delete", "loadtest/again"]);
    eventually("the results to go", || {
        namespace.children("configmaps", "again").is_empty().then_some(())
    });
}

#[test]
fn a_result_and_a_raw_log_too_large_for_one_object_come_back_whole() {
    let _turn = alone();
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    // A result holds its spec, and noise does not shrink much.
    let mut random = fastrand::Rng::with_seed(1);
    let noise: String = (0..520_000).map(|_| random.char('#'..='[')).collect();
    let mut spec = small_spec("bulk", 1);
    spec["runId"] = json!(noise);
    spec["groups"][0]["publish"][0] =
        json!({"topic": "bulk/{i}", "qos": 1, "window": 8, "count": 3000});
    spec["phases"][1]["publish"] = json!({"drain": "60s"});
    spec["rawLog"] = json!({});
    // The plan asks for a core for each closed loop.
    spec["generators"]["resources"] = json!({"requests": {"cpu": "500m"}});
    // `apply` would keep a second copy in an annotation, which has no room for it.
    let create = ["create", "--namespace", &namespace.name, "--filename=-"];
    try_kubectl(&create, &load_test("bulk", spec).to_string()).unwrap();
    let status = namespace.await_verdict("bulk");
    assert_eq!(status["result"]["key"], "result.json.gz", "{:#}", status["result"]);
    assert!(status["rawLog"]["parts"].as_u64() > Some(2), "{:#}", status["rawLog"]);

    let log = tempfile::NamedTempFile::new().unwrap();
    let result = fetch(&namespace, "bulk", &["--raw-log", log.path().to_str().unwrap()]).unwrap();
    assert!(result["spec"]["runId"] == noise);
    // A flood may keep the generator busy for long enough to be its limit.
    if status["verdict"] != "Passed" {
        assert_ended(&status, "Inconclusive", "GeneratorLimit", "had no CPU to spare");
    }
    assert_counts(&result, 30_000, 30_000, 60_000);
    let (rows, mut events) = (std::fs::read_to_string(log).unwrap(), BTreeMap::new());
    for row in rows.lines().skip(1) {
        *events.entry(row.split(',').nth(4).unwrap()).or_insert(0) += 1;
    }
    assert_eq!(events, [("answered", 30_000), ("received", 60_000), ("sent", 30_000)].into());
    let clients = report(&namespace, &["loadtest/bulk", "--format=csv", "--table=clients"]);
    assert_eq!(clients.matches(",3000,3000,0,0,0,0,0,").count(), 10, "{clients}");
}

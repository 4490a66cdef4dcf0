//! `throng report` and `throng dashboard`, on the results of real runs that all these tests share.

mod browser;
mod dashboard;
mod formats;

use std::fs;
use std::sync::LazyLock;
use std::time::Duration;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Mosquitto, Run, pairs, proxy, throng};

const NAME: &str = "</title><b>a|b";
const SCRIPT: &str = "</svg><script>alert(1)</script>";
const FORMULA: &str = "=SUM(1,\"2\")";
const TOPIC: &str = "</pre><img src=x onerror=alert(1)>/{i}";
/// As version 0.1.0 wrote it.
const RELEASED: &str = include_str!("released.json");

fn resource(kind: &str, spec: &Value) -> String {
    json!({"apiVersion": "throng.dev/v1alpha1", "kind": kind, "metadata": {"name": NAME}, "spec": spec})
        .to_string()
}

/// The result and raw log of 300 messages, of which the 11th to the 15th are never delivered.
static LOSSY: LazyLock<(Value, String)> = LazyLock::new(|| {
    let broker = Mosquitto::start();
    let port = proxy(broker.port, Duration::ZERO, |nth| usize::from(!(10..15).contains(&nth)));
    let mut spec = pairs(port, 3);
    let groups = &mut spec["groups"];
    (groups[0]["name"], groups[0]["publish"][0]["topic"]) = (json!(SCRIPT), json!(TOPIC));
    (groups[1]["name"], groups[1]["subscribe"][0]["topic"]) = (json!(FORMULA), json!(TOPIC));
    spec["phases"][1]["publish"]["drain"] = json!("1s");
    spec["thresholds"] = json!(["latency.endToEnd.p99 < 1m", "messages.lost == 0"]);
    let log = tempfile::NamedTempFile::new().unwrap();
    let flags = ["--raw-log", log.path().to_str().unwrap()];
    let outcome = Run::start_with(throng(), resource("LoadTest", &spec), &flags).finish();
    outcome.assert_counts("messages", json!({"sent": 300, "lost": 5}));
    (outcome.result, fs::read_to_string(log.path()).unwrap())
});

/// Two topics, twice each.
static SWEEP: LazyLock<Value> = LazyLock::new(|| {
    let broker = Mosquitto::start();
    let mut test = pairs(broker.port, 1);
    test["groups"][1]["subscribe"][0]["topic"] = json!("#");
    test["phases"] = json!([{"connect": {}}, {"publish": {"duration": "300ms"}}]);
    test["generators"]["replicas"] = json!(1);
    let sweep = json!({"groups[senders].publish[0].topic": [SCRIPT, FORMULA]});
    let spec = json!({"loadTest": test, "sweep": sweep, "repeats": 2});
    let outcome = Run::start_with(throng(), resource("Experiment", &spec), &[]).finish();
    outcome.assert_verdict("Passed", 0);
    outcome.result
});

/// A folder that commands run in.
struct Desk(TempDir);

impl Desk {
    /// With `old.json`.
    fn new() -> Self {
        Self(TempDir::new().unwrap()).with("old.json", RELEASED)
    }

    /// With `run.json` and `run.csv` too.
    fn with_run() -> Self {
        Self::new().with("run.json", LOSSY.0.to_string()).with("run.csv", &LOSSY.1)
    }

    fn with(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        fs::write(self.0.path().join(name), content).unwrap();
        self
    }

    fn try_report(&self, args: &str) -> (Option<i32>, String, String) {
        let mut command = throng();
        let output =
            command.arg("report").args(args.split(' ')).current_dir(&self.0).output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
        (output.status.code(), stdout, stderr)
    }

    #[track_caller]
    fn report(&self, args: &str) -> String {
        let (status, stdout, stderr) = self.try_report(args);
        assert_eq!(status, Some(0), "{stderr}");
        stdout
    }

    #[track_caller]
    fn assert_refused(&self, args: &str, why: &str) {
        let (status, stdout, stderr) = self.try_report(args);
        assert!(status == Some(2) && stdout.is_empty() && stderr.contains(why), "{args}: {stderr}");
    }
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "`{part}` is not in:\n{text}");
    }
}

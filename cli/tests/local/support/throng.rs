//! Runs the binary under test.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Process, wait_for};

pub(crate) fn throng() -> Command {
    Command::new(env!("CARGO_BIN_EXE_throng"))
}

/// JSON is YAML too.
pub(crate) fn manifest(spec: &Value) -> String {
    json!({"apiVersion": "throng.dev/v1alpha1", "kind": "LoadTest", "metadata": {"name": "test"}, "spec": spec})
        .to_string()
}

pub(crate) fn run(spec: &Value) -> Outcome {
    Run::start(spec).finish()
}

/// A `throng run` that is under way.
pub(crate) struct Run {
    process: Process,
    folder: TempDir,
}

pub(crate) struct Outcome {
    pub(crate) status: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
    /// Null if none was written.
    pub(crate) result: Value,
}

impl Run {
    pub(crate) fn start(spec: &Value) -> Self {
        Self::start_with(throng(), manifest(spec), &[])
    }

    /// `command` is the binary, or something that runs it.
    pub(crate) fn start_with(mut command: Command, file: impl AsRef<[u8]>, args: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("test.yaml"), file).unwrap();
        let log = |name: &str| File::create(folder.path().join(name)).unwrap();
        command
            .args(["run", "test.yaml", "--output", "result.json"])
            .args(args)
            .current_dir(&folder);
        let process =
            command.stdout(log("stdout")).stderr(log("stderr")).process_group(0).spawn().unwrap();
        Self { process: Process(process), folder }
    }

    /// Also its process group, as in a terminal.
    pub(crate) fn pid(&self) -> u32 {
        self.process.0.id()
    }

    pub(crate) fn wait_until_it_shows(&self, text: &str) {
        wait_for(text, || read(self.folder.path(), "stderr").contains(text).then_some(()));
    }

    /// A count in the latest line of progress that has it, such as "received".
    pub(crate) fn progress(&self, label: &str) -> u64 {
        let shown = read(self.folder.path(), "stderr");
        let count = |figure: &str| figure.strip_prefix(label)?.trim().replace(',', "").parse().ok();
        shown.lines().flat_map(|line| line.split("  ")).filter_map(count).last().unwrap_or(0)
    }

    pub(crate) fn wait_until_it_counts(&self, label: &str, least: u64) {
        wait_for(&format!("{label} {least}"), || (self.progress(label) >= least).then_some(()));
    }

    /// The ids of the processes that it started in a role, such as "worker".
    pub(crate) fn children(&self, role: &str) -> Vec<u32> {
        let listing =
            Command::new("ps").args(["-A", "-ww", "-o", "pid=,ppid=,args="]).output().unwrap();
        let parent = self.pid().to_string();
        let child = |line: &str| {
            let fields: Vec<&str> = line.split_whitespace().collect();
            (fields[1] == parent && fields.contains(&role)).then(|| fields[0].parse().unwrap())
        };
        String::from_utf8_lossy(&listing.stdout).lines().filter_map(child).collect()
    }

    pub(crate) fn finish(mut self) -> Outcome {
        let status = wait_for("the run to end", || self.process.0.try_wait().unwrap()).code();
        let [stdout, stderr, result] =
            ["stdout", "stderr", "result.json"].map(|name| read(self.folder.path(), name));
        // The test harness shows this only for a test that fails.
        println!("{stderr}{stdout}");
        Outcome {
            status,
            stdout,
            stderr,
            result: serde_json::from_str(&result).unwrap_or_default(),
        }
    }
}

impl Outcome {
    #[track_caller]
    pub(crate) fn assert_verdict(&self, verdict: &str, status: i32) {
        assert_eq!((self.result["verdict"].as_str(), self.status), (Some(verdict), Some(status)));
        assert!(self.stdout.contains(&format!("Verdict: {verdict}")));
        let findings = self.result["findings"].as_array().unwrap();
        let messages: Vec<&Value> = findings.iter().map(|finding| &finding["message"]).collect();
        assert_eq!(json!(messages), self.result["reasons"]);
    }

    #[track_caller]
    pub(crate) fn assert_reason(&self, part: &str) {
        let reasons = self.result["reasons"].as_array().unwrap();
        assert!(
            reasons.iter().any(|reason| reason.as_str().unwrap().contains(part)),
            "no reason says: {part}"
        );
    }

    /// All but the one that names a stall, which any run on a busy machine may have.
    pub(crate) fn reasons_of_the_broker(&self) -> Vec<&str> {
        let findings = self.result["findings"].as_array().unwrap().iter();
        let others = findings.filter(|finding| finding["code"] != "GeneratorStall");
        others.map(|finding| finding["message"].as_str().unwrap()).collect()
    }

    /// Checks the named counts in one section of the summary, such as "messages".
    #[track_caller]
    pub(crate) fn assert_counts(&self, section: &str, expected: Value) {
        let names = expected.as_object().unwrap().keys();
        let found = names.map(|name| (name.clone(), self.result["summary"][section][name].clone()));
        assert_eq!(Value::Object(found.collect()), expected);
    }

    /// Checks that all was sent, acknowledged and delivered, once and in order.
    #[track_caller]
    pub(crate) fn assert_exact(&self, messages: u64, deliveries: u64) {
        self.assert_all_delivered(messages, deliveries);
        self.assert_verdict("Passed", 0);
    }

    /// The same where some have no stamp, so that their order and duplicates cannot be known.
    #[track_caller]
    pub(crate) fn assert_exact_without_stamps(&self, messages: u64, deliveries: u64) {
        self.assert_counts(
            "messages",
            json!({"planned": messages, "sent": messages, "acked": messages, "expected": deliveries,
                   "received": deliveries, "lost": 0, "duplicated": null, "outOfOrder": null}),
        );
        self.assert_verdict("Passed", 0);
    }

    /// The same for a load that may rightly take all the CPU that a busy machine has left.
    #[track_caller]
    pub(crate) fn assert_exact_in_a_burst(&self, messages: u64, deliveries: u64) {
        self.assert_all_delivered(messages, deliveries);
        if self.result["verdict"] != "Passed" {
            self.assert_verdict("Inconclusive", 4);
            self.assert_reason("had no CPU to spare");
        }
    }

    #[track_caller]
    fn assert_all_delivered(&self, messages: u64, deliveries: u64) {
        self.assert_counts(
            "messages",
            json!({"planned": messages, "sent": messages, "acked": messages, "expected": deliveries,
                   "received": deliveries, "lost": 0, "duplicated": 0, "outOfOrder": 0}),
        );
    }

    /// A figure of the summary, such as "latency.endToEnd.p50Ms".
    #[track_caller]
    pub(crate) fn figure(&self, path: &str) -> f64 {
        let figure = path.split('.').fold(&self.result["summary"], |value, name| &value[name]);
        figure.as_f64().unwrap_or_else(|| panic!("the summary has no {path}"))
    }
}

fn read(folder: &Path, name: &str) -> String {
    fs::read_to_string(folder.join(name)).unwrap_or_default()
}

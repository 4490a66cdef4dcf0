//! A result outlives signals, full disks, missing folders and readers that do not read.

use std::fs::{self, File};
use std::io::Write;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Mosquitto, Process, manifest, pairs, signal, wait_for};

const BINARY: &str = env!("CARGO_BIN_EXE_throng");

/// A folder with a test in it, and a broker for that.
struct Desk {
    folder: TempDir,
    _broker: Mosquitto,
}

impl Desk {
    /// `file` gets the spec of a LoadTest that sends 20 messages.
    fn with(file: impl FnOnce(Value) -> String) -> Self {
        let (folder, broker) = (TempDir::new().unwrap(), Mosquitto::start());
        let mut spec = pairs(broker.port, 1);
        spec["phases"] = json!([{"connect": {}}, {"publish": {"duration": "200ms"}}]);
        spec["generators"] = json!({"replicas": 1});
        fs::write(folder.path().join("test.yaml"), file(spec)).unwrap();
        Self { folder, _broker: broker }
    }

    fn short() -> Self {
        Self::with(|spec| manifest(&spec))
    }

    fn long() -> Self {
        Self::with(|mut spec| {
            spec["phases"][1]["publish"]["duration"] = json!("100s");
            manifest(&spec)
        })
    }

    fn experiment(repeats: u32, cool_down: &str) -> Self {
        Self::with(|spec| {
            let spec = json!({"loadTest": spec, "repeats": repeats, "coolDown": cool_down});
            json!({"apiVersion": "throng.dev/v1alpha1", "kind": "Experiment", "metadata": {"name": "test"}, "spec": spec})
                .to_string()
        })
    }

    fn at(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// In `script`, `$0` is the binary.
    fn shell(&self, script: &str) -> Command {
        let mut shell = Command::new("bash");
        shell.args(["-c", script, BINARY]).current_dir(&self.folder).env("TMPDIR", self.at(""));
        let log = |name: &str| File::create(self.at(name)).unwrap();
        shell.stdout(log("stdout")).stderr(log("stderr"));
        shell
    }

    fn start(&self, script: &str) -> Process {
        Process(self.shell(script).spawn().unwrap())
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.at(name)).unwrap_or_default()
    }

    fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap_or_else(|_| panic!("{}", self.read("stderr")))
    }

    fn wait_until_it_shows(&self, text: &str) {
        wait_for(text, || self.read("stderr").contains(text).then_some(()));
    }

    /// The names of those that begin so.
    fn files(&self, start: &str) -> Vec<String> {
        let all = fs::read_dir(&self.folder).unwrap();
        let names = all.map(|file| file.unwrap().file_name().into_string().unwrap());
        names.filter(|name| name.starts_with(start)).collect()
    }

    #[track_caller]
    fn only_file(&self, start: &str) -> String {
        let [name] = self.files(start).try_into().unwrap();
        name
    }
}

fn status(process: &mut Process) -> Option<i32> {
    wait_for("the process to end", || process.0.try_wait().unwrap()).code()
}

/// A busy machine may make a run Inconclusive.
#[track_caller]
fn assert_whole(result: &Value, status: Option<i32>) {
    assert_eq!(result["summary"]["messages"]["received"], 20);
    assert_eq!(status, Some(if result["verdict"] == "Passed" { 0 } else { 4 }));
}

#[test]
fn a_write_that_fails_keeps_the_old_file_and_the_result_goes_where_there_is_room() {
    let desk = Desk::short();
    fs::write(desk.at("result.json"), "earlier").unwrap();
    // The limit is on all files, so only the pipe has room.
    let mut run = desk.shell(r#"ulimit -f 4; exec "$0" run test.yaml -o result.json"#);
    let ran = run.stdout(Stdio::piped()).stderr(Stdio::piped()).output().unwrap();
    let said = String::from_utf8(ran.stderr).unwrap();
    assert!(said.contains("cannot write result.json") && said.contains("is on standard output"));
    let mut printed = serde_json::Deserializer::from_slice(&ran.stdout).into_iter::<Value>();
    let result = printed.next().unwrap().unwrap();
    assert_eq!(result["summary"]["messages"]["received"], 20);
    assert_eq!((ran.status.code(), desk.read("result.json")), (Some(3), "earlier".into()));

    fs::write(desk.at("printed.json"), result.to_string()).unwrap();
    for command in ["report printed.json --format html -o result.json", "init new.yaml"] {
        let mut limited = desk.start(&format!(r#"ulimit -f 0; exec "$0" {command}"#));
        assert_eq!((status(&mut limited), desk.read("result.json")), (Some(3), "earlier".into()));
    }
    assert!(["throng-", ".throng", "new"].iter().all(|start| desk.files(start).is_empty()));
}

#[test]
fn the_error_names_where_the_result_and_the_raw_log_went_when_their_folder_is_gone() {
    let desk = Desk::long();
    fs::create_dir(desk.at("out")).unwrap();
    let mut run = desk.start(r#"exec "$0" run test.yaml -o out/r.json --raw-log out/r.csv"#);
    desk.wait_until_it_shows("sent");
    fs::remove_dir(desk.at("out")).unwrap();
    signal(run.0.id(), Signal::TERM);
    assert_eq!(status(&mut run), Some(3));
    let [result, log] = ["throng-result-", "throng-raw-log-"].map(|start| desk.only_file(start));
    assert!(desk.read("stderr").contains(&result) && desk.read("stderr").contains(&log));
    assert_eq!(desk.json(&result)["rawLog"]["rows"], desk.read(&log).lines().count() - 1);
}

#[test]
fn a_named_pipe_and_standard_output_each_get_their_own_and_nothing_else() {
    let desk = Desk::short();
    let mut run = desk.start(
        r#"mkfifo pipe; cat pipe > log.csv &
        "$0" run test.yaml -o /dev/stdout --raw-log pipe; status=$?; wait; exit $status"#,
    );
    let status = status(&mut run);
    assert_whole(&desk.json("stdout"), status);
    assert_eq!(desk.read("log.csv").lines().count(), 1 + 3 * 20);
    assert!(desk.read("stderr").contains("Verdict: "));
}

#[test]
fn a_named_pipe_that_nobody_opens_does_not_keep_the_result() {
    let desk = Desk::long();
    let mut run = desk.start(r#"mkfifo pipe; exec "$0" run test.yaml -o pipe"#);
    desk.wait_until_it_shows("Running");
    signal(run.0.id(), Signal::TERM);
    assert_eq!(status(&mut run), Some(3));
    assert_eq!(desk.json(&desk.only_file("throng-result-"))["verdict"], "Aborted");
}

#[test]
fn output_that_nobody_reads_stalls_neither_the_run_nor_its_workers() {
    let desk = Desk::short();
    let (mut full, _unread) = UnixStream::pair().unwrap();
    full.set_nonblocking(true).unwrap();
    while full.write(b"x").is_ok() {}
    full.set_nonblocking(false).unwrap();
    let mut run = desk.shell(r#"RUST_LOG=info exec "$0" run test.yaml -o result.json"#);
    run.stdout(OwnedFd::from(full.try_clone().unwrap())).stderr(OwnedFd::from(full));
    let mut run = Process(run.spawn().unwrap());
    wait_for("the result", || (!desk.read("result.json").is_empty()).then_some(()));
    signal(run.0.id(), Signal::TERM);
    assert_whole(&desk.json("result.json"), status(&mut run));
}

#[test]
fn a_terminal_that_is_stopped_and_then_closed_leaves_the_result_in_a_file() {
    let desk = Desk::long();
    let script = r#"
import os, pty, signal, sys, termios
pid, terminal = pty.fork()
if pid == 0:
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    os.execv(sys.argv[1], [sys.argv[1], "run", "test.yaml"])
shown = b""
while b"sent" not in shown:
    shown += os.read(terminal, 4096)
os.write(terminal, termios.tcgetattr(terminal)[6][termios.VSTOP])
os.close(terminal)
sys.exit(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
"#;
    fs::write(desk.at("terminal.py"), script).unwrap();
    let mut run = desk.start(r#"TERM=xterm exec python3 terminal.py "$0""#);
    assert_eq!(status(&mut run), Some(3), "{}", desk.read("stderr"));
    let result = desk.json(&desk.only_file("throng-result-"));
    assert_eq!(result["verdict"], "Aborted");
    assert!(result["summary"]["messages"]["sent"].as_u64() > Some(0));
}

#[test]
fn a_killed_experiment_leaves_its_finished_trials_and_the_result_before_it() {
    for flags in ["-o result.json", ""] {
        let desk = Desk::experiment(2, "1h");
        fs::write(desk.at("result.json"), "earlier").unwrap();
        let run = desk.start(&format!(r#"exec "$0" run test.yaml {flags}"#));
        let ended =
            || desk.read("stderr").split_once("is kept in").map(|_| "result.json".to_owned());
        let spare =
            || desk.read("stderr").contains("are kept in").then(|| desk.only_file("throng-"));
        let kept = wait_for("a trial to be kept", || {
            ended().or_else(spare).filter(|name| desk.read(name).starts_with('{'))
        });
        drop(run);
        let result = desk.json(&kept);
        assert_eq!(result["verdict"], "Aborted");
        assert!(result["reasons"][0].as_str().unwrap().contains("after 1 whole trial"));
        assert_eq!(result["trials"][0]["summary"]["messages"]["received"], 20);
        let earlier = if flags.is_empty() { "result.json" } else { "result.earlier.json" };
        assert_eq!(desk.read(earlier), "earlier");
        assert_eq!(status(&mut desk.start(&format!(r#"exec "$0" report {kept}"#))), Some(0));
    }
}

#[test]
fn an_experiment_that_ends_leaves_only_its_result() {
    for flags in ["-o result.json", ""] {
        let desk = Desk::experiment(2, "0s");
        fs::write(desk.at("result.json"), "earlier").unwrap();
        status(&mut desk.start(&format!(r#"exec "$0" run test.yaml {flags}"#)));
        assert!(desk.read("stdout").contains("of 2 trials passed"));
        assert_eq!(desk.read("result.json") == "earlier", flags.is_empty());
        assert_eq!(desk.files("").len(), ["test.yaml", "stdout", "stderr", "result.json"].len());
    }
}

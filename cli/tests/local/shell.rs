//! The command in a shell: the starter file, completions, colour and pipes.

use std::fs;
use std::process::{Command, Output, Stdio};

use serde_json::json;
use tempfile::TempDir;

use crate::support::{Process, Run, free_port, throng, wait_for};

const BINARY: &str = env!("CARGO_BIN_EXE_throng");

fn stdout(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    assert!(status.success(), "{command:?}: {}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

#[test]
fn the_starter_file_passes_under_the_name_of_a_kubectl_plugin() {
    let folder = TempDir::new().unwrap();
    let plugin = folder.path().join("kubectl-throng");
    std::os::unix::fs::symlink(BINARY, &plugin).unwrap();
    assert!(stdout(Command::new(&plugin).arg("--help")).contains("Usage: kubectl throng <"));

    stdout(Command::new(&plugin).arg("init").current_dir(&folder));
    let starter = fs::read(folder.path().join("loadtest.yaml")).unwrap();
    let outcome = Run::start_with(Command::new(&plugin), starter, &[]).finish();
    outcome.assert_counts("messages", json!({"sent": 500, "received": 500}));
    outcome.assert_verdict("Passed", 0);
    assert!(!(outcome.stdout + &outcome.stderr).contains(['\x1b', '\r']));
}

#[test]
fn init_keeps_what_is_there_and_links_the_schema() {
    let folder = TempDir::new().unwrap();
    let init = |args: &[&str]| throng().arg("init").args(args).current_dir(&folder).output();
    let read = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    fs::write(folder.path().join("loadtest.yaml"), "mine").unwrap();
    for args in [
        &["--schema"][..],
        &["missing/test.yaml"],
        &["-", "--schema"],
        &["throng.schema.json", "--schema"],
    ] {
        assert_eq!(init(args).unwrap().status.code(), Some(2), "{args:?}");
    }
    assert_eq!((read("loadtest.yaml"), fs::read_dir(&folder).unwrap().count()), ("mine".into(), 1));

    fs::create_dir(folder.path().join("tests")).unwrap();
    assert!(init(&["tests/a.yaml", "--schema"]).unwrap().status.success());
    let modeline = "# yaml-language-server: $schema=throng.schema.json\n";
    assert_eq!(read("tests/a.yaml"), modeline.to_owned() + &stdout(throng().args(["init", "-"])));
    assert_eq!(read("tests/throng.schema.json"), stdout(throng().arg("schema")));
}

#[test]
fn bash_completes_commands_and_flags() {
    let script = r#"eval "$("$0" completions bash)"
        COMP_WORDS=(throng "$@") COMP_CWORD=$#
        _throng throng "${COMP_WORDS[$#]}" "${COMP_WORDS[$# - 1]}"
        echo "${COMPREPLY[@]}""#;
    let complete =
        |words: &[&str]| stdout(Command::new("bash").args(["-c", script, BINARY]).args(words));
    assert_eq!(complete(&["pl"]), "plan\n");
    assert_eq!(complete(&["run", "--wor"]), "--workers\n");
}

#[test]
fn a_terminal_gets_colour_unless_no_color_is_set() {
    let is_coloured = |args: &[&str], no_color: &str| {
        let mut terminal = Command::new("python3");
        terminal.args(["-c", "import pty, sys; pty.spawn(sys.argv[1:])", BINARY]).args(args);
        terminal.env_remove("CLICOLOR_FORCE").env("TERM", "xterm").env("NO_COLOR", no_color);
        stdout(&mut terminal).contains('\x1b')
    };
    for args in [["--help"], ["--no-such-flag"]] {
        assert_eq!((is_coloured(&args, ""), is_coloured(&args, "1")), (true, false));
    }
}

/// A pipe whose reader has gone, as after `| head`.
fn closed_pipe() -> Stdio {
    std::io::pipe().unwrap().1.into()
}

#[test]
fn a_reader_that_has_gone_is_no_error() {
    for args in [
        &["--help"][..],
        &["init", "-"],
        &["plan", "../manifests/quickstart.yaml"],
        &["schema"],
        &["crds"],
        &["completions", "zsh"],
        &["completions", "fish"],
    ] {
        let ran = throng().args(args).stdout(closed_pipe()).output().unwrap();
        assert!(ran.status.success() && ran.stderr.is_empty(), "{args:?}: {ran:?}");
    }
}

#[test]
fn a_server_outlives_the_reader_of_its_log() {
    let address = format!("127.0.0.1:{}", free_port());
    let mut broker = throng();
    broker.args(["broker", "--listen", &address]).env("RUST_LOG", "trace").stderr(closed_pipe());
    let mut broker = Process(broker.spawn().unwrap());
    let url = format!("mqtt://{address}/topic");
    wait_for("the broker to take a message", || {
        assert_eq!(broker.0.try_wait().unwrap(), None);
        let sent = Command::new("mosquitto_pub").args(["-L", &url, "-q", "1", "-m", "hi"]).output();
        sent.expect("install mosquitto-clients").status.success().then_some(())
    });
}

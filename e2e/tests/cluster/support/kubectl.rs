//! Running `kubectl`, and waiting with a deadline.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

/// Only a failing test waits this long.
pub(super) const DEADLINE: Duration = Duration::from_secs(180);
const POLL: Duration = Duration::from_millis(500);

pub(super) const NO_CLUSTER: &str = "These tests need a cluster with Throng installed. Run\n  \
    e2e/cluster up && e2e/cluster exec cargo test --workspace --offline --test cluster -- --test-threads=99\n\
    or, for kind or minikube, scripts/test --context NAME";

/// Gives standard output, or standard error if it failed.
pub(crate) fn try_kubectl(args: &[&str], input: &str) -> Result<String, String> {
    try_run(Command::new("kubectl").args(args), input)
}

/// The same for any program.
pub(crate) fn try_run(command: &mut Command, input: &str) -> Result<String, String> {
    let program = command.get_program().display().to_string();
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().map_err(|error| format!("cannot run {program}: {error}"))?;
    let (mut stdin, input) = (child.stdin.take().expect("stdin is piped"), input.to_owned());
    // If the program ends before it has read this, its own message says why.
    std::thread::spawn(move || stdin.write_all(input.as_bytes()));
    let output = child.wait_with_output().map_err(|error| error.to_string())?;
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
}

#[track_caller]
pub(crate) fn kubectl(args: &[&str]) -> String {
    match try_kubectl(args, "") {
        Ok(output) => output,
        Err(error) => panic!("kubectl {}: {error}", args.join(" ")),
    }
}

pub(crate) fn within_deadline<T>(mut probe: impl FnMut() -> Option<T>) -> Option<T> {
    let deadline = Instant::now() + DEADLINE;
    loop {
        let found = probe();
        if found.is_some() || Instant::now() > deadline {
            return found;
        }
        sleep(POLL);
    }
}

#[track_caller]
pub(crate) fn eventually<T>(what: &str, probe: impl FnMut() -> Option<T>) -> T {
    let Some(found) = within_deadline(probe) else { panic!("waited {DEADLINE:?} for {what}") };
    found
}

/// The same for a probe that says what it found instead, the last of which a failure shows.
#[track_caller]
pub(super) fn eventually_ok<T>(what: &str, mut probe: impl FnMut() -> Result<T, String>) -> T {
    let mut last = String::new();
    let found = within_deadline(|| probe().map_err(|instead| last = instead).ok());
    let Some(found) = found else { panic!("waited {DEADLINE:?} for {what}, and found {last}") };
    found
}

pub(crate) fn repository_file(path: &str) -> String {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path).display().to_string()
}

pub(super) const OPERATOR: [&str; 2] =
    ["--namespace=throng-system", "--selector=app.kubernetes.io/name=throng"];

/// Returns once the old operator has gone. Its Deployment brings up the next.
pub(crate) fn restart_operator() {
    let deleted = kubectl(&[&["delete", "pods", "--timeout=60s"], &OPERATOR[..]].concat());
    assert!(deleted.contains("deleted"), "found no operator pod: {deleted}");
}

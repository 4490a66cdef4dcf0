//! `kubectl get --watch`, read line by line.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Instant;

use super::kubectl::DEADLINE;
use super::{Namespace, Process};

pub(crate) struct Watch {
    _kubectl: Process,
    lines: Receiver<String>,
}

impl Watch {
    pub(crate) fn start(namespace: &Namespace, args: &[&str]) -> Self {
        let mut command = Command::new("kubectl");
        command.args(["--namespace", &namespace.name, "get", "--watch"]).args(args);
        let mut kubectl = command.stdout(Stdio::piped()).spawn().expect("kubectl starts");
        let output = BufReader::new(kubectl.stdout.take().expect("stdout is piped"));
        let (sender, lines) = channel();
        std::thread::spawn(move || {
            output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        Self { _kubectl: Process(kubectl), lines }
    }

    /// The lines up to and including the first that is `last`.
    #[track_caller]
    pub(crate) fn until(&self, last: impl Fn(&str) -> bool) -> Vec<String> {
        let deadline = Instant::now() + DEADLINE;
        let mut seen: Vec<String> = Vec::new();
        while !seen.last().is_some_and(|line| last(line)) {
            match self.lines.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(line) => seen.push(line),
                Err(error) => panic!("the watch ended early ({error}) at {:?}", seen.last()),
            }
        }
        seen
    }
}

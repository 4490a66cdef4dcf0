//! What the dashboard serves from a folder.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Stdio;

use super::{Desk, SWEEP, assert_has};
use crate::support::{Process, throng};

pub(super) struct Dashboard {
    pub(super) url: String,
    _process: Process,
}

impl Dashboard {
    pub(super) fn of(desk: &Desk) -> Self {
        let mut command = throng();
        command.args(["dashboard", "--listen", "127.0.0.1:0"]).arg(desk.0.path());
        let mut process =
            Process(command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
        let url = BufReader::new(process.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { url, _process: process }
    }

    /// The status and the body. A client library would tidy the path.
    fn ask(&self, host: &str, path: &str) -> (u16, String) {
        let mut stream =
            TcpStream::connect(self.url["http://".len()..].trim_end_matches('/')).unwrap();
        write!(stream, "GET {path} HTTP/1.0\r\nHost: {host}\r\n\r\n").unwrap();
        let mut answer = String::new();
        stream.read_to_string(&mut answer).unwrap();
        (answer[9..12].parse().unwrap(), answer.split_once("\r\n\r\n").unwrap().1.into())
    }

    fn get(&self, path: &str) -> (u16, String) {
        self.ask("localhost:8089", path)
    }
}

#[test]
fn each_run_has_the_same_files_as_the_command_writes() {
    let desk = Desk::with_run().with("sweep.json", SWEEP.to_string());
    let dashboard = Dashboard::of(&desk);
    for (file, args) in [
        ("run/report.html", "run.json --format html"),
        ("run/report.txt", "run.json"),
        ("run/report.md", "run.json --format markdown"),
        ("run/result.json", "run.json --format json"),
        ("run/junit.xml", "run.json --format junit"),
        ("run/latency.hlog", "run.json --format hdr"),
        ("run/summary.csv", "run.json --format csv"),
        ("run/timeseries.csv", "run.json --format csv --table timeseries"),
        ("run/usage.csv", "run.json --format csv --table usage"),
        ("run/clients.csv", "run.json --format csv --table clients --raw-log run.csv"),
        ("run/cdf.svg", "run.json --format svg --chart cdf"),
        ("sweep/estimates.csv", "sweep.json --format csv --table estimates"),
    ] {
        assert!(dashboard.get(&format!("/runs/{file}")) == (200, desk.report(args)), "{file}");
    }
}

#[test]
fn only_listed_results_are_served_and_only_to_this_machine() {
    let desk = Desk::new().with("notes.json", "{}").with("notes.txt", "private");
    let dashboard = Dashboard::of(&desk);
    let (status, index) = dashboard.get("/");
    assert_eq!(status, 200);
    assert_has(&index, &["href=\"/runs/old/\"", "notes.json: is not a result"]);
    assert_eq!(dashboard.get("/runs/old").0, 307);
    let around = format!("../{}/old/", desk.0.path().file_name().unwrap().display());
    for path in
        ["notes/result.json", "old/../notes.txt", "old/..%2Fnotes.txt", "old/a.svg", &around]
    {
        assert_eq!(dashboard.get(&format!("/runs/{path}")).0, 404, "{path}");
    }
    assert_eq!(dashboard.ask("localhost.invalid", "/").0, 403);

    // The folder is absent, so nothing would be served even if the address were taken.
    for (listen, why) in [("0.0.0.0:0", "is not on loopback"), ("127.0.0.1:0", "name a folder")] {
        let mut command = throng();
        command.args(["dashboard", "absent", "--listen", listen]).current_dir(&desk.0);
        let output = command.output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert_has(&String::from_utf8(output.stderr).unwrap(), &[why]);
    }
}

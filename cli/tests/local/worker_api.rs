//! A worker process, driven as a coordinator would drive it.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::process::Stdio;

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Mosquitto, Process, pairs, throng, wait_for};

const TOKEN: &str = "the-token-of-this-run";

struct Worker {
    address: String,
    _process: Process,
}

impl Worker {
    fn start(args: &[&str]) -> Self {
        let mut command = throng();
        command.args(["worker", "--listen", "127.0.0.1:0", "--supervised"]).args(args);
        command.env("THRONG_WORKER_TOKEN", TOKEN).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = Process(command.spawn().unwrap());
        let address =
            BufReader::new(process.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { address, _process: process }
    }

    fn call(&self, method: Method, path: &str, token: Option<&str>, body: &Value) -> (u16, String) {
        let client = reqwest::Client::builder().no_proxy().build().unwrap();
        let mut request =
            client.request(method, format!("http://{}{path}", self.address)).json(body);
        if let Some(token) = token {
            request = request.bearer_auth(token);
        }
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async {
            let response = request.send().await.unwrap();
            (response.status().as_u16(), response.text().await.unwrap())
        })
    }

    fn assign(&self, token: Option<&str>, tag: u16, port: u16) -> u16 {
        let spec = pairs(port, 1);
        let assignment = json!({"tag": tag, "endpoints": spec["target"]["urls"], "spec": spec, "worker": 0, "workers": 1});
        self.call(Method::PUT, "/v1/assignment", token, &assignment).0
    }

    fn order(&self, order: &Value) -> Value {
        let command = json!({"order": order, "timelineFrom": 0});
        serde_json::from_str(&self.call(Method::POST, "/v1/command", Some(TOKEN), &command).1)
            .unwrap()
    }

    /// Repeats the order until the step is done, as a coordinator does.
    fn run_step(&self, step: usize) {
        let order =
            json!({"run": {"step": step, "start": throng_loadgen::now(), "joinLate": true}});
        wait_for("the step", || {
            (self.order(&order)["step"] == json!({"index": step, "done": true})).then_some(())
        });
    }

    fn wait_for_metric(&self, line: &str) {
        let metrics = || self.call(Method::GET, "/metrics", None, &Value::Null).1;
        wait_for(line, || metrics().lines().any(|found| found == line).then_some(()));
    }
}

#[test]
fn a_worker_takes_commands_only_with_its_runs_token() {
    let broker = Mosquitto::start();
    let worker = Worker::start(&[]);
    let strangers = [None, Some("the-token-of-another-run"), Some(&TOKEN[..10])];
    assert_eq!(strangers.map(|token| worker.assign(token, 1, broker.port)), [401; 3]);
    assert_eq!([1, 1, 2].map(|tag| worker.assign(Some(TOKEN), tag, broker.port)), [200, 200, 409]);
    let close = json!({"order": "close", "timelineFrom": 0});
    assert_eq!(
        strangers.map(|token| worker.call(Method::POST, "/v1/command", token, &close).0),
        [401; 3]
    );
    assert_eq!(worker.order(&json!("hold"))["closed"], false);
}

#[test]
fn a_refusal_reaches_a_caller_that_reads_only_when_it_has_sent_all() {
    let worker = Worker::start(&[]);
    // More than the sockets hold.
    let body = vec![b' '; 32 << 20];
    let mut stream = TcpStream::connect(&worker.address).unwrap();
    let headers = format!("Host: worker\r\nConnection: close\r\nContent-Length: {}", body.len());
    write!(stream, "PUT /v1/assignment HTTP/1.1\r\n{headers}\r\n\r\n").unwrap();
    stream.write_all(&body).unwrap();
    let answer = std::io::read_to_string(stream).unwrap();
    assert!(answer.starts_with("HTTP/1.1 401") && answer.contains("another run"), "{answer}");
}

#[test]
fn a_worker_does_not_start_without_a_token() {
    let output = throng()
        .args(["worker", "--listen", "127.0.0.1:0"])
        .env_remove("THRONG_WORKER_TOKEN")
        .output();
    assert_eq!(output.unwrap().status.code(), Some(2));
}

#[test]
fn repeated_orders_change_nothing_and_metrics_show_the_counts() {
    let broker = Mosquitto::start();
    let worker = Worker::start(&["--threads", "3"]);
    worker.assign(Some(TOKEN), 1, broker.port);
    let too_late =
        json!({"run": {"step": 0, "start": throng_loadgen::now() - 1000, "joinLate": false}});
    assert_eq!(worker.order(&too_late)["step"], Value::Null);
    [0, 0, 1, 1].into_iter().for_each(|step| worker.run_step(step));
    worker.wait_for_metric("throng_connections_open{group=\"senders\"} 10");
    worker.wait_for_metric("throng_messages_sent_total{group=\"senders\"} 100");
    worker.wait_for_metric("throng_messages_received_total{group=\"receivers\"} 100");
    worker
        .wait_for_metric("throng_latency_seconds_count{group=\"receivers\",kind=\"endToEnd\"} 100");
    assert_eq!(broker.published(), [100, 100, 6400]);
}

#[test]
fn a_worker_that_hears_nothing_stops_its_load() {
    let broker = Mosquitto::start();
    let worker = Worker::start(&["--patience", "2"]);
    worker.assign(Some(TOKEN), 1, broker.port);
    worker.run_step(0);
    worker.wait_for_metric("throng_connections_established_total{group=\"senders\"} 10");
    worker.wait_for_metric("throng_connections_open{group=\"senders\"} 0");
    assert_eq!(worker.order(&json!("hold"))["abandoned"], true);
}

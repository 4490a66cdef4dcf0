//! What the tests share.

pub(crate) mod access;
mod bottleneck;
mod browser;
mod mosquitto;
pub(crate) mod pki;
mod ports;
mod proxy;
mod server;
mod throng;

use std::process::Child;
use std::time::{Duration, Instant};

pub(crate) use bottleneck::bottleneck;
pub(crate) use browser::Browser;
pub(crate) use mosquitto::Mosquitto;
pub(crate) use ports::{free_port, listen};
pub(crate) use proxy::proxy;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
pub(crate) use server::Server;
pub(crate) use throng::{Outcome, Run, manifest, run, throng};

/// Far longer than anything should take. It turns a hang into a failure, and times nothing.
const TIMEOUT: Duration = Duration::from_secs(120);

pub(crate) fn wait_for<T>(what: &str, mut found: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = found() {
            return found;
        }
        assert!(began.elapsed() < TIMEOUT, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A process that ends with its test.
pub(crate) struct Process(pub(crate) Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub(crate) fn signal(pid: u32, signal: Signal) {
    kill_process(Pid::from_raw(pid.cast_signed()).unwrap(), signal).unwrap();
}

/// Stops a process for a while. This waits for nothing: the length is the fault that is measured.
pub(crate) fn freeze(pid: u32, length: Duration) {
    signal(pid, Signal::STOP);
    std::thread::sleep(length);
    signal(pid, Signal::CONT);
}

pub(crate) fn target(ports: &[u16]) -> Value {
    let urls: Vec<String> = ports.iter().map(|port| format!("mqtt://127.0.0.1:{port}")).collect();
    json!({"urls": urls})
}

pub(crate) fn phases(publish: Value) -> Value {
    json!([{"connect": {"over": "200ms"}}, {"publish": publish}, {"disconnect": {"over": "100ms"}}])
}

/// Ten pairs of clients on three workers, 100 messages a second at QoS 1.
pub(crate) fn pairs(port: u16, seconds: u64) -> Value {
    json!({
        "target": target(&[port]),
        "groups": [
            {"name": "senders", "count": 10, "publish": [{"topic": "pair/{i}", "qos": 1, "every": "100ms"}]},
            {"name": "receivers", "count": 10, "subscribe": [{"topic": "pair/{i}", "qos": 1}]},
        ],
        "phases": phases(json!({"duration": format!("{seconds}s")})),
        "generators": {"replicas": 3},
    })
}

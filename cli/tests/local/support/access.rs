//! Short runs that are about getting in.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};

use super::{Mosquitto, Outcome, free_port, listen, wait_for};

/// A Mosquitto whose `port` takes WebSockets. It starts only with a plain listener beside that,
/// and keeps to loopback only if it is told the address family.
pub(crate) fn websocket_broker(settings: &str) -> Mosquitto {
    let plain = free_port();
    let broker = Mosquitto::with(&format!(
        "{settings}\nprotocol websockets\nsocket_domain ipv4\nlistener {plain} 127.0.0.1"
    ));
    // Version 2.0.11 writes 4 KiB to a WebSocket in each turn of its loop, and sleeps 100 ms
    // between turns unless something wakes it. This client's pings do.
    let mut waker = wait_for("Mosquitto", || TcpStream::connect(("127.0.0.1", plain)).ok());
    thread::spawn(move || {
        let mut packet: &[u8] = b"\x10\x11\0\x04MQTT\x04\x02\0\0\0\x05waker";
        while waker.write_all(packet).is_ok() && matches!(waker.read(&mut [0; 4]), Ok(1..)) {
            packet = b"\xC0\0";
            thread::sleep(Duration::from_millis(1));
        }
    });
    broker
}

/// The port of a relay for one connection, which passes the server's bytes on a few at a time.
pub(crate) fn trickle(server: u16) -> u16 {
    let (listener, port) = listen();
    thread::spawn(move || {
        let (client, _) = listener.accept().unwrap();
        client.set_nodelay(true).unwrap();
        let server = TcpStream::connect(("127.0.0.1", server)).unwrap();
        thread::scope(|scope| {
            scope.spawn(|| std::io::copy(&mut &client, &mut &server));
            let mut piece = [0; 97];
            while let Ok(count @ 1..) = (&server).read(&mut piece) {
                let _ = (&client).write_all(&piece[..count]);
                thread::sleep(Duration::from_millis(1));
            }
            let _ = client.shutdown(Shutdown::Both);
        });
    });
    port
}

/// These groups only connect.
pub(crate) fn connect_only(target: Value, groups: Value) -> Value {
    json!({"target": target, "groups": groups, "phases": [{"connect": {}}], "generators": {"replicas": 1}})
}

pub(crate) fn two_clients() -> Value {
    json!([{"name": "g", "count": 2}])
}

impl Outcome {
    #[track_caller]
    pub(crate) fn assert_admitted(&self, clients: u64) {
        self.assert_counts(
            "connections",
            json!({"established": clients, "failed": 0, "dropped": 0}),
        );
        self.assert_verdict("Passed", 0);
    }

    /// Checks that this many clients failed, all for this cause, which may go on into its remedy.
    #[track_caller]
    pub(crate) fn assert_turned_away(&self, clients: u64, cause: &str) {
        self.assert_counts("connections", json!({"failed": clients}));
        let (verdict, status) = match self.figure("connections.established") {
            0.0 => ("Error", 3),
            _ => ("Failed", 1),
        };
        self.assert_verdict(verdict, status);
        let failures = self.result["failures"].as_array().unwrap();
        let says_it = |failure: &Value| {
            let text = failure["cause"].as_str().unwrap();
            let remedy = self.result["failureNotes"][text]["remedy"].as_str();
            format!("{text}; {}", remedy.unwrap_or_default()).contains(cause)
        };
        assert!(!failures.is_empty() && failures.iter().all(says_it), "{cause}: {failures:?}");
    }

    /// Checks that it stopped before any load, and said this.
    #[track_caller]
    pub(crate) fn assert_invalid(&self, expected: &str) {
        assert_eq!((self.status, &self.result), (Some(2), &Value::Null));
        assert!(self.stderr.contains(expected), "{expected}");
    }

    #[track_caller]
    pub(crate) fn assert_keeps(&self, secret: &str) {
        assert!(!format!("{}{}{}", self.stdout, self.stderr, self.result).contains(secret));
    }
}

//! A real Mosquitto, and an independent client of it.

use std::collections::BTreeMap;
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use rumqttc::{Client, Connection, Event, MqttOptions, Packet, Publish, QoS};
use rustix::process::Signal;
use tempfile::TempDir;

use super::{Process, TIMEOUT, free_port, signal, wait_for};

/// So that the broker itself neither delays nor drops anything, and can read root's files in CI.
const UNTHROTTLED: &str = "allow_anonymous true\nset_tcp_nodelay true\nmax_inflight_messages 0\n\
                           max_queued_messages 1000000\nsys_interval 1\nlog_dest none\nuser root";

pub(crate) struct Mosquitto {
    pub(crate) port: u16,
    process: Process,
    config: TempDir,
}

impl Mosquitto {
    pub(crate) fn start() -> Self {
        Self::with("")
    }

    pub(crate) fn with(settings: &str) -> Self {
        Self::with_files(settings, &[])
    }

    /// `settings` override the defaults, and may name the files.
    pub(crate) fn with_files(settings: &str, files: &[(&str, &str)]) -> Self {
        let config = TempDir::new().unwrap();
        for (name, text) in files {
            std::fs::write(config.path().join(name), text).unwrap();
        }
        let path = config.path().join("mosquitto.conf");
        // Another program may take the port between our finding it free and Mosquitto's binding it.
        for _ in 0..5 {
            let port = free_port();
            std::fs::write(
                &path,
                format!("listener {port} 127.0.0.1\n{UNTHROTTLED}\n{settings}\n"),
            )
            .unwrap();
            if let Some(process) = launch(config.path(), port) {
                return Self { port, process, config };
            }
        }
        panic!("Mosquitto does not start with: {settings}");
    }

    pub(crate) fn restart(&mut self, stop: Signal, down_for: Duration) {
        signal(self.pid(), stop);
        self.process.0.wait().unwrap();
        std::thread::sleep(down_for);
        self.process = launch(self.config.path(), self.port).expect("its port has been taken");
    }

    pub(crate) fn pid(&self) -> u32 {
        self.process.0.id()
    }

    /// A rumqttc client whose subscription is in place.
    pub(crate) fn observer(&self, filter: &str) -> Observer {
        self.observer_named("observer", filter)
    }

    pub(crate) fn observer_named(&self, client_id: &str, filter: &str) -> Observer {
        let mut options = MqttOptions::new(client_id, "127.0.0.1", self.port);
        options.set_max_packet_size(1 << 25, 1 << 25);
        let (client, connection) = Client::new(options, 100);
        client.subscribe(filter, QoS::AtMostOnce).unwrap();
        let mut observer = Observer { client, connection };
        observer.until(|packet| matches!(packet, Packet::SubAck(_)).then_some(()));
        observer
    }

    /// Its own counts of messages received, messages sent and payload bytes received. Reading
    /// them adds to the second.
    pub(crate) fn published(&self) -> [u64; 3] {
        // They are brought up to date every second or two.
        std::thread::sleep(Duration::from_secs(3));
        let mut observer = self.observer("$SYS/broker/publish/#");
        let topics = ["messages/received", "messages/sent", "bytes/received"]
            .map(|name| format!("$SYS/broker/publish/{name}"));
        let mut counts = BTreeMap::new();
        while !topics.iter().all(|topic| counts.contains_key(topic)) {
            let message = observer.next();
            let count: u64 = std::str::from_utf8(&message.payload).unwrap().parse().unwrap();
            counts.entry(message.topic).or_insert(count);
        }
        topics.map(|topic| counts[&topic])
    }
}

pub(crate) struct Observer {
    client: Client,
    connection: Connection,
}

impl Observer {
    pub(crate) fn next(&mut self) -> Publish {
        self.until(
            |packet| if let Packet::Publish(message) = packet { Some(message) } else { None },
        )
    }

    pub(crate) fn retain(&mut self, topic: &str, payload: &[u8]) {
        self.client.publish(topic, QoS::AtLeastOnce, true, payload).unwrap();
        self.until(|packet| matches!(packet, Packet::PubAck(_)).then_some(()));
    }

    fn until<T>(&mut self, wanted: impl Fn(Packet) -> Option<T>) -> T {
        for event in std::iter::repeat_with(|| self.connection.recv_timeout(TIMEOUT / 4)) {
            if let Event::Incoming(packet) = event.expect("the observer heard nothing").unwrap()
                && let Some(found) = wanted(packet)
            {
                return found;
            }
        }
        unreachable!("the events never end")
    }
}

fn launch(config: &Path, port: u16) -> Option<Process> {
    let mut command = Command::new(program());
    command
        .args(["-c", "mosquitto.conf"])
        .current_dir(config)
        .stdin(Stdio::null())
        .stderr(Stdio::null());
    let mut process = Process(command.spawn().unwrap());
    let up = wait_for("Mosquitto", || match process.0.try_wait().unwrap() {
        Some(_) => Some(false),
        None => TcpStream::connect(("127.0.0.1", port)).ok().map(|_| true),
    });
    up.then_some(process)
}

fn program() -> PathBuf {
    let path = std::env::var_os("PATH").unwrap_or_default();
    // Package managers put it where a user's PATH often does not reach.
    let elsewhere = ["/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"].map(PathBuf::from);
    (std::env::split_paths(&path).chain(elsewhere).map(|folder| folder.join("mosquitto")))
        .find(|program| program.is_file())
        .expect("Mosquitto is missing: run `apt-get install mosquitto` or `brew install mosquitto`")
}

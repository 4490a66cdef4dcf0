//! The programs that `scripts/bench` runs beside Throng. All of them stay on loopback.

mod client;
mod floor;
mod packets;
mod ping_pong;
mod simulation;
mod sink;

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use anyhow::Result;
use clap::{Args, Parser, ValueEnum};

#[derive(Parser)]
enum Command {
    /// Makes only the system calls of a load, and counts nothing.
    Floor(Load),
    /// Makes a load with one rumqttc client for each connection.
    Rumqttc(Load),
    /// Prints the median time to an acknowledgement in microseconds, on one blocking socket.
    PingPong(Load),
    /// Acknowledges messages and drops them.
    Sink { port: u16, seconds: u64 },
    /// Takes simulated workers through a test with the real coordinator.
    Coordinate(simulation::Setup),
    /// Serves the simulated workers.
    Fleet(simulation::Setup),
}

/// MQTT 3.1.1 at QoS 1, on the topics that mqttwrk uses.
#[derive(Args, Clone, Copy)]
struct Load {
    role: Role,
    #[arg(long)]
    port: u16,
    #[arg(long)]
    clients: usize,
    #[arg(long)]
    connect_rate: f64,
    /// Messages a second from each publisher.
    #[arg(long)]
    rate: f64,
    #[arg(long)]
    window: usize,
    #[arg(long)]
    size: usize,
    #[arg(long)]
    seconds: u64,
}

#[derive(ValueEnum, Clone, Copy, PartialEq, Eq)]
enum Role {
    Idle,
    Publish,
    /// All hear one more client, which publishes.
    Subscribe,
    /// Each keeps its window full.
    FlatOut,
}

impl Load {
    fn address(&self) -> SocketAddr {
        (Ipv4Addr::LOCALHOST, self.port).into()
    }

    fn duration(&self) -> Duration {
        Duration::from_secs(self.seconds)
    }

    fn connections(&self) -> usize {
        self.clients + usize::from(self.role == Role::Subscribe)
    }

    /// Those that publish on a schedule.
    fn publishers(&self) -> std::ops::Range<usize> {
        match self.role {
            Role::Publish => 0..self.clients,
            Role::Subscribe => self.clients..self.clients + 1,
            Role::Idle | Role::FlatOut => 0..0,
        }
    }

    fn subscribes(&self, client: usize) -> bool {
        self.role == Role::Subscribe && client < self.clients
    }
}

fn main() -> Result<()> {
    throng_loadgen::connections_per_process();
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build();
    match Command::parse() {
        Command::Floor(load) => floor::run(load),
        Command::Rumqttc(load) => runtime()?.block_on(client::run(load)),
        Command::PingPong(load) => ping_pong::run(load),
        Command::Sink { port, seconds } => sink::run(port, Duration::from_secs(seconds)),
        Command::Coordinate(setup) => runtime()?.block_on(simulation::coordinate(&setup)),
        Command::Fleet(setup) => runtime()?.block_on(simulation::serve_fleet(&setup)),
    }
}

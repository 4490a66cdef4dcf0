//! A process that cannot outlive the runner.

use std::net::SocketAddr;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{self, Command};

use crate::process::leftovers::{Leftover, Noted};

const START_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct Child {
    process: process::Child,
    pub(super) address: SocketAddr,
    /// One that is frozen would not notice that its input has closed.
    noted: Option<Noted>,
}

impl Child {
    /// Runs this binary's `role` on a free loopback port.
    pub(super) async fn start(role: &str, configure: impl FnOnce(&mut Command)) -> Result<Self> {
        let mut command = Command::new(std::env::current_exe()?);
        command.args([role, "--listen", "127.0.0.1:0", "--supervised"]);
        configure(&mut command);
        // In a group of its own it misses the terminal's Ctrl-C, and lives to report its counts.
        command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true);
        let mut process =
            command.spawn().with_context(|| format!("cannot start a {role} process"))?;
        let noted = process.id().map(|id| Leftover::Child(id).note());
        let mut lines =
            BufReader::new(process.stdout.take().context("no pipe from the child")?).lines();
        let announced = tokio::time::timeout(START_TIMEOUT, lines.next_line()).await;
        let address = announced.ok().and_then(|line| line.ok()??.parse().ok());
        Ok(Self {
            process,
            noted,
            address: address.with_context(|| format!("a {role} process did not come up"))?,
        })
    }

    pub(super) fn pid(&self) -> u32 {
        self.process.id().unwrap_or_default()
    }

    /// How it ended, if it has.
    pub(super) fn ended(&mut self) -> Option<String> {
        let status = self.process.try_wait().ok().flatten()?;
        self.noted = None;
        Some(format!("its process ended ({status})"))
    }

    pub(super) async fn stop(mut self) {
        // This fails only if it has ended already.
        let _ = self.process.kill().await;
    }
}

//! A process that cannot outlive the runner.

use std::net::SocketAddr;
use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{self, Command};
use tokio::time::timeout;

use crate::process::leftovers::{Leftover, Noted};

const START_TIMEOUT: Duration = Duration::from_secs(30);
/// One that ends at once by a signal may have had one that was meant for us, in the moment before it
/// left our group.
const STARTS: usize = 3;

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
        for _ in 0..STARTS {
            let mut process =
                command.spawn().with_context(|| format!("cannot start a {role} process"))?;
            let noted = process.id().map(|id| Leftover::Child(id).note());
            let mut lines =
                BufReader::new(process.stdout.take().context("no pipe from the child")?).lines();
            let Ok(Ok(line)) = timeout(START_TIMEOUT, lines.next_line()).await else { break };
            if let Some(address) = line.and_then(|line| line.parse().ok()) {
                return Ok(Self { process, address, noted });
            }
            let ended = timeout(START_TIMEOUT, process.wait()).await;
            if !matches!(ended, Ok(Ok(status)) if status.signal().is_some()) {
                break;
            }
        }
        bail!("a {role} process did not come up")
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

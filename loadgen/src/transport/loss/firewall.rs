//! An nftables table that drops a share of what this worker's lossy sockets send, and nothing else.

use std::collections::BTreeSet;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use throng_model::Quality;

/// Less than the coordinator waits for an answer.
const TIMEOUT: Duration = Duration::from_millis(2500);

/// The table belongs to an `nft` process, which ends when its input does. So the kernel removes
/// the table however the worker ends.
pub(crate) struct Firewall {
    nft: Child,
    /// It would die of writing to one that is closed.
    output: UnixStream,
    /// The upper half of a lossy socket's priority. The lower half is its loss.
    pub(crate) tag: u16,
}

impl Firewall {
    pub(super) fn raise(losses: &BTreeSet<u16>) -> io::Result<Self> {
        // Another worker on this machine may have the tag.
        let attempt = || Self::with_tag(fastrand::u16(0x1000..0xffff), losses);
        attempt().or_else(|_| attempt())
    }

    /// Whether `nft` has ended, so that nothing is dropped any more.
    pub(crate) fn has_exited(&self) -> bool {
        (&self.output).read_to_end(&mut Vec::new()).is_ok()
    }

    fn with_tag(tag: u16, losses: &BTreeSet<u16>) -> io::Result<Self> {
        let (output, theirs) = UnixStream::pair()?;
        output.set_read_timeout(Some(TIMEOUT))?;
        let path = std::env::var("PATH").unwrap_or_default() + ":/usr/sbin:/sbin";
        let nft = Command::new("nft")
            .arg("--interactive")
            // With no home, it keeps no history.
            .env_clear()
            .envs([("PATH", path.trim_start_matches(':')), ("HOME", "/dev/null")])
            .stdin(Stdio::piped())
            .stdout(OwnedFd::from(theirs.try_clone()?))
            .stderr(OwnedFd::from(theirs))
            .spawn()
            .map_err(|error| io::Error::other(format!("cannot run nft: {error}")))?;
        let mut firewall = Self { nft, output, tag };
        let commands = commands(tag, losses);
        // If it has ended already, its last words say why.
        let _ = firewall.nft.stdin.as_mut().map(|input| input.write_all(commands.as_bytes()));
        let mut answer = String::new();
        // Warnings may come first, such as that of a terminal which it does not know.
        for line in BufReader::new(&firewall.output).lines() {
            answer = line?;
            if answer.starts_with("table ") || answer.contains("Error") {
                break;
            }
        }
        firewall.output.set_nonblocking(true)?;
        if answer.starts_with("table ") {
            return Ok(firewall);
        }
        Err(io::Error::other(format!("nft says: {}", answer.trim())))
    }
}

impl Drop for Firewall {
    fn drop(&mut self) {
        let _ = self.nft.kill();
        let _ = self.nft.wait();
    }
}

/// TCP hears of a drop on the way out, and tries again as if it had sent nothing. So a segment is
/// turned to the loopback interface, and dropped as it comes in there.
fn commands(tag: u16, losses: &BTreeSet<u16>) -> String {
    let (table, all) = (format!("inet throng_{tag:x}"), Quality::ALL);
    let mut commands = vec![
        format!("create table {table} {{ flags owner; }}"),
        format!("add chain {table} in {{ type filter hook prerouting priority raw; }}"),
        format!("add rule {table} in iif lo meta priority {tag:x}:0 drop"),
        format!("add chain {table} lose"),
        format!("add rule {table} lose meta priority set {tag:x}:0 notrack"),
        format!("add rule {table} lose ip daddr set 127.0.0.1 accept"),
        format!("add rule {table} lose ip6 daddr set ::1 accept"),
        format!("add chain {table} out {{ type route hook output priority raw; }}"),
    ];
    commands.extend(losses.iter().map(|loss| {
        format!("add rule {table} out meta priority {tag:x}:{loss:x} numgen random mod {all} < {loss} goto lose")
    }));
    // One line is one transaction. The listing tells that it has gone through.
    format!("{}\nlist chain {table} in\n", commands.join("; "))
}

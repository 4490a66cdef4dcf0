//! Has the kernel drop TCP segments, so that TCP really sends them again.
//!
//! A filter on the socket drops what comes in. What goes out is dropped by a [`Firewall`], which
//! knows the socket by its priority.

mod firewall;
#[cfg(target_os = "linux")]
mod reading;

use std::collections::BTreeSet;
use std::io;

pub(crate) use firewall::Firewall;
#[cfg(target_os = "linux")]
pub(super) use reading::read;
use socket2::{Domain, Socket, Type};
use throng_model::{Conditions, Scenario};

/// The kernel's counts for one socket.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Reading {
    pub(super) retransmitted: u32,
    pub(super) dropped: u32,
}

/// Finds out whether this process can lose what the scenario asks for, and gives the firewall if
/// that takes one.
pub(crate) fn prepare_loss(scenario: &Scenario) -> Result<Option<Firewall>, String> {
    let Some((group, _)) = scenario.tcp_losses().next() else { return Ok(None) };
    let prepare = || {
        let trial = Socket::new(Domain::IPV4, Type::STREAM, None)?;
        for (_, link) in scenario.tcp_losses() {
            change(&trial, Conditions::default(), link, 1)?;
        }
        let outbound = scenario.tcp_losses().map(|(_, link)| link.up.loss);
        let outbound: BTreeSet<u16> = outbound.filter(|&loss| loss > 0).collect();
        (!outbound.is_empty()).then(|| Firewall::raise(&outbound)).transpose()
    };
    prepare().map_err(|error: io::Error| {
        format!(
            "group `{}` has network.loss, which over TCP takes Linux, NET_ADMIN and nftables ({error}); \
             run as root with nftables installed, or remove the loss",
            scenario.groups[group].name
        )
    })
}

#[cfg(target_os = "linux")]
pub(super) fn change(
    socket: &Socket,
    from: Conditions,
    to: Conditions,
    tag: u16,
) -> io::Result<()> {
    use socket2::SockFilter;

    /// SKF_AD_OFF + SKF_AD_RANDOM.
    const RANDOM: u32 = 0xffff_f000 + 56;

    match to.up.loss {
        loss if loss == from.up.loss => {}
        0 => socket.set_priority(0)?,
        loss => socket.set_priority(u32::from(tag) << 16 | u32::from(loss))?,
    }
    match to.down.loss {
        loss if loss == from.down.loss => Ok(()),
        0 => socket.detach_filter(),
        // Classic BPF: load, modulo, jump if not less, keep nothing, keep all.
        loss => socket.attach_filter(&[
            SockFilter::new(0x20, 0, 0, RANDOM),
            SockFilter::new(0x94, 0, 0, throng_model::Quality::ALL.into()),
            SockFilter::new(0x35, 1, 0, loss.into()),
            SockFilter::new(0x06, 0, 0, 0),
            SockFilter::new(0x06, 0, 0, u32::MAX),
        ]),
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn change(_: &Socket, _: Conditions, to: Conditions, _: u16) -> io::Result<()> {
    if to.up.loss + to.down.loss == 0 { Ok(()) } else { Err(io::ErrorKind::Unsupported.into()) }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn read(_: &mio::net::TcpStream) -> Option<Reading> {
    None
}

//! Has the kernel drop TCP segments, so that TCP really sends them again.
//!
//! A filter on the socket drops what comes in. What goes out is dropped by a [`Firewall`], which
//! knows the socket by its priority.

mod firewall;
#[cfg(target_os = "linux")]
mod reading;

use std::io;

pub(crate) use firewall::Firewall;
use mio::net::TcpStream;
#[cfg(target_os = "linux")]
pub(super) use reading::read;
use throng_model::Conditions;

/// The kernel's counts for one socket.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Reading {
    pub(super) retransmitted: u32,
    pub(super) dropped: u32,
}

#[cfg(target_os = "linux")]
pub(super) fn change(
    stream: &TcpStream,
    from: Conditions,
    to: Conditions,
    tag: u16,
) -> io::Result<()> {
    use socket2::{SockFilter, SockRef};

    /// SKF_AD_OFF + SKF_AD_RANDOM.
    const RANDOM: u32 = 0xffff_f000 + 56;

    let socket = SockRef::from(stream);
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
pub(super) fn change(_: &TcpStream, _: Conditions, to: Conditions, _: u16) -> io::Result<()> {
    if to.up.loss + to.down.loss == 0 { Ok(()) } else { Err(io::Error::other("it takes Linux")) }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn read(_: &TcpStream) -> Option<Reading> {
    None
}

//! A UDP socket. It is connected, so that it hears of a closed port and from nobody else.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use mio::net::UdpSocket;
use mio::{Interest, Registry, Token};

use super::kernel;
use super::socket::from_any_source;
use crate::access::Route;
use crate::cause::Cause;

/// Messages are held back while there is a backlog, so only answers can pile up this far.
const LONGEST_BACKLOG: usize = 4096;
/// A socket's buffer holds more datagrams than this, so it has overflowed only if so many waited.
const LONG_QUEUE: u8 = 32;

pub(crate) struct Datagrams {
    socket: UdpSocket,
    backlog: Option<Box<Backlog>>,
    read_in_a_row: u8,
}

/// What the socket has not taken yet.
#[derive(Default)]
struct Backlog(VecDeque<Vec<u8>>);

impl Datagrams {
    pub(super) fn open(route: &Route<'_>, registry: &Registry, token: Token) -> io::Result<Self> {
        let any: IpAddr = if route.address.is_ipv4() {
            Ipv4Addr::UNSPECIFIED.into()
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };
        let mut socket =
            from_any_source(route, |source| UdpSocket::bind((source.unwrap_or(any), 0).into()))?;
        socket.connect(route.address)?;
        registry.register(&mut socket, token, Interest::READABLE | Interest::WRITABLE)?;
        Ok(Self { socket, backlog: None, read_in_a_row: 0 })
    }

    pub(super) fn has_backlog(&self) -> bool {
        self.backlog.is_some()
    }

    pub(super) fn send(&mut self, datagram: &[u8]) -> Result<(), Cause> {
        if self.has_backlog() || !self.write(datagram)? {
            let Backlog(waiting) = &mut **self.backlog.get_or_insert_default();
            if waiting.len() == LONGEST_BACKLOG {
                return Err(Cause::ours(
                    "the network takes datagrams more slowly than they are due",
                ));
            }
            waiting.push_back(datagram.into());
        }
        Ok(())
    }

    pub(super) fn flush(&mut self) -> Result<(), Cause> {
        let Some(mut backlog) = self.backlog.take() else { return Ok(()) };
        while let Some(datagram) = backlog.0.front() {
            if !self.write(datagram)? {
                self.backlog = Some(backlog);
                break;
            }
            backlog.0.pop_front();
        }
        Ok(())
    }

    /// Gives the size of the next datagram, if one has come.
    pub(super) fn read(&mut self, buffer: &mut [u8]) -> Result<Option<usize>, Cause> {
        let size = unless_blocked(self.socket.recv(buffer))?;
        self.read_in_a_row = size.map_or(0, |_| self.read_in_a_row % LONG_QUEUE + 1);
        if self.read_in_a_row == LONG_QUEUE && kernel::has_dropped(&self.socket) {
            return Err(Cause::ours("datagrams came faster than the generator read them"));
        }
        Ok(size)
    }

    /// Gives whether the socket took it.
    fn write(&self, datagram: &[u8]) -> io::Result<bool> {
        unless_blocked(self.socket.send(datagram)).map(|sent| sent.is_some())
    }
}

fn unless_blocked(outcome: io::Result<usize>) -> io::Result<Option<usize>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        outcome => outcome.map(Some),
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn what_our_own_socket_drops_is_not_the_brokers_loss() {
        let read_after = |datagrams: usize| {
            let socket = UdpSocket::bind(([127, 0, 0, 1], 0).into()).unwrap();
            let peer = std::net::UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
            for _ in 0..datagrams {
                peer.send_to(&[0; 1000], socket.local_addr().unwrap()).unwrap();
            }
            let mut ours = Datagrams { socket, backlog: None, read_in_a_row: 0 };
            (0..40).find_map(|_| ours.read(&mut [0; 1000]).err()).map(|cause| cause.ours)
        };
        assert_eq!([40, 20_000].map(read_after), [None, Some(true)]);
    }
}

//! A UDP socket. It is connected, so that it hears of a closed port and from nobody else.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use mio::net::UdpSocket;
use mio::{Interest, Registry, Token};

use super::socket::from_any_source;
use crate::access::Route;
use crate::cause::Cause;

/// Messages are held back while there is a backlog, so only answers can pile up this far.
const LONGEST_BACKLOG: usize = 4096;

pub(crate) struct Datagrams {
    socket: UdpSocket,
    backlog: Option<Box<Backlog>>,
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
        Ok(Self { socket, backlog: None })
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
    pub(super) fn read(&mut self, buffer: &mut [u8]) -> io::Result<Option<usize>> {
        unless_blocked(self.socket.recv(buffer))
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

//! A UDP socket. It holds a buffer only while the kernel's is full.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};

use throng_model::Micros;

use super::host::UdpSocket;
use crate::base::error::ConnectionError;

/// Messages are held back while there is a backlog, so only answers can pile up this far.
const LONGEST_BACKLOG: usize = 4096;
/// A socket's buffer holds more datagrams than this, so it has overflowed only if so many waited.
const LONG_QUEUE: u8 = 32;

pub(crate) struct Datagrams<U> {
    socket: U,
    backlog: Option<Box<Backlog>>,
    former: Option<Box<Former<U>>>,
    read_in_a_row: u8,
}

/// The sockets that it had before, oldest first, each with the time until which it keeps its port.
struct Former<U>(VecDeque<(Micros, U)>);

/// What the socket has not taken yet.
#[derive(Default)]
struct Backlog(VecDeque<Vec<u8>>);

impl<U: UdpSocket> Datagrams<U> {
    pub(super) fn new(socket: U) -> Self {
        Self { socket, backlog: None, former: None, read_in_a_row: 0 }
    }

    pub(super) fn now(&self) -> Micros {
        self.socket.now()
    }

    pub(super) fn has_backlog(&self) -> bool {
        self.backlog.is_some()
    }

    /// Goes on with another socket. The last one is still read, for the answers that are under way.
    pub(super) fn replace_socket(&mut self, socket: U, hold: Micros) {
        let now = self.now();
        let Former(former) = &mut **self.former.get_or_insert_with(|| Box::new(Former([].into())));
        former.retain(|&(until, _)| until > now);
        former.push_back((now + hold, std::mem::replace(&mut self.socket, socket)));
    }

    pub(super) fn send(&mut self, datagram: &[u8]) -> Result<(), ConnectionError> {
        if self.has_backlog() || !self.write(datagram)? {
            let Backlog(waiting) = &mut **self.backlog.get_or_insert_default();
            if waiting.len() == LONGEST_BACKLOG {
                return Err(ConnectionError::ours(
                    "the network takes datagrams more slowly than they are due",
                ));
            }
            waiting.push_back(datagram.into());
        }
        Ok(())
    }

    pub(super) fn flush(&mut self) -> Result<(), ConnectionError> {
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
    pub(super) fn read(&mut self, buffer: &mut [u8]) -> Result<Option<usize>, ConnectionError> {
        let last = self.former.as_mut().and_then(|former| former.0.back_mut());
        if let Some((_, socket)) = last
            && let Some(size) = unless_blocked(socket.read(buffer))?
        {
            return Ok(Some(size));
        }
        let size = unless_blocked(self.socket.read(buffer))?;
        self.read_in_a_row = size.map_or(0, |_| self.read_in_a_row % LONG_QUEUE + 1);
        if self.read_in_a_row == LONG_QUEUE && self.socket.has_dropped() {
            return Err(ConnectionError::ours(
                "datagrams came faster than the generator read them",
            ));
        }
        Ok(size)
    }

    /// Gives whether the socket took it.
    fn write(&mut self, datagram: &[u8]) -> io::Result<bool> {
        unless_blocked(self.socket.write(datagram)).map(|sent| sent.is_some())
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
    fn a_former_socket_is_still_read_and_keeps_its_port_for_a_while() {
        let bind = || mio::net::UdpSocket::bind(([127, 0, 0, 1], 0).into()).unwrap();
        let (first, peer) = (bind(), bind());
        let address = first.local_addr().unwrap();
        let mut ours = Datagrams::new(first);
        ours.replace_socket(bind(), 3600 * throng_model::units::SECOND);
        peer.send_to(b"late", address).unwrap();
        assert_eq!(ours.read(&mut [0; 10]), Ok(Some(4)));
        (0..3).for_each(|_| ours.replace_socket(bind(), 0));
        assert!(mio::net::UdpSocket::bind(address).is_err());
        assert_eq!(ours.former.unwrap().0.len(), 2);
    }

    #[test]
    fn what_our_own_socket_drops_is_not_the_brokers_loss() {
        let read_after = |datagrams: usize| {
            let socket = mio::net::UdpSocket::bind(([127, 0, 0, 1], 0).into()).unwrap();
            let peer = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
            for _ in 0..datagrams {
                peer.send_to(&[0; 1000], socket.local_addr().unwrap()).unwrap();
            }
            let mut ours = Datagrams::new(socket);
            (0..40).find_map(|_| ours.read(&mut [0; 1000]).err()).map(|cause| cause.ours)
        };
        assert_eq!([40, 20_000].map(read_after), [None, Some(true)]);
    }
}

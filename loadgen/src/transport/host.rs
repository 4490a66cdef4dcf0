//! What an event loop takes from the machine that it runs on: the time, and sockets.

use std::io;

use mio::Token;

use super::Route;
use super::kernel::Age;
use crate::base::clock::Clock;

/// Nothing blocks. Whoever drives the loop tells it which tokens' sockets are ready.
pub(crate) trait Host: Clock + Sized {
    type Tcp: TcpSocket;
    type Udp: UdpSocket;

    /// Starts to connect.
    fn open_tcp(&self, route: &Route<'_>, token: Token) -> io::Result<Self::Tcp>;

    fn open_udp(&self, route: &Route<'_>, token: Token) -> io::Result<Self::Udp>;
}

pub(crate) trait TcpSocket: Clock {
    /// Gives 0 bytes at the end of the stream.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<(usize, Age)>;

    fn write(&mut self, bytes: &[u8]) -> io::Result<usize>;

    /// The kernel's socket, if there is one. Only that can lose segments.
    fn kernel_socket(&self) -> Option<&mio::net::TcpStream>;
}

pub(crate) trait UdpSocket: Clock {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize>;

    fn write(&mut self, datagram: &[u8]) -> io::Result<usize>;

    /// Whether its buffer has ever overflowed.
    fn has_dropped(&self) -> bool;
}

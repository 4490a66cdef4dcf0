//! What carries a client's packets: a stream, two streams, or datagrams. It knows no protocol.

mod datagrams;
mod host;
mod kernel;
mod layers;
mod loss;
mod new_port;
mod route;
mod shaping;
mod socket;
mod stream;
mod system;
mod tls;
mod tls_errors;
pub(crate) mod websocket;

use std::sync::Arc;

pub(crate) use host::Host;
pub(crate) use loss::{Firewall, prepare_loss};
use mio::Token;
pub(crate) use route::Route;
use rustls::ClientConfig;
use shaping::ShapedDatagrams as Datagrams;
pub(crate) use shaping::{Closing, LinkStats, Shaping};
use stream::Stream;
pub(crate) use system::bound_to;
#[cfg(feature = "probes")]
pub use system::connect_from;
use throng_model::{Connectivity, Group, Micros};
use tls::Tls;
#[cfg(test)]
pub(crate) use {
    host::{TcpSocket, UdpSocket},
    kernel::Age,
};

use crate::base::error::ConnectionError;
use crate::protocol::session::{SendBuffer, SocketRole};

const CHECK_URL: &str = "check the URL's scheme and port";

pub(crate) enum Link<H: Host> {
    Stream(Stream<H::Tcp>),
    /// By [`SocketRole`]. They share a token, so both are served when either is ready.
    Pair(Box<[Stream<H::Tcp>; 2]>),
    Datagrams(Datagrams<H::Udp>),
}

/// How a read left the socket.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Remaining {
    Nothing,
    More,
}

/// What came of one read.
struct Arrival {
    /// How many bytes it brought for the protocol.
    count: usize,
    /// An error here came after those bytes, so they still count.
    then: Result<Remaining, ConnectionError>,
}

impl<H: Host> Link<H> {
    /// Starts to connect `group`'s client. What is sent meanwhile waits until all handshakes are done.
    pub(crate) fn open(
        host: &H,
        token: Token,
        route: &Route<'_>,
        group: &Group,
        tls_config: impl FnOnce() -> Arc<ClientConfig>,
    ) -> Result<Self, ConnectionError> {
        if route.endpoint.transport().is_datagram() {
            return Ok(Self::Datagrams(Datagrams::new(
                host.open_udp(route, token)?,
                route.shaping,
            )));
        }
        let stream = |route: &Route<'_>, tls| Stream::new(host.open_tcp(route, token)?, route, tls);
        let tls = route.tls_name.map(|name| Tls::new(tls_config(), name.clone())).transpose()?;
        match group.capabilities().connectivity {
            Connectivity::OneSocket => Ok(Self::Stream(stream(route, tls)?)),
            Connectivity::SocketPerRole => {
                let port = route.endpoint.subscriber_port();
                let Some(port) = port.filter(|_| !group.subscriptions.is_empty()) else {
                    return Ok(Self::Stream(stream(route, tls)?));
                };
                let subscriber = stream(&route.to_port(port), None)?;
                Ok(match group.sockets() {
                    1 => Self::Stream(subscriber),
                    _ => Self::Pair(Box::new([subscriber, stream(route, None)?])),
                })
            }
            other => Err(ConnectionError::ours(format!("this build has no link for {other:?}"))),
        }
    }

    /// What the transport's own handshake is waiting for, to name in a time-out.
    pub(crate) fn awaited(&self) -> Option<&'static str> {
        match self {
            Self::Stream(stream) => stream.awaited(),
            Self::Pair(pair) => pair.iter().find_map(Stream::awaited),
            Self::Datagrams(_) => None,
        }
    }

    pub(crate) fn has_backlog(&self) -> bool {
        match self {
            Self::Stream(stream) => stream.has_backlog(),
            Self::Pair(pair) => pair.iter().any(Stream::has_backlog),
            Self::Datagrams(datagrams) => datagrams.has_backlog(),
        }
    }

    /// Empties `out`, also if it fails.
    pub(crate) fn send(&mut self, out: &mut SendBuffer) -> Result<(), ConnectionError> {
        let sent = match self {
            Self::Stream(stream) if out.starts_tls() => {
                stream.start_tls().and_then(|()| stream.send(out.bytes()))
            }
            Self::Stream(stream) => stream.send(out.bytes()),
            Self::Pair(pair) => {
                pair[0].send(out.bytes()).and_then(|()| pair[1].send(out.secondary()))
            }
            Self::Datagrams(datagrams) => {
                out.datagrams().try_for_each(|datagram| datagrams.send(datagram))
            }
        };
        out.clear();
        sent
    }

    /// Sends a WebSocket's Close frame, for a broker that has had its time to close first. Sent
    /// with the session's goodbye it can overtake that in the broker, and set off a will.
    pub(crate) fn close(&mut self) {
        if let Self::Stream(stream) = self {
            stream.close();
        }
    }

    /// Writes what it can of the backlog.
    pub(crate) fn flush(&mut self) -> Result<(), ConnectionError> {
        match self {
            Self::Stream(stream) => stream.flush(),
            Self::Pair(pair) => pair.iter_mut().try_for_each(Stream::flush),
            Self::Datagrams(datagrams) => datagrams.flush(),
        }
    }

    /// Reads each socket once into the loop's `buffer`, and offers the bytes to `consume`, which
    /// says how many it used. It also gets their age, where that is known.
    pub(crate) fn receive(
        &mut self,
        buffer: &mut [u8],
        mut consume: impl FnMut(SocketRole, &[u8], Option<Micros>) -> Result<usize, ConnectionError>,
    ) -> Result<Remaining, ConnectionError> {
        let mut read = |stream: &mut Stream<H::Tcp>, role| {
            stream.receive(buffer, |input, age| consume(role, input, age))
        };
        match self {
            Self::Stream(stream) => read(stream, SocketRole::Primary),
            Self::Pair(pair) => Ok(read(&mut pair[0], SocketRole::Primary)?
                .max(read(&mut pair[1], SocketRole::Secondary)?)),
            Self::Datagrams(datagrams) => match datagrams.read(buffer)? {
                Some(size) => {
                    consume(SocketRole::Primary, &buffer[..size], None).map(|_| Remaining::More)
                }
                None => Ok(Remaining::Nothing),
            },
        }
    }
}

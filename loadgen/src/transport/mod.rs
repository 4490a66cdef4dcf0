//! What carries a client's packets: a stream, two streams, or datagrams. It knows no protocol.

mod datagrams;
mod kernel;
mod layers;
mod loss;
mod shaping;
mod socket;
mod stream;
mod tls;
mod tls_errors;
pub(crate) mod websocket;

pub(crate) use loss::{Firewall, prepare_loss};
use mio::{Registry, Token};
use shaping::ShapedDatagrams as Datagrams;
pub(crate) use shaping::{Closing, Damage, Shaping};
pub(crate) use socket::bound_to;
#[cfg(feature = "probes")]
pub use socket::connect_from;
use stream::Stream;
use throng_model::{Micros, Protocol};
use tls::Tls;

use crate::access::{Access, Caller};
use crate::cause::Cause;
use crate::session::{Lane, Outbox};

pub(crate) enum Link {
    Stream(Stream),
    /// By lane. They share a token, so both are served when either is ready.
    Pair(Box<[Stream; 2]>),
    Datagrams(Datagrams),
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
    then: Result<Remaining, Cause>,
}

impl Link {
    /// Starts to connect `group`'s client. What is sent meanwhile waits until all handshakes are done.
    pub(crate) fn open(
        access: &Access,
        group: &throng_model::Group,
        caller: Caller,
        shaping: Option<Shaping>,
        registry: &Registry,
        token: Token,
    ) -> Result<Self, Cause> {
        let route = access.route(caller).shaped(shaping);
        if group.protocol == Protocol::Coap {
            return Ok(Self::Datagrams(Datagrams::open(&route, registry, token)?));
        }
        let tls =
            route.tls_name.map(|name| Tls::new(access.tls(caller), name.clone())).transpose()?;
        let Some(port) =
            route.endpoint.subscriber_port().filter(|_| !group.subscriptions.is_empty())
        else {
            return Ok(Self::Stream(Stream::open(&route, tls, registry, token)?));
        };
        let subscriber = Stream::open(&route.to_port(port), None, registry, token)?;
        Ok(match group.sockets() {
            1 => Self::Stream(subscriber),
            _ => Self::Pair(Box::new([subscriber, Stream::open(&route, None, registry, token)?])),
        })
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

    /// Empties the outbox, also if it fails.
    pub(crate) fn send(&mut self, out: &mut Outbox) -> Result<(), Cause> {
        let sent = match self {
            Self::Stream(stream) if out.starts_tls() => {
                stream.start_tls().and_then(|()| stream.send(out.bytes()))
            }
            Self::Stream(stream) => stream.send(out.bytes()),
            Self::Pair(pair) => pair[0].send(out.bytes()).and_then(|()| pair[1].send(out.beside())),
            Self::Datagrams(datagrams) => {
                out.datagrams().try_for_each(|datagram| datagrams.send(datagram))
            }
        };
        out.clear();
        sent
    }

    /// Writes what it can of the backlog.
    pub(crate) fn flush(&mut self) -> Result<(), Cause> {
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
        mut consume: impl FnMut(Lane, &[u8], Option<Micros>) -> Result<usize, Cause>,
    ) -> Result<Remaining, Cause> {
        let mut read = |stream: &mut Stream, lane| {
            stream.receive(buffer, |input, age| consume(lane, input, age))
        };
        match self {
            Self::Stream(stream) => read(stream, Lane::Main),
            Self::Pair(pair) => {
                Ok(read(&mut pair[0], Lane::Main)?.max(read(&mut pair[1], Lane::Beside)?))
            }
            Self::Datagrams(datagrams) => match datagrams.read(buffer)? {
                Some(size) => consume(Lane::Main, &buffer[..size], None).map(|_| Remaining::More),
                None => Ok(Remaining::Nothing),
            },
        }
    }
}

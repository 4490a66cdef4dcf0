//! Gives a link delay, jitter, a bandwidth and loss, below TLS and WebSockets.
//!
//! Times are those of the socket's clock, with no correction.

mod datagrams;
mod line;
mod stream;

pub(crate) use datagrams::ShapedDatagrams;
use line::Line;
pub(crate) use stream::ShapedSocket;
use throng_model::{Conditions, Micros};

use super::{Host, Link};
use crate::base::error::ConnectionError;

/// What one client's link is to be like.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Shaping {
    pub(crate) conditions: Conditions,
    pub(crate) seed: u64,
    /// Whether it has loss at any time in the run, and so something to count.
    pub(crate) is_lossy: bool,
    /// That of the worker's [`super::Firewall`].
    pub(crate) tag: u16,
}

/// What a link has done to packets since it was last asked.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct LinkStats {
    pub(crate) readings: u64,
    pub(crate) retransmitted: u64,
    pub(crate) dropped_segments: u64,
    pub(crate) dropped_datagrams: u64,
}

/// What is left to do on a link that its client has given up.
pub(crate) enum Closing {
    Done,
    /// With no time, it waits for a cut to end.
    Until(Option<Micros>),
}

struct Lines {
    shaping: Shaping,
    up: Line,
    down: Line,
}

impl Shaping {
    fn does_nothing(&self) -> bool {
        self.conditions == Conditions::default() && !self.is_lossy
    }
}

impl Lines {
    fn new(shaping: Shaping, opens: Micros) -> Self {
        let (up, down) = (Line::new(shaping.seed, opens), Line::new(!shaping.seed, 0));
        Self { shaping: Shaping { conditions: Conditions::default(), ..shaping }, up, down }
    }

    fn set(&mut self, conditions: Conditions, now: Micros) {
        self.shaping.conditions = conditions;
        self.up.set(conditions.up, conditions.cut, now);
        self.down.set(conditions.down, conditions.cut, now);
    }

    /// A socket that is full says by itself when it takes more.
    fn next_up(&self, socket_is_full: bool) -> Option<Micros> {
        earliest([self.up.next_departure(), self.up.next_arrival().filter(|_| !socket_is_full)])
    }

    fn next(&self, socket_is_full: bool) -> Option<Micros> {
        earliest([
            self.next_up(socket_is_full),
            self.down.next_departure(),
            self.down.next_arrival(),
        ])
    }

    /// A link that was shaped only for a cut costs nothing once that is over.
    fn is_spent(&self) -> bool {
        self.shaping.does_nothing() && self.up.is_empty() && self.down.is_empty()
    }
}

fn earliest<const N: usize>(times: [Option<Micros>; N]) -> Option<Micros> {
    times.into_iter().flatten().min()
}

impl<H: Host> Link<H> {
    fn sockets(&mut self) -> impl Iterator<Item = &mut ShapedSocket<H::Tcp>> {
        let streams = match self {
            Self::Stream(stream) => std::slice::from_mut(stream),
            Self::Pair(pair) => &mut pair[..],
            Self::Datagrams(_) => &mut [],
        };
        streams.iter_mut().map(|stream| &mut stream.socket)
    }

    pub(crate) fn is_shaped(&self) -> bool {
        match self {
            Self::Stream(stream) => stream.socket.is_shaped(),
            Self::Pair(pair) => pair.iter().any(|stream| stream.socket.is_shaped()),
            Self::Datagrams(datagrams) => datagrams.is_shaped(),
        }
    }

    /// Whether further messages should wait, with `unsent` bytes in the send buffer.
    pub(crate) fn is_full(&self, unsent: usize) -> bool {
        match self {
            Self::Stream(stream) => stream.socket.is_full(unsent),
            Self::Pair(pair) => pair.iter().any(|stream| stream.socket.is_full(unsent)),
            Self::Datagrams(datagrams) => datagrams.is_full(unsent),
        }
    }

    pub(crate) fn shape(&mut self, shaping: Shaping) -> Result<(), ConnectionError> {
        if let Self::Datagrams(datagrams) = self {
            datagrams.shape(shaping);
        }
        self.sockets().try_for_each(|socket| socket.shape(shaping, 0))
    }

    /// When it must be flushed and read, though its socket may say nothing.
    pub(crate) fn deadline(&mut self) -> Option<Micros> {
        match self {
            Self::Datagrams(datagrams) => datagrams.deadline(),
            _ => self.sockets().filter_map(ShapedSocket::deadline).min(),
        }
    }

    /// The system is asked about once a second, and at the `last`.
    pub(crate) fn link_stats(&mut self, last: bool) -> LinkStats {
        let mut link_stats = LinkStats::default();
        if let Self::Datagrams(datagrams) = self {
            link_stats.dropped_datagrams = datagrams.take_dropped();
        }
        self.sockets().for_each(|socket| socket.add_link_stats(&mut link_stats, last));
        link_stats
    }

    /// Sends the end of each stream on its way, behind what was written.
    pub(crate) fn hang_up(&mut self) {
        self.sockets().for_each(ShapedSocket::hang_up);
    }

    /// Writes what is due, after [`Self::hang_up`].
    pub(crate) fn go_on_closing(&mut self) -> Closing {
        if self.flush().is_err() {
            return Closing::Done;
        }
        let under_way = match self {
            Self::Datagrams(datagrams) => datagrams.under_way().map(Some),
            _ => self.sockets().filter_map(|socket| socket.under_way()).min(),
        };
        under_way.map_or(Closing::Done, Closing::Until)
    }
}

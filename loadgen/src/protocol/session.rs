//! What the event loop needs from a protocol.
//!
//! A session takes bytes and time, and gives packets and events. It has no socket and no clock,
//! so it works over any transport, and can be tested with none.

use throng_model::{Login, Micros, Qos, Stamp};

use crate::base::checksum::Checksum;
use crate::base::error::ConnectionError;

/// A protocol, set up for the clients of one group.
pub(crate) trait SessionFactory {
    fn session(&self, index: u64) -> Box<dyn Session>;
}

/// One client's conversation with the broker, over one connection after another. An error ends
/// the connection.
pub(crate) trait Session {
    /// Begins the handshake on a new connection, which ends in [`Event::Ready`].
    fn open(&mut self, login: &Login, now: Micros, out: &mut SendBuffer);

    /// Handles input, and gives the number of bytes that it used. On a stream the rest is offered
    /// again with what follows it; a datagram is offered once, whole.
    fn receive(
        &mut self,
        input: &[u8],
        now: Micros,
        out: &mut SendBuffer,
        events: &mut dyn FnMut(Event<'_>),
    ) -> Result<usize, ConnectionError>;

    /// The same for the second socket, of a client that has two.
    fn receive_secondary(
        &mut self,
        input: &[u8],
        _now: Micros,
        _out: &mut SendBuffer,
        _events: &mut dyn FnMut(Event<'_>),
    ) -> Result<usize, ConnectionError> {
        Ok(input.len())
    }

    /// Whether the broker's flow control lets a message go now.
    fn has_room(&self, qos: Qos) -> bool;

    /// Whether nothing that was sent is waiting for an answer.
    fn is_idle(&self) -> bool;

    fn publish(
        &mut self,
        message: &Message<'_>,
        now: Micros,
        out: &mut SendBuffer,
    ) -> Result<(), ConnectionError>;

    /// Asks for an answer that the broker gives only once it has read all that was sent so far,
    /// since QoS 0 has none of its own. [`Event::Confirmed`] follows, and until then the session is
    /// not asked again on this connection. Gives `false` if there is no way to ask.
    fn request_confirmation(&mut self, _now: Micros, _out: &mut SendBuffer) -> bool {
        false
    }

    /// What its connections so far have left on the broker.
    fn remains(&self) -> Remains {
        Remains::default()
    }

    /// Before [`Self::open`]: the handshake is to end the group's subscriptions in a stored session,
    /// and to make none. Only for a protocol that has [`Remains::session`].
    fn end_stored_subscriptions(&mut self) {}

    /// Removes a topic's retained message, for a group that leaves such messages. It needs room at
    /// `qos`, and is answered like a message at that QoS.
    fn clear_retained(&mut self, _topic: &str, _qos: Qos, _now: Micros, _out: &mut SendBuffer) {}

    /// Takes the messages that a resumed session must send again now, each with its
    /// [`Message::resend`]. An answer may make room for more.
    fn take_resends(&mut self) -> Vec<(u16, SentMessage)> {
        Vec::new()
    }

    /// Sets whether the client is to have its subscriptions. If it is ready, it acts at once and
    /// [`Event::Subscribed`] follows; if not, it acts during its next handshake.
    fn want_subscriptions(&mut self, wanted: bool, now: Micros, out: &mut SendBuffer);

    /// When [`Self::handle_timeout`] is next due: for pings, time-outs and delayed answers.
    fn poll_timeout(&self) -> Option<Micros>;

    /// The same before it is ready, for a transport that does not retransmit by itself.
    fn poll_handshake_timeout(&self) -> Option<Micros> {
        None
    }

    fn handle_timeout(&mut self, now: Micros, out: &mut SendBuffer) -> Result<(), ConnectionError>;

    /// What the handshake is waiting for, to name in a time-out.
    fn awaited(&self) -> &'static str;

    /// Adds what it knows to the cause that ends its connection, such as what a hang-up may mean.
    fn explain(&self, cause: ConnectionError) -> ConnectionError {
        cause
    }

    /// Says goodbye. The session then sends nothing more, but still reports what arrives.
    fn close(&mut self, out: &mut SendBuffer);

    /// The connection is gone.
    fn closed(&mut self);
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Remains {
    /// A session that outlasts its connection.
    pub(crate) session: Option<SessionOrigin>,
    /// Whether a connection has ended with no goodbye, which sets off a will.
    pub(crate) will: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SessionOrigin {
    Made,
    /// It was there before the run.
    Found,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Event<'a> {
    /// Connected and subscribed.
    Ready,
    /// The broker keeps the session for this long at most, whatever it was asked.
    SessionLimited {
        seconds: u32,
    },
    /// The subscriptions are as they were last wanted.
    Subscribed,
    /// The broker takes no more messages for now.
    Blocked,
    /// The broker has read all that was sent before [`Session::request_confirmation`].
    Confirmed,
    /// Comes just before [`Event::Confirmed`], with the number of messages that it does not hold for.
    Unread(u32),
    Answered(SentMessage, Answer),
    Delivered(Delivery<'a>),
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Answer {
    Acked,
    Rejected(ConnectionError),
    /// None will come, since the session that it was sent in is over.
    Never,
}

/// A message that has arrived in full.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Delivery<'a> {
    pub(crate) topic: &'a [u8],
    /// The start of the payload, as far as a stamp can reach. The rest is not kept.
    pub(crate) head: &'a [u8],
    pub(crate) tail: Checksum,
    pub(crate) size: usize,
    pub(crate) reliable: bool,
    /// Its QoS, where the protocol says which is due.
    pub(crate) qos: Option<Qos>,
    /// Whether it is a stored copy, sent because of a new subscription.
    pub(crate) retained: bool,
    /// How many updates of its topic the server had, and passed over for this one.
    pub(crate) passed_over: u32,
    /// Where a server may pass over updates, what else its numbers show.
    pub(crate) numbering: Option<Numbering>,
}

/// What tells an update that was passed over from one that was lost.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Numbering {
    /// Whether it follows on from an earlier notification of the same subscription.
    pub(crate) is_continuous: bool,
    /// Whether the server had counted this update already when it sent the one before.
    pub(crate) is_repeated: bool,
    /// Notifications that are missing on this connection so far, of any topic.
    pub(crate) missing: u32,
    /// Updates before this one that a later delivery may yet report as passed over.
    pub(crate) undecided: u32,
}

/// Names a sent message, fully enough to make it again. The session hands it back with the answer.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct SentMessage {
    pub(crate) stamp: Stamp,
    pub(crate) due: Micros,
    /// By how many microseconds it left before that.
    pub(crate) early: u16,
    pub(crate) audience: u32,
    /// The position of its publication in the group.
    pub(crate) publication: u8,
}

impl SentMessage {
    /// What its latency counts from.
    pub(crate) fn since(&self) -> Micros {
        self.due - Micros::from(self.early)
    }
}

pub(crate) struct Message<'a> {
    pub(crate) topic: &'a str,
    /// In parts, so that none has to be copied twice.
    pub(crate) payload: [&'a [u8]; 3],
    pub(crate) sent: SentMessage,
    pub(crate) resend: Option<u16>,
}

impl Message<'_> {
    pub(crate) fn size(&self) -> usize {
        self.payload.iter().map(|part| part.len()).sum()
    }
}

/// Where a session puts what comes of handling a packet.
pub(crate) struct Effects<'a> {
    pub(crate) now: Micros,
    pub(crate) out: &'a mut SendBuffer,
    pub(crate) events: &'a mut dyn FnMut(Event<'_>),
}

/// One of a client's sockets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SocketRole {
    Primary,
    Secondary,
}

impl SocketRole {
    pub(crate) fn offer(
        self,
        session: &mut (impl Session + ?Sized),
        input: &[u8],
        Effects { now, out, events }: Effects<'_>,
    ) -> Result<usize, ConnectionError> {
        match self {
            Self::Primary => session.receive(input, now, out, events),
            Self::Secondary => session.receive_secondary(input, now, out, events),
        }
    }
}

/// Packets on their way to one connection. A loop has one, which all its sessions share in turn.
#[derive(Default)]
pub(crate) struct SendBuffer {
    bytes: Vec<u8>,
    /// Where each datagram ends.
    ends: Vec<usize>,
    secondary: Vec<u8>,
    starts_tls: bool,
    new_port: Option<NewPort>,
}

/// A wish for datagrams to come from a port that the server has not seen lately.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct NewPort {
    /// The position of the first datagram to go from it.
    pub(crate) first: usize,
    /// For how long no other client may get the old port.
    pub(crate) hold: Micros,
}

impl SendBuffer {
    /// Appends one whole packet of a stream.
    pub(crate) fn packet(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        write(&mut self.bytes);
    }

    pub(crate) fn role(&mut self, role: SocketRole) -> &mut Vec<u8> {
        match role {
            SocketRole::Primary => &mut self.bytes,
            SocketRole::Secondary => &mut self.secondary,
        }
    }

    pub(crate) fn datagram(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
        self.ends.push(self.bytes.len());
    }

    /// Has all of this turn's packets, and all later ones, go over TLS.
    pub(crate) fn start_tls(&mut self) {
        self.starts_tls = true;
    }

    pub(crate) fn starts_tls(&self) -> bool {
        self.starts_tls
    }

    /// Has the next datagram, and all later ones, go from a new port.
    pub(crate) fn take_new_port(&mut self, hold: Micros) {
        self.new_port = Some(NewPort { first: self.ends.len(), hold });
    }

    pub(crate) fn new_port(&self) -> Option<NewPort> {
        self.new_port
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn secondary(&self) -> &[u8] {
        &self.secondary
    }

    pub(crate) fn size(&self) -> usize {
        self.bytes.len() + self.secondary.len()
    }

    pub(crate) fn datagrams(&self) -> impl Iterator<Item = &[u8]> {
        let starts = std::iter::once(0).chain(self.ends.iter().copied());
        starts.zip(&self.ends).map(|(start, &end)| &self.bytes[start..end])
    }

    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
        self.secondary.clear();
        self.starts_tls = false;
        self.new_port = None;
    }
}

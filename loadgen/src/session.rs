//! What the event loop needs from a protocol.
//!
//! A session takes bytes and time, and gives packets and events. It has no socket and no clock,
//! so it works over any transport, and can be tested with none.

use throng_model::{Micros, Qos, Stamp};

use crate::access::Login;
use crate::cause::Cause;

/// A protocol, set up for the clients of one group.
pub(crate) trait Protocol {
    /// Begins the handshake of client `index`, which ends in [`Event::Ready`].
    fn open(&self, index: u64, login: &Login, now: Micros, out: &mut Outbox) -> Box<dyn Session>;
}

/// One client's conversation with the broker. An error ends the connection.
pub(crate) trait Session {
    /// Handles input, and gives the number of bytes that it used. On a stream the rest is offered
    /// again with what follows it; a datagram is offered once, whole.
    fn receive(
        &mut self,
        input: &[u8],
        now: Micros,
        out: &mut Outbox,
        events: &mut dyn FnMut(Event<'_>),
    ) -> Result<usize, Cause>;

    /// Whether the broker's flow control lets a message go now.
    fn has_room(&self, qos: Qos) -> bool;

    fn publish(
        &mut self,
        message: &Message<'_>,
        now: Micros,
        out: &mut Outbox,
    ) -> Result<(), Cause>;

    /// When [`Self::tick`] is next due: for pings, and for resends where the transport has none.
    fn deadline(&self) -> Option<Micros>;

    fn tick(&mut self, now: Micros, out: &mut Outbox) -> Result<(), Cause>;

    /// What the handshake is waiting for, to name in a time-out.
    fn awaited(&self) -> &'static str;

    /// Says goodbye. The session then sends nothing more, but still reports what arrives.
    fn close(&mut self, out: &mut Outbox);
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Event<'a> {
    /// Connected and subscribed.
    Ready,
    Acked(Ticket),
    Rejected(Ticket, Cause),
    /// A message has arrived in full. Only as much of its start as a stamp takes is kept.
    Delivered {
        head: &'a [u8],
    },
}

/// Names a sent message. The session hands it back with the broker's answer.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Ticket {
    pub(crate) due: Micros,
    pub(crate) audience: u32,
    pub(crate) step: u8,
}

/// A message to send. Its payload is the stamp and then the filler.
pub(crate) struct Message<'a> {
    pub(crate) topic: &'a str,
    pub(crate) qos: Qos,
    pub(crate) stamp: [u8; Stamp::SIZE],
    pub(crate) filler: &'a [u8],
    pub(crate) ticket: Ticket,
}

/// Packets on their way to one connection. A loop has one, which all its sessions share in turn.
#[derive(Default)]
pub(crate) struct Outbox {
    bytes: Vec<u8>,
}

impl Outbox {
    /// Appends one whole packet. Writing them one by one leaves a transport free to frame them.
    pub(crate) fn packet(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        write(&mut self.bytes);
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
    }
}

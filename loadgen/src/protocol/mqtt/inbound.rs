//! The receiving half of a session: messages that come in pieces, and the answers to them.

use std::collections::VecDeque;

use throng_model::Micros;

use super::decode::Incoming;
use super::encode::Reply;
use crate::protocol::session::Delivery;

/// A broker has this many packet ids, so one that has more open is at fault.
const MOST_OPEN: usize = u16::MAX as usize;

/// It exists only while it holds something.
#[derive(Default)]
pub(super) struct Inbound {
    pub(super) arriving: Option<Arriving>,
    /// The ids of QoS 2 deliveries whose PUBREL has not come.
    unreleased: VecDeque<u16>,
    /// Answers that a slow consumer has yet to give, with their times.
    delayed: VecDeque<(Micros, Reply, u16)>,
}

/// A message whose stamp has come, but not yet all of its payload.
pub(super) struct Arriving {
    pub(super) remaining: usize,
    topic: Vec<u8>,
    head: Vec<u8>,
    rest: Incoming<'static>,
}

impl Arriving {
    pub(super) fn new(incoming: Incoming<'_>, remaining: usize) -> Self {
        let Incoming { delivery, qos, id } = incoming;
        let rest = Incoming { delivery: Delivery { topic: &[], head: &[], ..delivery }, qos, id };
        Self { remaining, topic: delivery.topic.to_vec(), head: delivery.head.to_vec(), rest }
    }

    /// Takes what `input` has of the payload, and gives how much that is.
    pub(super) fn add(&mut self, input: &[u8]) -> usize {
        let piece = &input[..input.len().min(self.remaining)];
        self.rest.delivery.tail = self.rest.delivery.tail.extended(piece);
        self.remaining -= piece.len();
        piece.len()
    }

    pub(super) fn incoming(&self) -> Incoming<'_> {
        Incoming {
            delivery: Delivery { topic: &self.topic, head: &self.head, ..self.rest.delivery },
            ..self.rest
        }
    }
}

impl Inbound {
    pub(super) fn is_empty(&self) -> bool {
        self.arriving.is_none() && self.unreleased.is_empty() && self.delayed.is_empty()
    }

    pub(super) fn is_overrun(&self) -> bool {
        self.unreleased.len().max(self.delayed.len()) > MOST_OPEN
    }

    /// Whether a QoS 2 message is new. Until its release an id stands for one delivery, whatever
    /// the DUP flag says.
    pub(super) fn admit(&mut self, id: u16) -> bool {
        let is_new = !self.unreleased.contains(&id);
        self.unreleased.extend(is_new.then_some(id));
        is_new
    }

    pub(super) fn release(&mut self, id: u16) {
        if let Some(position) = self.unreleased.iter().position(|&held| held == id) {
            self.unreleased.remove(position);
        }
    }

    pub(super) fn delay(&mut self, until: Micros, reply: Reply, id: u16) {
        self.delayed.push_back((until, reply, id));
    }

    pub(super) fn next_reply_at(&self) -> Option<Micros> {
        self.delayed.front().map(|&(at, ..)| at)
    }

    pub(super) fn pop_reply(&mut self, now: Micros) -> Option<(Reply, u16)> {
        self.delayed.pop_front_if(|(at, ..)| *at <= now).map(|(_, reply, id)| (reply, id))
    }

    /// Keeps only what a resumed session needs.
    pub(super) fn lose_connection(&mut self) {
        (self.arriving, self.delayed) = (None, VecDeque::new());
    }
}

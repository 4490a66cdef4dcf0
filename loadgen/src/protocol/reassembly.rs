//! A message that comes in pieces. Only as much is kept as a stamp can reach.

use throng_model::Stamp;

use super::session::Delivery;
use crate::base::checksum::Checksum;

#[derive(Default)]
pub(super) struct Reassembly {
    pub(super) topic: Vec<u8>,
    head: Vec<u8>,
    tail: Checksum,
    pub(super) size: usize,
}

impl Reassembly {
    pub(super) fn new(topic: Vec<u8>) -> Self {
        Self { topic, ..Self::default() }
    }

    pub(super) fn add(&mut self, piece: &[u8]) {
        let (kept, rest) = piece.split_at(piece.len().min(Stamp::REACH - self.head.len()));
        self.head.extend_from_slice(kept);
        self.tail = self.tail.extended(rest);
        self.size = self.size.saturating_add(piece.len());
    }

    pub(super) fn delivery(&self, reliable: bool) -> Delivery<'_> {
        let &Self { ref topic, ref head, tail, size } = self;
        Delivery {
            topic,
            head,
            tail,
            size,
            reliable,
            qos: None,
            retained: false,
            passed_over: 0,
            numbering: None,
        }
    }
}

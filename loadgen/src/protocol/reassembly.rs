//! A message that comes in pieces. Only as much is kept as a stamp can reach.

use throng_model::Stamp;

use super::session::Delivery;

#[derive(Default)]
pub(super) struct Reassembly {
    pub(super) topic: Vec<u8>,
    head: Vec<u8>,
    pub(super) size: usize,
}

impl Reassembly {
    pub(super) fn new(topic: Vec<u8>) -> Self {
        Self { topic, ..Self::default() }
    }

    pub(super) fn add(&mut self, piece: &[u8]) {
        let room = Stamp::REACH - self.head.len();
        self.head.extend_from_slice(&piece[..piece.len().min(room)]);
        self.size = self.size.saturating_add(piece.len());
    }

    pub(super) fn delivery(&self, reliable: bool) -> Delivery<'_> {
        let Self { topic, head, size } = self;
        Delivery { topic, head, size: *size, reliable, retained: false, passed_over: 0 }
    }
}

//! An item's payload, read as it comes. Ours is in base64, and anybody else's is taken as its text.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use throng_model::Stamp;

use crate::protocol::reassembly::Reassembly;
use crate::protocol::session::Delivery;

/// Characters are decoded so many at a time, which is a whole number of groups of four.
const BATCH: usize = 1024;

#[derive(Default)]
pub(super) struct Payload {
    is_base64: bool,
    /// The start of a group of four characters.
    undecoded: Vec<u8>,
    bytes: Reassembly,
}

impl Payload {
    /// The most memory that one takes.
    pub(super) const WEIGHT: usize = size_of::<Self>() + Stamp::REACH;

    pub(super) fn expect_base64(&mut self) {
        self.is_base64 = true;
    }

    pub(super) fn add(&mut self, text: &[u8]) {
        if !self.is_base64 {
            return self.bytes.add(text);
        }
        let mut characters = std::mem::take(&mut self.undecoded);
        // A server may wrap the lines.
        characters.extend(text.iter().filter(|character| !character.is_ascii_whitespace()));
        let (whole, rest) = characters.split_at(characters.len() / 4 * 4);
        let mut decoded = [0; BATCH];
        for batch in whole.chunks(BATCH) {
            // What is not base64 stays as it is, so that the payload shows as changed.
            let size = BASE64.decode_slice(batch, &mut decoded);
            self.bytes.add(size.map_or(batch, |size| &decoded[..size]));
        }
        self.undecoded = rest.into();
    }

    /// With no topic. Characters that are left over count as bytes, since none should be.
    pub(super) fn delivery(&self) -> Delivery<'_> {
        let delivery = self.bytes.delivery(false);
        let tail = delivery.tail.extended(&self.undecoded);
        Delivery { tail, size: delivery.size.saturating_add(self.undecoded.len()), ..delivery }
    }
}

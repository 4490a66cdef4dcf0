//! What the message ids of a server's notifications tell: which are repeated, and which are missing.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use coap_lite::Packet;
use rustc_hash::FxBuildHasher;

/// A server repeats a notification only until it is acknowledged, so few come in between.
const REMEMBERED: usize = 32;

#[derive(Default)]
pub(super) struct Notifications {
    /// Digests. An id alone would not do: a server with one counter for all soon comes round to it.
    recent: VecDeque<u32>,
    highest: Option<u16>,
    /// Confirmable ones are repeated until they arrive, so holes among those mean nothing.
    any_unconfirmed: bool,
    /// Ids that were left out, and that no missing update has accounted for yet.
    holes: u32,
    /// All that were left out and have not come since.
    missing: u32,
}

impl Notifications {
    /// Gives whether it is new.
    pub(super) fn admit(&mut self, packet: &Packet, confirmable: bool) -> bool {
        let id = packet.header.message_id;
        let content = FxBuildHasher.hash_one((packet.get_token(), &packet.payload));
        let digest = u32::from(id) << 16 | u32::from(content as u16);
        if self.recent.contains(&digest) {
            return false;
        }
        if self.recent.len() == REMEMBERED {
            self.recent.pop_front();
        }
        self.recent.push_back(digest);
        self.any_unconfirmed |= !confirmable;
        match self.highest.map_or(1, |highest| id.wrapping_sub(highest).cast_signed()) {
            ahead @ 1.. => {
                let holes = if self.any_unconfirmed { ahead as u32 - 1 } else { 0 };
                (self.holes, self.highest) = (self.holes.saturating_add(holes), Some(id));
                self.missing = self.missing.saturating_add(holes);
            }
            _ => {
                self.holes = self.holes.saturating_sub(1);
                self.missing = self.missing.saturating_sub(1);
            }
        }
        true
    }

    pub(super) fn missing(&self) -> u32 {
        self.missing
    }

    pub(super) fn may_prove_reliable(&self) -> bool {
        !self.any_unconfirmed
    }

    /// Whether the server has shown that it repeats every notification until it arrives. One
    /// confirmable notification does not, since every server sends one now and then.
    pub(super) fn are_reliable(&self) -> bool {
        self.recent.len() > 1 && !self.any_unconfirmed
    }

    /// Of `unseen` updates, those that the server never sent. The others were lost on the way.
    /// Before the first notification there are no ids to tell by.
    pub(super) fn never_sent(&mut self, unseen: u32) -> Option<u32> {
        let lost = unseen.min(self.holes);
        self.holes -= lost;
        (self.recent.len() > 1).then_some(unseen - lost)
    }
}

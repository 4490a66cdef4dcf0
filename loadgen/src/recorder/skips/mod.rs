//! Decides how many of the updates that a subscriber did not get were passed over by the server.
//!
//! The server's count and the stamps' gap need not agree at each delivery. A server may number a
//! notification when it sends it, so that the number runs ahead of the value, and a later gap is
//! explained by an earlier count. Or it may count more than this run's updates.

use rustc_hash::FxHashMap;
use throng_model::Micros;

use super::receipts::Pair;
use crate::protocol::session::Numbering;

/// A delivery from a server that may pass over updates.
#[derive(Clone, Copy)]
pub(super) struct Update {
    pub(super) passed_over: u32,
    pub(super) numbering: Numbering,
    /// How many of its stream's messages were left out before it, if the topic has no others.
    pub(super) gap: Option<u32>,
    /// Whether its stream's messages are acknowledged, and so cannot go astray unnoticed.
    pub(super) is_acknowledged: bool,
    pub(super) sent_at: Micros,
    pub(super) arrived_at: Micros,
}

#[derive(Clone, Copy, Default)]
struct Balance {
    /// Updates that the server has counted, and the stamps have yet to show. Below 0 if a number
    /// has stood for more updates than it counted.
    ahead: i64,
    /// Of the gaps so far, what the server's count may yet explain.
    undecided: u32,
    at: Micros,
}

#[derive(Default)]
pub(super) struct Skips {
    /// Only those that are not even.
    balances: FxHashMap<Pair, Balance>,
    /// By slot, the missing notifications that a gap has been put down to.
    charged: FxHashMap<u32, u32>,
}

impl Skips {
    /// Whether there is nothing to weigh, as for most deliveries.
    pub(super) fn is_plain(&self, pair: Pair, passed_over: u32, numbering: Numbering) -> bool {
        (passed_over, numbering.missing, numbering.undecided) == (0, 0, 0)
            && !numbering.is_repeated
            && !self.balances.contains_key(&pair)
            && !self.charged.contains_key(&pair.slot)
    }

    /// Gives how many updates were passed over.
    pub(super) fn note(&mut self, pair: Pair, update: Update) -> u32 {
        let Update { numbering, passed_over, .. } = update;
        let before = self.balances.remove(&pair).filter(|_| numbering.is_continuous);
        let Balance { ahead, undecided, at } = before.unwrap_or_default();
        let gap = update.gap.unwrap_or(u32::MAX);
        // A count that ran ahead as far as this message cannot have come before it was sent.
        let overcounts = !numbering.is_repeated && ahead > gap.into() && update.sent_at > at;
        let counted = if overcounts { 0 } else { ahead } + i64::from(passed_over)
            - i64::from(numbering.is_repeated);
        let lost = self.charge(pair.slot, numbering.missing, update.gap.unwrap_or(0));
        let open = (gap - lost).saturating_add(undecided);
        let is_believed = update.is_acknowledged || !overcounts;
        let skipped = if is_believed { counted.clamp(0, open.into()) as u32 } else { 0 };
        let left = counted - i64::from(skipped);
        let after = Balance {
            // What is left may be the count of the very updates that were lost.
            ahead: if lost > 0 { left.min(0) } else { left },
            undecided: (open - skipped).min(numbering.undecided),
            at: update.arrived_at,
        };
        if after.ahead != 0 || after.undecided > 0 {
            self.balances.insert(pair, after);
        }
        skipped
    }

    /// How much of a gap is put down to missing notifications. They come first, whatever is counted.
    fn charge(&mut self, slot: u32, missing: u32, gap: u32) -> u32 {
        let charged = self.charged.remove(&slot).unwrap_or(0).min(missing);
        let lost = gap.min(missing - charged);
        if charged + lost > 0 {
            self.charged.insert(slot, charged + lost);
        }
        lost
    }
}

#[cfg(test)]
mod tests;

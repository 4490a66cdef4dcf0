//! Tells a first delivery from a repeated one.
//!
//! It keeps a few bytes for each stream that a subscriber hears, and the gaps in it. Memory
//! therefore does not grow with the number of messages.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::ops::Range;

use rustc_hash::FxHashMap;
use throng_model::Qos;

/// A message that comes after this many later gaps in its stream counts as lost and duplicated.
const GAPS_PER_STREAM: usize = 4096;

/// One stream as one subscriber hears it in one step.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Pair {
    pub(super) slot: u32,
    pub(super) stream: u32,
    pub(super) step: u8,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Receipt {
    First {
        reliable: bool,
        in_order: bool,
    },
    /// A further copy, which a further matching filter accounts for.
    Overlap,
    Duplicate,
    /// None of the subscriber's filters asks for it.
    Unwanted,
}

#[derive(Clone, Copy)]
struct Heard {
    /// One past the highest sequence number.
    next: u32,
    /// How many of the subscriber's filters match.
    copies: u8,
    reliable: bool,
}

/// The first copy of each message is tracked in layer 0, the second in layer 1, and so on.
type Layer = (Pair, u8);

#[derive(Default)]
pub(super) struct Receipts {
    heard: FxHashMap<Layer, Heard>,
    gaps: FxHashMap<Layer, VecDeque<Range<u32>>>,
    missing: u64,
}

impl Receipts {
    /// Messages that were passed over by later ones, and have not come since.
    pub(super) fn missing(&self) -> u64 {
        self.missing
    }

    /// `copies` gives the QoS of each matching filter. It is asked once for a wanted stream.
    pub(super) fn note(
        &mut self,
        pair: Pair,
        sequence: u32,
        copies: impl FnOnce() -> Vec<Qos>,
    ) -> Receipt {
        let first = match self.heard.entry((pair, 0)) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let copies = copies();
                let Some(&best) = copies.iter().max() else { return Receipt::Unwanted };
                entry.insert(Heard {
                    next: 0,
                    copies: copies.len() as u8,
                    reliable: best != Qos::AtMostOnce,
                })
            }
        };
        let Heard { next, copies, reliable } = *first;
        if sequence == next {
            first.next = next.saturating_add(1);
            return Receipt::First { reliable, in_order: true };
        }
        match (0..copies).find(|&layer| self.admit((pair, layer), sequence)) {
            Some(0) => {
                let in_order = sequence > next;
                if in_order {
                    self.missing += u64::from(sequence - next);
                } else {
                    self.missing -= 1;
                }
                Receipt::First { reliable, in_order }
            }
            Some(_) => Receipt::Overlap,
            None => Receipt::Duplicate,
        }
    }

    /// Whether the number is new to the layer.
    fn admit(&mut self, layer: Layer, sequence: u32) -> bool {
        let heard =
            self.heard.entry(layer).or_insert(Heard { next: 0, copies: 0, reliable: false });
        if sequence >= heard.next {
            if sequence > heard.next {
                let gaps = self.gaps.entry(layer).or_default();
                gaps.push_back(heard.next..sequence);
                gaps.drain(..gaps.len().saturating_sub(GAPS_PER_STREAM));
            }
            heard.next = sequence.saturating_add(1);
            return true;
        }
        let Some(gaps) = self.gaps.get_mut(&layer) else { return false };
        let position = gaps.partition_point(|gap| gap.end <= sequence);
        let Some(gap) = gaps.get(position).filter(|gap| gap.contains(&sequence)).cloned() else {
            return false;
        };
        gaps.remove(position);
        for rest in [sequence + 1..gap.end, gap.start..sequence] {
            if !rest.is_empty() {
                gaps.insert(position, rest);
            }
        }
        if gaps.is_empty() {
            self.gaps.remove(&layer);
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    const PAIR: Pair = Pair { slot: 0, stream: 0, step: 0 };

    #[test]
    fn a_stream_that_no_filter_asks_for_is_not_remembered() {
        let mut receipts = Receipts::default();
        assert_eq!(receipts.note(PAIR, 0, Vec::new), Receipt::Unwanted);
        assert!(receipts.heard.is_empty());
    }

    #[test]
    fn steady_loss_takes_bounded_memory() {
        let mut receipts = Receipts::default();
        for sequence in 0..50_000 {
            receipts.note(PAIR, sequence * 2 + 1, || vec![Qos::AtMostOnce]);
        }
        assert_eq!(receipts.missing(), 50_000);
        assert_eq!(receipts.gaps[&(PAIR, 0)].len(), GAPS_PER_STREAM);
    }

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn receipts_agree_with_a_list_of_everything_seen(
            sequences in prop::collection::vec(0..24_u32, 0..90), filters in 1..4_usize,
        ) {
            let mut receipts = Receipts::default();
            let mut seen: BTreeMap<u32, usize> = BTreeMap::new();
            for sequence in sequences {
                let in_order = seen.keys().all(|&earlier| earlier < sequence);
                let times = seen.entry(sequence).or_default();
                *times += 1;
                let expected = match *times {
                    1 => Receipt::First { reliable: true, in_order },
                    times if times <= filters => Receipt::Overlap,
                    _ => Receipt::Duplicate,
                };
                prop_assert_eq!(receipts.note(PAIR, sequence, || vec![Qos::AtLeastOnce; filters]), expected);
                let highest = *seen.keys().last().unwrap();
                prop_assert_eq!(receipts.missing(), u64::from(highest) + 1 - seen.len() as u64);
            }
        }
    }
}

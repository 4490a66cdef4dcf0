//! Tells a first delivery from a repeated one.
//!
//! It keeps a few bytes for each stream that a subscriber hears, and the latest gaps in it.
//! Memory therefore does not grow with the number of messages.

use std::collections::VecDeque;
use std::ops::Range;

use rustc_hash::FxHashMap;
use throng_model::Reach;

/// A message that comes after this many later gaps in its stream counts as lost and duplicated.
const GAPS_PER_STREAM: usize = 4096;
/// Fewer where gaps are the rule, and every stream would come to hold them all.
const GAPS_PER_SPARSE_STREAM: usize = 64;

/// One stream as one subscriber hears it in one step.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Pair {
    pub(super) slot: u32,
    pub(super) stream: u32,
    pub(super) step: u8,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Arrival {
    pub(super) sequence: u32,
    pub(super) reach: Reach,
    /// Whether the stream also has messages that are not for this subscriber.
    pub(super) sparse: bool,
    /// See [`super::absences::Absence::epoch`].
    pub(super) epoch: u16,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Receipt {
    First {
        in_order: bool,
        was_excused: bool,
    },
    /// A further copy, which a further matching filter accounts for.
    Overlap,
    Duplicate,
}

#[derive(Clone, Copy, Default)]
struct Heard {
    /// One past the highest sequence number.
    next: u32,
    epoch: u16,
}

#[derive(Clone)]
struct Gap {
    numbers: Range<u32>,
    /// An absence excuses the numbers below these, at QoS 0 and above.
    first_owed: [u32; 2],
}

/// The first copy of each message is tracked in layer 0, the second in layer 1, and so on.
type Layer = (Pair, u8);

#[derive(Default)]
pub(super) struct Receipts {
    heard: FxHashMap<Layer, Heard>,
    gaps: FxHashMap<Layer, VecDeque<Gap>>,
    missing: u64,
}

impl Receipts {
    /// Messages that were owed, were passed over by later ones, and have not come since.
    pub(super) fn missing(&self) -> u64 {
        self.missing
    }

    /// The next number of a stream, and the epoch in which it was last heard.
    pub(super) fn position(&self, pair: Pair) -> (u32, u16) {
        let Heard { next, epoch } = self.heard.get(&(pair, 0)).copied().unwrap_or_default();
        (next, epoch)
    }

    /// `excuse` gets a new gap and the epoch before it. It gives the first numbers that are owed,
    /// if an absence explains any.
    pub(super) fn note(
        &mut self,
        pair: Pair,
        arrival: Arrival,
        excuse: impl FnOnce(Range<u32>, u16) -> Option<[u32; 2]>,
    ) -> Receipt {
        let Arrival { sequence, reach, sparse, .. } = arrival;
        let class = usize::from(reach.reliable);
        if let Some(Heard { next, epoch }) = self.advance((pair, 0), arrival) {
            if sequence > next {
                let first_owed = excuse(next..sequence, epoch).unwrap_or([next; 2]);
                self.missing += if sparse { 0 } else { u64::from(sequence - first_owed[class]) };
                self.open_gap((pair, 0), Gap { numbers: next..sequence, first_owed }, sparse);
            }
            return Receipt::First { in_order: true, was_excused: false };
        }
        if let Some(gap) = self.fill((pair, 0), sequence) {
            let was_excused = sequence < gap.first_owed[class];
            self.missing -= u64::from(!sparse && !was_excused);
            return Receipt::First { in_order: false, was_excused };
        }
        for layer in (1..reach.subscriptions.count_ones() as u8).map(|layer| (pair, layer)) {
            if let Some(Heard { next, .. }) = self.advance(layer, arrival) {
                self.open_gap(
                    layer,
                    Gap { numbers: next..sequence, first_owed: [next; 2] },
                    sparse,
                );
                return Receipt::Overlap;
            }
            if self.fill(layer, sequence).is_some() {
                return Receipt::Overlap;
            }
        }
        Receipt::Duplicate
    }

    /// If the number is the highest yet, moves the layer on and gives where it was.
    fn advance(&mut self, layer: Layer, arrival: Arrival) -> Option<Heard> {
        let heard = self.heard.entry(layer).or_default();
        let now = Heard { next: arrival.sequence.saturating_add(1), epoch: arrival.epoch };
        (arrival.sequence >= heard.next).then(|| std::mem::replace(heard, now))
    }

    fn open_gap(&mut self, layer: Layer, gap: Gap, sparse: bool) {
        if !gap.numbers.is_empty() {
            let gaps = self.gaps.entry(layer).or_default();
            let room = if sparse { GAPS_PER_SPARSE_STREAM } else { GAPS_PER_STREAM };
            gaps.drain(..(gaps.len() + 1).saturating_sub(room));
            gaps.push_back(gap);
        }
    }

    /// Takes a number out of the gap that it is in, if any.
    fn fill(&mut self, layer: Layer, sequence: u32) -> Option<Gap> {
        let gaps = self.gaps.get_mut(&layer)?;
        let position = gaps.partition_point(|gap| gap.numbers.end <= sequence);
        gaps.get(position).filter(|gap| gap.numbers.contains(&sequence))?;
        let gap = gaps.remove(position)?;
        for numbers in [sequence + 1..gap.numbers.end, gap.numbers.start..sequence] {
            if !numbers.is_empty() {
                gaps.insert(position, Gap { numbers, ..gap });
            }
        }
        if gaps.is_empty() {
            self.gaps.remove(&layer);
        }
        Some(gap)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    const PAIR: Pair = Pair { slot: 0, stream: 0, step: 0 };

    fn arrival(sequence: u32, filters: usize) -> Arrival {
        let reach = Reach { subscriptions: (1 << filters) - 1, reliable: true, shared: false };
        Arrival { sequence, reach, sparse: false, epoch: 0 }
    }

    #[test]
    fn steady_loss_takes_bounded_memory() {
        let mut receipts = Receipts::default();
        for sequence in 0..50_000 {
            receipts.note(PAIR, arrival(sequence * 2 + 1, 1), |_, _| None);
        }
        assert_eq!(receipts.missing(), 50_000);
        assert_eq!(receipts.gaps[&(PAIR, 0)].len(), GAPS_PER_STREAM);
    }

    #[test]
    fn an_excused_message_that_comes_after_all_says_so() {
        let mut receipts = Receipts::default();
        receipts.note(PAIR, arrival(10, 1), |_, _| Some([10, 7]));
        assert_eq!(receipts.missing(), 3);
        let late = [6, 7].map(|sequence| receipts.note(PAIR, arrival(sequence, 1), |_, _| None));
        assert_eq!(
            late,
            [true, false].map(|was_excused| Receipt::First { in_order: false, was_excused })
        );
        assert_eq!(receipts.missing(), 2);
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
                    1 => Receipt::First { in_order, was_excused: false },
                    times if times <= filters => Receipt::Overlap,
                    _ => Receipt::Duplicate,
                };
                prop_assert_eq!(receipts.note(PAIR, arrival(sequence, filters), |_, _| None), expected);
                let highest = *seen.keys().last().unwrap();
                prop_assert_eq!(receipts.missing(), u64::from(highest) + 1 - seen.len() as u64);
            }
        }
    }
}

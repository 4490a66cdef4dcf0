//! Tells a first delivery from a repeated one.
//!
//! It keeps a few bytes for each stream that a subscriber hears, and the latest gaps in it.
//! Memory therefore does not grow with the number of messages.

use std::collections::VecDeque;
use std::ops::Range;

use rustc_hash::FxHashMap;
use throng_model::SubscriptionMatch;

use super::by_slot::BySlot;

/// A message that comes after this many later gaps in its stream cannot be told from a duplicate.
const GAPS_PER_STREAM: usize = 4096;
/// Fewer where gaps are the rule, and every stream would come to hold them all.
const GAPS_PER_SPARSE_STREAM: usize = 64;
/// A gap in a sparse stream is kept unseen if it is longer than this, since looking takes time.
const LONGEST_EXAMINED_GAP: usize = 64;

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
    pub(super) matched: SubscriptionMatch,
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
    /// A duplicate, or else so late that its gap has been forgotten.
    Unsure,
}

/// What became of one delivery.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    Received,
    /// The subscriber was away for it.
    Excused,
    Missing,
    /// It may have been in a gap that had to make room.
    Forgotten,
}

#[derive(Clone, Copy, Default)]
struct Position {
    /// One past the highest sequence number.
    next: u32,
    epoch: u16,
}

#[derive(Clone)]
pub(super) struct Gap {
    pub(super) numbers: Range<u32>,
    /// An absence excuses the numbers below these, at QoS 0 and above.
    pub(super) first_owed: [u32; 2],
}

impl Gap {
    pub(super) fn owed(numbers: Range<u32>) -> Self {
        Self { first_owed: [numbers.start; 2], numbers }
    }
}

#[derive(Default)]
struct Gaps {
    open: VecDeque<Gap>,
    /// Where the last gap that had to make room ended.
    forgotten_until: u32,
}

/// The first copy of each message is tracked in layer 0, the second in layer 1, and so on.
type Layer = (Pair, u8);

#[derive(Default)]
pub(super) struct Receipts {
    /// By stream, step and layer.
    positions: BySlot<(u32, u8, u8), Position>,
    gaps: FxHashMap<Layer, Gaps>,
    missing: u64,
}

impl Receipts {
    /// Messages that were owed, were passed over by later ones, and have not come since.
    pub(super) fn missing(&self) -> u64 {
        self.missing
    }

    /// The next number of a stream, and the epoch in which it was last heard.
    pub(super) fn position(&self, pair: Pair) -> (u32, u16) {
        let Position { next, epoch } =
            self.positions.get(pair.slot, (pair.stream, pair.step, 0)).copied().unwrap_or_default();
        (next, epoch)
    }

    /// Those that have had a delivery.
    pub(super) fn pairs(&self) -> impl Iterator<Item = Pair> {
        let firsts = self.positions.iter().filter(|&(_, (.., layer), _)| layer == 0);
        firsts.map(|(slot, (stream, step, _), _)| Pair { slot, stream, step })
    }

    /// Of a message that was for the subscriber.
    pub(super) fn fate(&self, pair: Pair, sequence: u32, reliable: bool) -> Fate {
        if sequence >= self.position(pair).0 {
            return Fate::Missing;
        }
        let Some(Gaps { open, forgotten_until }) = self.gaps.get(&(pair, 0)) else {
            return Fate::Received;
        };
        let next_gap = open.get(open.partition_point(|gap| gap.numbers.end <= sequence));
        match next_gap.filter(|gap| gap.numbers.contains(&sequence)) {
            Some(gap) if sequence < gap.first_owed[usize::from(reliable)] => Fate::Excused,
            Some(_) => Fate::Missing,
            None if sequence < *forgotten_until => Fate::Forgotten,
            None => Fate::Received,
        }
    }

    /// `is_ours` says whether a number of a sparse stream is for this subscriber. `excuse` gets a
    /// new gap and the epoch before it, and gives its parts if an absence explains any.
    pub(super) fn note(
        &mut self,
        pair: Pair,
        arrival: Arrival,
        is_ours: impl Fn(u32) -> bool,
        excuse: impl FnOnce(Range<u32>, u16) -> Option<Vec<Gap>>,
    ) -> Receipt {
        let Arrival { sequence, matched, sparse, .. } = arrival;
        let class = usize::from(matched.reliable);
        // How many gaps the stream may hold with this one, if it needs keeping at all.
        let room = |mut gap: Range<u32>| match gap.len() {
            0 => None,
            _ if !sparse => Some(GAPS_PER_STREAM),
            1..=LONGEST_EXAMINED_GAP => gap.any(&is_ours).then_some(GAPS_PER_STREAM),
            _ => Some(GAPS_PER_SPARSE_STREAM),
        };
        if let Some(Position { next, epoch }) = self.advance((pair, 0), arrival) {
            if let Some(room) = room(next..sequence) {
                let whole = || vec![Gap::owed(next..sequence)];
                for gap in excuse(next..sequence, epoch).unwrap_or_else(whole) {
                    let owed = gap.numbers.end - gap.first_owed[class];
                    self.missing += if sparse { 0 } else { u64::from(owed) };
                    self.open_gap((pair, 0), gap, room);
                }
            }
            return Receipt::First { in_order: true, was_excused: false };
        }
        if let Some(gap) = self.fill((pair, 0), sequence) {
            let was_excused = sequence < gap.first_owed[class];
            self.missing -= u64::from(!sparse && !was_excused);
            return Receipt::First { in_order: false, was_excused };
        }
        for layer in (1..matched.subscriptions.count_ones() as u8).map(|layer| (pair, layer)) {
            if let Some(Position { next, .. }) = self.advance(layer, arrival) {
                if let Some(room) = room(next..sequence) {
                    self.open_gap(layer, Gap::owed(next..sequence), room);
                }
                return Receipt::Overlap;
            }
            if self.fill(layer, sequence).is_some() {
                return Receipt::Overlap;
            }
        }
        match self.gaps.get(&(pair, 0)) {
            Some(gaps) if sequence < gaps.forgotten_until => Receipt::Unsure,
            _ => Receipt::Duplicate,
        }
    }

    /// If the number is the highest yet, moves the layer on and gives where it was.
    fn advance(&mut self, (pair, layer): Layer, arrival: Arrival) -> Option<Position> {
        let positions = self.positions.get_or_make(
            pair.slot,
            (pair.stream, pair.step, layer),
            Position::default,
        );
        let now = Position { next: arrival.sequence.saturating_add(1), epoch: arrival.epoch };
        (arrival.sequence >= positions.next).then(|| std::mem::replace(positions, now))
    }

    fn open_gap(&mut self, layer: Layer, gap: Gap, room: usize) {
        let Gaps { open, forgotten_until } = self.gaps.entry(layer).or_default();
        if let Some(last) = open.drain(..(open.len() + 1).saturating_sub(room)).next_back() {
            *forgotten_until = last.numbers.end;
        }
        open.push_back(gap);
    }

    /// Takes a number out of the gap that it is in, if any.
    fn fill(&mut self, layer: Layer, sequence: u32) -> Option<Gap> {
        let Gaps { open: gaps, forgotten_until } = self.gaps.get_mut(&layer)?;
        let position = gaps.partition_point(|gap| gap.numbers.end <= sequence);
        gaps.get(position).filter(|gap| gap.numbers.contains(&sequence))?;
        let gap = gaps.remove(position)?;
        for numbers in [sequence + 1..gap.numbers.end, gap.numbers.start..sequence] {
            if !numbers.is_empty() {
                gaps.insert(position, Gap { numbers, ..gap });
            }
        }
        if gaps.is_empty() && *forgotten_until == 0 {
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
        let matched =
            SubscriptionMatch { subscriptions: (1 << filters) - 1, reliable: true, shared: false };
        Arrival { sequence, matched, sparse: false, epoch: 0 }
    }

    fn note(receipts: &mut Receipts, arrival: Arrival) -> Receipt {
        receipts.note(PAIR, arrival, |_| true, |_, _| None)
    }

    #[test]
    fn steady_loss_takes_bounded_memory() {
        let mut receipts = Receipts::default();
        for sequence in 0..50_000 {
            note(&mut receipts, arrival(sequence * 2 + 1, 1));
        }
        assert_eq!(receipts.missing(), 50_000);
        assert_eq!(receipts.gaps[&(PAIR, 0)].open.len(), GAPS_PER_STREAM);
        assert_eq!(note(&mut receipts, arrival(0, 1)), Receipt::Unsure);
        assert_eq!(note(&mut receipts, arrival(99_999, 1)), Receipt::Duplicate);
    }

    #[test]
    fn others_messages_in_a_sparse_stream_do_not_crowd_out_a_late_one() {
        let mut receipts = Receipts::default();
        let mut note = |sequence| {
            let arrival = Arrival { sparse: true, ..arrival(sequence, 1) };
            receipts.note(PAIR, arrival, |sequence| sequence % 3 == 0, |_, _| None)
        };
        (1..10_000).for_each(|nth| _ = note(nth * 3));
        assert_eq!(note(0), Receipt::First { in_order: false, was_excused: false });
    }

    #[test]
    fn an_excused_message_that_comes_after_all_says_so() {
        let mut receipts = Receipts::default();
        let parts = vec![Gap { numbers: 0..10, first_owed: [10, 7] }];
        receipts.note(PAIR, arrival(10, 1), |_| true, |_, _| Some(parts));
        assert_eq!(receipts.missing(), 3);
        let late = [6, 7].map(|sequence| note(&mut receipts, arrival(sequence, 1)));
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
                prop_assert_eq!(note(&mut receipts, arrival(sequence, filters)), expected);
                let highest = *seen.keys().last().unwrap();
                prop_assert_eq!(receipts.missing(), u64::from(highest) + 1 - seen.len() as u64);
            }
        }
    }
}

//! Compares two sets of messages that no one worker holds, in fixed memory.
//!
//! The members of a shared subscription are on different workers, so none of them can tell that
//! another has had the same message. Publishers therefore add each message to an invertible Bloom
//! lookup table, and members take it out of theirs. In the sum of all the tables everything that
//! was delivered once cancels, and what is left can be listed.

use std::collections::BTreeMap;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde::{Deserialize, Serialize};

use crate::base::rng::mix;
use crate::base::stamp::MessageId;

const TABLES: usize = 4;
/// With these, about 6,000 messages that differ can be listed.
const CELLS_PER_TABLE: usize = 2048;
/// Leaves room in 64 bits for a key times its count.
const KEY_BITS: u32 = 48;

/// A count, a sum of keys, and a sum of their hashes.
type Cell = [i64; 3];

const ALL_BYTES: usize = TABLES * CELLS_PER_TABLE * size_of::<Cell>();
const PLACED_CELL_BYTES: usize = size_of::<u16>() + size_of::<Cell>();

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Sketch(Vec<Cell>);

/// The deliveries beyond the first of each message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Surplus {
    pub(crate) deliveries: u64,
    /// If not, too many messages differed, and there were at least this many.
    pub(crate) exact: bool,
    /// How many deliveries did not come, by the message's key.
    lost: BTreeMap<u64, u64>,
}

impl Surplus {
    /// How many deliveries of a message did not come.
    pub(crate) fn lost_of(&self, id: MessageId) -> u64 {
        self.lost.get(&key_of(id)).copied().unwrap_or(0)
    }
}

fn key_of(id: MessageId) -> u64 {
    mix(id.key()) >> (u64::BITS - KEY_BITS)
}

impl Default for Sketch {
    fn default() -> Self {
        Self(vec![[0; 3]; TABLES * CELLS_PER_TABLE])
    }
}

impl MessageId {
    /// What stands in a [`Sketch`] for the copy that one of a group's shares is due. With one id
    /// for all, a duplicate in one share would make up for a loss in another.
    #[doc(hidden)]
    pub fn for_share(self, share: u32) -> Self {
        let key = self.key() ^ mix(share.into());
        Self { stream: (key >> 32) as u32, sequence: key as u32, ..self }
    }
}

impl Sketch {
    pub fn sent(&mut self, id: MessageId) {
        self.add(key_of(id), 1);
    }

    /// It was delivered, or is owed no more.
    pub fn remove(&mut self, id: MessageId) {
        self.add(key_of(id), -1);
    }

    fn add(&mut self, key: u64, times: i64) {
        let share =
            [1, key.cast_signed(), mix(key).cast_signed()].map(|part| part.wrapping_mul(times));
        cells_of(key).for_each(|position| add_cell(&mut self.0[position], &share));
    }

    pub fn merge(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(ours, theirs)| add_cell(ours, theirs));
    }

    pub(crate) fn surplus(mut self) -> Surplus {
        let (mut deliveries, mut lost) = (0, BTreeMap::new());
        let mut candidates: Vec<usize> = (0..self.0.len()).collect();
        // Each key that is taken out empties a cell for good, which bounds the work.
        let mut budget = self.0.len();
        while let Some(position) = candidates.pop().filter(|_| budget > 0) {
            if let Some((key, times)) = lone_key(self.0[position]) {
                deliveries += times.min(0).unsigned_abs();
                lost.extend((times > 0).then_some((key, times.unsigned_abs())));
                self.add(key, times.wrapping_neg());
                candidates.extend(cells_of(key));
                budget -= 1;
            }
        }
        let least_left =
            |table: &[Cell]| table.iter().map(|[count, ..]| count.min(&0).unsigned_abs()).sum();
        deliveries += self.0.chunks(CELLS_PER_TABLE).map(least_left).max().unwrap_or(0_u64);
        Surplus { deliveries, exact: self.0.iter().all(|cell| *cell == [0; 3]), lost }
    }
}

fn cells_of(key: u64) -> impl Iterator<Item = usize> {
    let bits = CELLS_PER_TABLE.ilog2() as usize;
    (0..TABLES).map(move |table| {
        table * CELLS_PER_TABLE + (key >> (table * bits)) as usize % CELLS_PER_TABLE
    })
}

fn add_cell(cell: &mut Cell, other: &Cell) {
    cell.iter_mut().zip(other).for_each(|(part, other)| *part = part.wrapping_add(*other));
}

/// The key that a cell holds, and how often, if it holds no other.
fn lone_key([count, keys, hashes]: Cell) -> Option<(u64, i64)> {
    let key = keys.checked_div(count)?.cast_unsigned();
    (mix(key).cast_signed().wrapping_mul(count) == hashes).then_some((key, count))
}

/// All cells in order or, where that is shorter, only those in use, each after its position.
impl From<Sketch> for String {
    fn from(sketch: Sketch) -> Self {
        let used = || (0_u16..).zip(&sketch.0).filter(|(_, cell)| **cell != [0; 3]);
        let bytes_of = |cell: &Cell| cell.map(i64::to_le_bytes).into_iter().flatten();
        BASE64.encode::<Vec<u8>>(if used().count() * PLACED_CELL_BYTES < ALL_BYTES {
            used()
                .flat_map(|(at, cell)| at.to_le_bytes().into_iter().chain(bytes_of(cell)))
                .collect()
        } else {
            sketch.0.iter().flat_map(bytes_of).collect()
        })
    }
}

impl TryFrom<String> for Sketch {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        const WRONG_SIZE: &str = "a sketch has the wrong size";
        let bytes = BASE64.decode(text).map_err(|_| "a sketch is not base64")?;
        let cell_of = |bytes: &[u8]| -> Cell {
            std::array::from_fn(|part| i64::from_le_bytes(bytes.as_chunks().0[part]))
        };
        if bytes.len() == ALL_BYTES {
            return Ok(Self(bytes.chunks(size_of::<Cell>()).map(cell_of).collect()));
        }
        let (placed, []) = bytes.as_chunks::<PLACED_CELL_BYTES>() else { return Err(WRONG_SIZE) };
        let mut sketch = Self::default();
        for [low, high, cell @ ..] in placed {
            let position = usize::from(u16::from_le_bytes([*low, *high]));
            *sketch.0.get_mut(position).ok_or(WRONG_SIZE)? = cell_of(cell);
        }
        Ok(sketch)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sends 50,000 messages, and has two members take turns at the `copies` of each.
    fn surplus(copies: impl Fn(u32) -> u32) -> Surplus {
        let (mut sent, mut members) = (Sketch::default(), [Sketch::default(), Sketch::default()]);
        for number in 0..50_000 {
            let id = MessageId { step: 1, stream: number % 70, sequence: number / 70 };
            sent.sent(id);
            (0..copies(number)).for_each(|copy| members[(number + copy) as usize % 2].remove(id));
        }
        for member in members {
            sent.merge(&String::from(member).try_into().unwrap());
        }
        sent.surplus()
    }

    #[test]
    fn copies_on_different_members_are_found_even_if_as_many_were_lost() {
        assert_eq!(surplus(|_| 1), Surplus { deliveries: 0, exact: true, lost: BTreeMap::new() });
        let faulty = |number| match number {
            0..3000 => 0,
            3000..4000 => 2,
            4000..5000 => 3,
            _ => 1,
        };
        let found = surplus(faulty);
        assert_eq!((found.deliveries, found.exact, found.lost.len()), (3000, true, 3000));
        let lost_of = |sequence| found.lost_of(MessageId { step: 1, stream: 0, sequence });
        assert_eq!([42, 43].map(lost_of), [1, 0]);
    }

    #[test]
    fn a_duplicate_in_one_share_does_not_make_up_for_a_loss_in_another() {
        let (mut sketch, id) = (Sketch::default(), MessageId { step: 1, stream: 7, sequence: 3 });
        [0, 1].into_iter().for_each(|share| sketch.sent(id.for_share(share)));
        [1, 1].into_iter().for_each(|share| sketch.remove(id.for_share(share)));
        let text = String::from(sketch);
        assert!(text.len() < 300, "{text}");
        let found = Sketch::try_from(text).unwrap().surplus();
        assert_eq!((found.deliveries, found.exact, found.lost_of(id.for_share(0))), (1, true, 1));
    }

    #[test]
    fn too_many_differences_give_a_lower_bound_that_says_so() {
        let found = surplus(|number| number % 3);
        assert!(!found.exact && (1..=16_666).contains(&found.deliveries), "{found:?}");
    }
}

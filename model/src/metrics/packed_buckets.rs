//! Reads the buckets that have samples straight from HdrHistogram's uncompressed V2 encoding.
//!
//! The library's reader allocates and scans every bucket, which for thousands of groups and phases
//! with a few samples each would take most of a coordinator's time.

use crate::base::units::Micros;

const COOKIE: u32 = 0x1c84_9313;
const HEADER_SIZE: usize = 40;

/// Gives the lowest value and the count of each.
pub(super) struct PackedBuckets<'a> {
    rest: &'a [u8],
    next_index: u64,
    /// Each power of two has `1 << precision` buckets.
    precision: u32,
}

impl<'a> PackedBuckets<'a> {
    /// `bytes` are ones that the library can read. Nothing if they are not as workers write them.
    pub(super) fn of(bytes: &'a [u8]) -> Option<Self> {
        let (header, rest) = bytes.split_at_checked(HEADER_SIZE)?;
        let word = |at: usize| header.as_chunks().0.get(at).copied().map(u32::from_be_bytes);
        let (cookie, size, digits, unit) = (word(0)?, word(1)?, word(3)?, [word(4)?, word(5)?]);
        let precision = match (cookie, digits, unit) {
            (COOKIE, 2, [0, 1]) => 7,
            (COOKIE, 3, [0, 1]) => 10,
            _ => return None,
        };
        Some(Self { rest: rest.get(..size as usize)?, next_index: 0, precision })
    }

    /// Seven bits in a byte, the lowest first, and eight in a ninth.
    fn read_number(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..=56).step_by(7) {
            let byte = *self.rest.split_off_first()?;
            let is_last = byte < 0x80 || shift == 56;
            number |= u64::from(if is_last { byte } else { byte & 0x7f }) << shift;
            if is_last {
                break;
            }
        }
        Some(number)
    }

    /// The first two runs of buckets are one microsecond wide, and each run after them twice as wide.
    fn lowest_value(&self, index: u64) -> Micros {
        let doublings = (index >> self.precision).saturating_sub(1);
        (index - (doublings << self.precision)) << doublings
    }
}

impl Iterator for PackedBuckets<'_> {
    type Item = (Micros, u64);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            // An even number is twice a bucket's count; an odd one stands for a run of empty buckets.
            let (number, index) = (self.read_number()?, self.next_index);
            let is_count = number.is_multiple_of(2);
            self.next_index = index.checked_add(if is_count { 1 } else { number.div_ceil(2) })?;
            if is_count && number > 0 {
                return Some((self.lowest_value(index), number / 2));
            }
        }
    }
}

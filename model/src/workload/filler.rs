//! The noise that fills payloads. Each message takes its own piece of a pool, so that what
//! compresses across messages finds little to remove, and nothing is copied.

use std::sync::{Arc, OnceLock};

use crate::base::rng::mix;
use crate::base::stamp::Stamp;

/// By how much a pool is larger than its largest payload, at the least.
const SPARE: usize = 2 << 20;
/// Payloads up to this size take from a pool that the whole process shares.
const LARGEST_SHARING: usize = 256 << 10;

/// A pool is made by the first thread that needs it, since a plan does not.
#[derive(Debug, Clone, Default)]
pub(super) struct Filler(Arc<OnceLock<Vec<u8>>>);

impl Filler {
    pub(super) fn bytes(&self, largest: usize) -> &[u8] {
        static SHARED: OnceLock<Vec<u8>> = OnceLock::new();
        self.pool(&SHARED, largest, u64::to_le_bytes)
    }

    pub(super) fn letters(&self, largest: usize) -> &[u8] {
        static SHARED: OnceLock<Vec<u8>> = OnceLock::new();
        self.pool(&SHARED, largest, |noise| noise.to_le_bytes().map(|byte| b'a' + byte % 26))
    }

    fn pool<'a>(
        &'a self,
        shared: &'a OnceLock<Vec<u8>>,
        largest: usize,
        spell: fn(u64) -> [u8; 8],
    ) -> &'a [u8] {
        let pool = if largest <= LARGEST_SHARING { shared } else { &*self.0 };
        pool.get_or_init(|| {
            let words = (largest.max(LARGEST_SHARING) + SPARE).div_ceil(8) as u64;
            (1..=words).map(|word| spell(mix(word))).collect::<Vec<_>>().into_flattened()
        })
    }

    /// It goes by the length and by all of the stamp, so a change to either shows as damage.
    pub(super) fn piece(pool: &[u8], stamp: Stamp, length: usize) -> &[u8] {
        let rest = stamp.time ^ (length as u64).rotate_right(24) ^ u64::from(stamp.id.step) << 32;
        let start = mix(mix(stamp.id.key()) ^ rest) as usize % SPARE;
        &pool[start..start + length]
    }
}

//! Stands in for the part of a payload that is not kept.

/// A CRC-32, which misses one random change in four billion.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Checksum(u32);

impl Checksum {
    /// That of the same bytes with `more` behind them.
    #[must_use]
    pub(crate) fn extended(self, more: &[u8]) -> Self {
        if more.is_empty() {
            return self;
        }
        let mut hasher = crc32fast::Hasher::new_with_initial(self.0);
        hasher.update(more);
        Self(hasher.finalize())
    }
}

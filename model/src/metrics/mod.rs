//! Counts and latencies that merge, the figures made of them, and thresholds on those.

pub(crate) mod histogram;
pub(crate) mod macros;
mod packed_buckets;
pub(crate) mod scope;
pub(crate) mod sketch;
pub(crate) mod stats;
pub mod summary;
pub(crate) mod threshold;
pub(crate) mod timeline;
pub(crate) mod verdict;

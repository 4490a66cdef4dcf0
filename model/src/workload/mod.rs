//! When, where and what one stream of messages sends.

mod filler;
pub(crate) mod payload;
pub(crate) mod publication;
pub(crate) mod qos;
pub(crate) mod schedule;
pub(crate) mod shard;
pub(crate) mod trace;

#[cfg(test)]
mod tests;

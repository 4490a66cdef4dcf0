//! The clock, errors, and what the operating system allows and tells.

pub(crate) mod checksum;
pub(crate) mod clock;
pub(crate) mod error;
pub(crate) mod intervals;
pub(crate) mod limits;
pub(crate) mod usage;
pub(crate) mod vec;

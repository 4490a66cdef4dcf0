//! Units, errors in user input, message ids and random draws.

pub(crate) mod decode;
pub(crate) mod problem;
pub(crate) mod protocol;
pub(crate) mod quoted;
pub(crate) mod rng;
pub(crate) mod spelling;
pub(crate) mod stamp;
pub mod units;

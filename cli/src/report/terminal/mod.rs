//! The summaries that `throng run` and `throng compare` print.

pub(crate) mod comparison;
pub(crate) mod experiment;
mod layout;
pub(crate) mod run;

pub(crate) use layout::{table, verdict};

//! What every command needs of its own process.

pub(crate) mod exit;
pub(crate) mod output;
pub(crate) mod runtime;

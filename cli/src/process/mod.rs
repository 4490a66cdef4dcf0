//! What every command needs of its own process.

mod backlog;
pub(crate) mod destination;
pub(crate) mod exit;
pub(crate) mod leftovers;
pub(crate) mod output;
mod patience;
mod replace;
pub(crate) mod runtime;
pub(crate) mod signals;

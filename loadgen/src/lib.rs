//! The load generator, and both sides of the API through which it is driven.
//!
//! [`serve_worker`] is what a generator process runs. A [`Coordinator`] takes a set of them
//! through a run.

mod access;
mod books;
mod cause;
mod clock;
mod control;
mod engine;
mod intervals;
mod keeper;
mod limits;
mod meter;
mod probe;
mod protocols;
mod scout;
mod session;
mod transport;
mod usage;
mod worker;

#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
#[cfg(test)]
mod testing;

pub use access::check_access;
pub use clock::now;
pub use control::broker_watch::Meters;
pub use control::coordinator::{Coordinator, RunSetup, Whereabouts, new_run};
pub use control::server::{WorkerOptions, serve_worker};
pub use control::token::{TOKEN_VARIABLE, Token};
pub use limits::{connections_per_process, source_ports};
pub use meter::serve_meter;
#[cfg(feature = "probes")]
#[doc(hidden)]
pub use transport::connect_from;

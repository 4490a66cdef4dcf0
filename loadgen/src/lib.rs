//! The load generator, and both sides of the API through which it is driven.
//!
//! A [`Coordinator`] sends commands to workers, each a process in [`serve_worker`]. A worker's
//! event loops move bytes between transports and protocol sessions, and tell a recorder what
//! happened. Its counts go back up: to the worker's totals, and in reports to the coordinator.
//!
//! A layer imports only from those above it.
//!
//! | Layer | Job |
//! |---|---|
//! | `base` | The clock, errors, and the operating system's limits and meters |
//! | `protocol` | A session for each protocol, with no I/O |
//! | `transport` | Sockets, TLS, WebSocket, shaped links |
//! | `target` | The broker's addresses, certificates and logins |
//! | `job` | What a worker's event loops share |
//! | `recorder` | What each event counts as |
//! | `engine` | The event loop |
//! | `preflight` | Prepares and checks the broker before a run |
//! | `api` | The paths, bodies and token of the worker's HTTP API |
//! | `worker` | Runs the loops, and serves the API, metrics and the broker's meter |
//! | `coordinator` | Calls the workers |
//! | `fuzzing` | Harnesses for the parsers |
//! | `simulation` | Tests of whole runs in simulated time |
//! | `compat` | Names from earlier releases |

mod api;
mod base;
mod compat;
mod coordinator;
mod engine;
mod job;
mod preflight;
mod protocol;
mod recorder;
mod target;
mod transport;
mod worker;

#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
#[cfg(test)]
mod simulation;
#[cfg(test)]
mod testing;

pub use api::Meters;
pub use api::token::{TOKEN_VARIABLE, Token};
pub use base::clock::now;
pub use base::limits::{connections_per_process, source_ports};
pub use compat::*;
pub use coordinator::{Coordinator, RunSetup, WorkerLocation, new_run};
pub use target::check_access;
#[cfg(feature = "probes")]
#[doc(hidden)]
pub use transport::connect_from;
pub use worker::meter::serve_meter;
pub use worker::server::{WorkerOptions, serve_worker};

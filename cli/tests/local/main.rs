//! Tests of the real binary against real brokers on loopback.

#![allow(clippy::unwrap_used, reason = "a test's helpers fail by panicking, as the test does")]

mod accounting;
mod azure;
mod benchmarks;
mod credentials;
mod experiments;
mod faults;
mod import;
mod input;
mod kept_results;
mod layers;
mod leftovers;
mod lifecycle;
mod manual;
mod nats;
mod networks;
mod outages;
mod refusals;
mod reports;
mod servers;
mod sessions;
mod shell;
mod support;
mod tls_algorithms;
mod traffic;
mod transports;
mod trust;
mod worker_api;

//! Throng on a real Kubernetes, driven through `kubectl` and the current `KUBECONFIG`.

#![allow(clippy::unwrap_used, reason = "a test's helpers fail by panicking, as the test does")]

mod brokers;
mod changing_brokers;
mod chart;
mod controls;
mod engines;
mod experiments;
mod failures;
mod faults;
mod gitops;
mod lifecycle;
mod lost_workers;
mod operator;
mod policy;
mod quickstart;
mod refusals;
mod results;
mod sources;
mod support;
mod traffic;

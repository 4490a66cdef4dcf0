//! Throng on a real Kubernetes, driven through `kubectl` and the current `KUBECONFIG`.
//!
//! Run them one at a time: one restarts the operator, and one takes most of a small node.

mod brokers;
mod chart;
mod controls;
mod engines;
mod failures;
mod gitops;
mod install;
mod lifecycle;
mod lost_workers;
mod monitoring;
mod policy;
mod quickstart;
mod refusals;
mod results;
mod sources;
mod support;
mod traffic;

//! Throng on a real Kubernetes, driven through `kubectl` and the current `KUBECONFIG`.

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

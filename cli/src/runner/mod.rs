//! Runs tests on this machine: it drives worker processes as the operator drives pods.

mod child;
mod experiment;
mod limits;
mod load_test;
mod progress;

pub(crate) use experiment::{plan_cells, run_trials};
pub(crate) use limits::plan_locally;
pub(crate) use load_test::run_load_test;

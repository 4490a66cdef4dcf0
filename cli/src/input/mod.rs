//! Reads what the user names: a test with its sources, or a result.

pub(crate) mod cluster;
mod experiment;
pub(crate) mod files;
mod lines;
mod load_test;
mod manifest;
mod options;
mod result;
mod sources;
mod yaml;

pub(crate) use experiment::{ExperimentInput, refuse_sweep};
pub(crate) use load_test::LoadTest;
pub(crate) use manifest::{Input, load};
pub(crate) use options::{Purpose, TestArgs};
pub(crate) use result::{AnyResult, LoadedResult};

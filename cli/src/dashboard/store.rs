//! The runs that the dashboard shows, wherever they are kept.

use std::sync::Arc;

use anyhow::Result;
use async_trait::async_trait;
use throng_model::{Summary, Verdict};

use super::history::History;
use crate::input::LoadedResult;

/// Where runs are kept.
#[async_trait]
pub(crate) trait RunStore: Send + Sync {
    /// Such as "namespace default".
    fn title(&self) -> String;

    async fn listing(&self) -> Listing;

    /// The result of a listed run.
    async fn open(&self, id: &[String], with_raw_log: bool) -> Result<LoadedResult>;
}

#[derive(Clone, Default)]
pub(crate) struct Listing {
    pub(super) entries: Vec<Entry>,
    /// What could not be read.
    pub(super) problems: Vec<String>,
}

#[derive(Clone, Default)]
pub(crate) struct Entry {
    /// The segments of its URL.
    pub(super) id: Vec<String>,
    pub(super) kind: &'static str,
    pub(super) name: String,
    /// Tells it from other runs of the same name.
    pub(super) place: String,
    pub(super) phase: String,
    pub(super) message: Option<String>,
    pub(super) verdict: Option<Verdict>,
    pub(super) finished_at: Option<String>,
    pub(super) summary: Option<Summary>,
    pub(super) has_result: bool,
    pub(super) has_raw_log: bool,
    pub(super) history: Arc<History>,
}

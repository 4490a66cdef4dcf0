//! Makes the document of a result of either kind.

use anyhow::Result;

use super::document::Document;
use super::{experiment, run};
use crate::input::{AnyResult, LoadedResult};

pub(crate) fn document(loaded: &LoadedResult) -> Result<Document> {
    match &loaded.result {
        AnyResult::Run(result) => run::document(result),
        AnyResult::Experiment(result) => experiment::document(result),
    }
}

//! What is known of a cause of failure beside its count.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

/// By the `cause` of a [`Failure`](super::messages::Failure).
pub type FailureNotes = BTreeMap<String, FailureNote>;

/// One sample stands for all failures with the same cause.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct FailureNote {
    /// The broker's own words: one short line, with no credentials in it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quote: Option<String>,
    /// What the user can do about it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remedy: Option<String>,
}

impl FailureNote {
    /// Takes from a later sample what this one lacks.
    pub fn complete(&mut self, later: Self) {
        self.quote = self.quote.take().or(later.quote);
        self.remedy = self.remedy.take().or(later.remedy);
    }
}

/// As it follows its cause in a sentence.
impl fmt::Display for FailureNote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.quote.iter().try_for_each(|quote| write!(f, ", with the words \"{quote}\""))?;
        self.remedy.iter().try_for_each(|remedy| write!(f, "; {remedy}"))
    }
}

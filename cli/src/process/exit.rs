//! Exit statuses, which pipelines rely on.

use std::fmt;
use std::process::ExitCode;

use throng_model::Verdict;

use super::output;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Exit {
    Success = 0,
    Failed = 1,
    InvalidInput = 2,
    Error = 3,
    Inconclusive = 4,
}

/// An error in what the user gave us.
#[derive(Debug)]
struct InvalidInput(String);

pub(crate) fn invalid(message: impl Into<String>) -> anyhow::Error {
    InvalidInput(message.into()).into()
}

pub(crate) fn is_invalid(error: &anyhow::Error) -> bool {
    error.is::<InvalidInput>()
}

impl Exit {
    /// Reports an error that ends the command.
    pub(crate) fn after(error: &anyhow::Error) -> Self {
        output::note(&format!("error: {error:#}"));
        if is_invalid(error) { Self::InvalidInput } else { Self::Error }
    }
}

impl From<Verdict> for Exit {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Passed => Self::Success,
            Verdict::Failed => Self::Failed,
            Verdict::Error | Verdict::Aborted => Self::Error,
            Verdict::Inconclusive => Self::Inconclusive,
        }
    }
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(exit as u8)
    }
}

impl fmt::Display for InvalidInput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for InvalidInput {}

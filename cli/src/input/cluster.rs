//! Results that are stored on a Kubernetes cluster.

use std::path::Path;

use throng_operator::{FetchError, RunAddress};

use crate::process::exit::invalid;

/// Where on a cluster to look. The fields are those of a [`RunAddress`].
#[derive(Clone)]
pub(crate) struct Location {
    pub(crate) namespace: Option<String>,
    pub(crate) context: Option<String>,
    pub(crate) run: Option<i64>,
}

impl Location {
    pub(super) fn address_of(&self, test: &str) -> RunAddress {
        let Self { namespace, context, run } = self.clone();
        RunAddress { test: test.into(), namespace, context, run }
    }
}

/// The argument as `KIND/NAME`, if it names a resource. A file of that name comes first.
pub(crate) fn resource(argument: &Path) -> Option<&str> {
    let text = argument.to_str().filter(|_| !argument.exists())?;
    let kind = text.split_once('/')?.0.to_lowercase();
    let kind = kind.trim_end_matches(".throng.dev").trim_end_matches('s');
    // A mistyped file in a folder named `experiments` is no reason to call on a cluster.
    let is_file = text.ends_with(".json") && argument.parent().is_some_and(Path::exists);
    (matches!(kind, "loadtest" | "experiment") && !is_file).then_some(text)
}

/// A run that is not there is invalid input.
pub(crate) fn fetch_error(error: FetchError) -> anyhow::Error {
    match error {
        FetchError::Absent(message) => invalid(message),
        error => error.into(),
    }
}

//! Where the result of a run goes.

use std::fs::{self, OpenOptions};
use std::path::Path;

use anyhow::{Context, Result};
use serde::Serialize;
use throng_model::{Finding, FindingCode};

use crate::input::files;

/// For those who read the result without having seen the run.
pub(super) fn embedded_broker() -> Finding {
    Finding::new(FindingCode::EmbeddedBroker, "The embedded broker stood in for the BrokerCluster.")
}

/// Finds out before the run, and not after it, that the result has nowhere to go.
pub(super) fn check_output(path: &Path, input: &Path) -> Result<(), String> {
    let shown = path.display();
    if files::is_same_file(Some(path), Some(input)) {
        return Err(format!("{shown} is the test's own file; choose another"));
    }
    let existed = path.symlink_metadata().is_ok();
    (OpenOptions::new().append(true).create(true).open(path))
        .and_then(|_| if existed { Ok(()) } else { fs::remove_file(path) })
        .map_err(|error| format!("cannot write {shown}: {error}"))
}

pub(super) fn write_json(path: &Path, result: &impl Serialize) -> Result<()> {
    let json = serde_json::to_string_pretty(result)? + "\n";
    fs::write(path, json).with_context(|| format!("cannot write {}", path.display()))
}

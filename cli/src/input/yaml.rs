//! Reads YAML within limits, so that a few aliases cannot take all memory.

use serde_json::Value;
use serde_saphyr::Error;

/// Each is far above what an API server would store, and counts what aliases repeat.
const MAX_VALUES: usize = 100_000;
const MAX_TEXT_MIB: usize = 8;
const MAX_LEVELS: usize = 64;

pub(super) fn documents(text: &str) -> Result<Vec<Value>, String> {
    let options = serde_saphyr::options! {
        budget: serde_saphyr::budget! {
            max_nodes: MAX_VALUES,
            max_total_scalar_bytes: MAX_TEXT_MIB << 20,
            max_depth: MAX_LEVELS,
            // One anchor may well serve every group.
            enforce_alias_anchor_ratio: false,
        },
    };
    serde_saphyr::from_multiple_with_options(text, options).map_err(|error| {
        // A snippet of the file could show a secret.
        let error = error.without_snippet();
        if !is_over_limit(error) {
            return format!("is not valid YAML: {error}");
        }
        let place = error.location().map(|at| format!("line {}: ", at.line())).unwrap_or_default();
        format!(
            "{place}is too large or too deep; with its aliases written out, keep it within \
             {MAX_VALUES} values, {MAX_TEXT_MIB} MiB and {MAX_LEVELS} levels"
        )
    })
}

fn is_over_limit(error: &Error) -> bool {
    match error {
        Error::AliasError { error, .. } => is_over_limit(error.without_snippet()),
        Error::Budget { .. } | Error::AliasReplayLimitExceeded { .. } => true,
        // The parser has a limit of its own for brackets, and gives it only as text.
        Error::ExternalMessage { msg, .. } => msg.contains("recursion limit"),
        _ => false,
    }
}

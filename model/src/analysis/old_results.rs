//! Reads results that were written before there were `findings`.
//!
//! This is the only code that takes a meaning from a reason's words. They are the words of that
//! time, and stay as they are when a sentence is reworded.

use std::borrow::Cow;

use super::finding::{Finding, FindingCode};
use crate::metrics::threshold::Check;

/// `findings`, or if there are none, those of `reasons` that a decision can turn on.
pub(crate) fn findings_or_inferred<'a>(
    findings: &'a [Finding],
    reasons: &[String],
    thresholds: &[Check],
) -> Cow<'a, [Finding]> {
    if !findings.is_empty() {
        return findings.into();
    }
    reasons.iter().map(|reason| infer(reason, thresholds)).collect()
}

fn infer(reason: &str, thresholds: &[Check]) -> Finding {
    let names = |figure| thresholds.iter().any(|check| check.threshold.contains(figure));
    let (code, has_threshold) = if reason.starts_with("The generator's own delay") {
        (FindingCode::GeneratorDelay, false)
    } else if reason.starts_with("The generator")
        || reason.contains(" cannot hold its share of the load: ")
        || reason == "No client could connect."
    {
        (FindingCode::GeneratorLimit, false)
    } else if reason.starts_with("The broker refused") {
        (FindingCode::MessagesRejected, names("messages.acked") || names("messages.rejected"))
    } else if reason.starts_with("The broker did not acknowledge") {
        (FindingCode::MessagesUnacknowledged, names("messages.acked"))
    } else if reason.starts_with("Lost ") {
        (FindingCode::MessagesLost, names("messages.lost") || names("messages.received"))
    } else if reason.starts_with("The links or the broker held back") {
        (FindingCode::MessagesHeldBack, false)
    } else if reason.ends_with("the links or the broker held messages back.") {
        (FindingCode::MessagesNotSent, false)
    } else {
        (FindingCode::Unclassified, false)
    };
    Finding { has_threshold, ..Finding::new(code, reason) }
}

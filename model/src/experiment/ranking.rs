//! Puts the reasons of an experiment or a comparison in order, and takes the verdict from them.

use crate::analysis::finding::{Finding, FindingCode};
use crate::metrics::verdict::Verdict;

/// The rest is in the trials and the cells.
const MOST_REASONS: usize = 10;
/// The first that any reason calls for is the verdict.
const GRAVITY: [Verdict; 5] =
    [Verdict::Aborted, Verdict::Error, Verdict::Failed, Verdict::Inconclusive, Verdict::Passed];

/// An experiment's reasons are findings, and a comparison's are sentences.
pub(super) trait Reason {
    fn sentence(&mut self) -> &mut String;
    /// Stands for those that are left out.
    fn remainder(sentence: String) -> Self;
}

impl Reason for String {
    fn sentence(&mut self) -> &mut String {
        self
    }

    fn remainder(sentence: String) -> Self {
        sentence
    }
}

impl Reason for Finding {
    fn sentence(&mut self) -> &mut String {
        &mut self.message
    }

    fn remainder(sentence: String) -> Self {
        Self::new(FindingCode::MoreFindings, sentence)
    }
}

/// Puts a cell's label, if it has one, before the sentence.
pub(super) fn about<R: Reason>(label: &str, (verdict, mut reason): (Verdict, R)) -> (Verdict, R) {
    if !label.is_empty() {
        reason.sentence().insert_str(0, &format!("[{label}] "));
    }
    (verdict, reason)
}

/// The gravest verdict, and the reasons in the order of their gravity.
pub(super) fn judge<R: Reason>(mut reasons: Vec<(Verdict, R)>) -> (Verdict, Vec<R>) {
    reasons.sort_by_key(|(verdict, _)| GRAVITY.iter().position(|own| own == verdict));
    reasons.dedup_by(|a, b| a.0 == b.0 && a.1.sentence() == b.1.sentence());
    let verdict = reasons.first().map_or(Verdict::Passed, |&(verdict, _)| verdict);
    let more = reasons.len().saturating_sub(MOST_REASONS);
    let shown = reasons.into_iter().take(MOST_REASONS).map(|(_, reason)| reason);
    (verdict, shown.chain((more > 0).then(|| R::remainder(format!("And {more} more.")))).collect())
}

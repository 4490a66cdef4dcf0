//! The opt-in log of every message, as CSV.

use std::borrow::Cow;
use std::fmt::Write;

use throng_model::units::SECOND;
use throng_model::{MessageId, Micros};

use super::Recorder;
use crate::job::Job;
use crate::target::ClientRef;

/// Keeps a row's size bounded whatever topics a broker sends.
const LONGEST_CELL: usize = 256;

pub(super) struct Row<'a> {
    pub(super) event: &'static str,
    pub(super) outcome: &'a str,
    pub(super) topic: String,
    /// The message and when it was due, if it has a stamp.
    pub(super) message: Option<(MessageId, Micros)>,
}

impl<'a> Row<'a> {
    pub(super) fn of(
        id: MessageId,
        event: &'static str,
        outcome: &'a str,
        due: Micros,
        topic: String,
    ) -> Self {
        Self { event, outcome, topic, message: Some((id, due)) }
    }
}

impl Recorder {
    /// `row` is called only if it will be kept.
    pub(super) fn log<'a>(
        &mut self,
        who: ClientRef,
        now: Micros,
        row: impl FnOnce(&Job) -> Row<'a>,
    ) {
        let job = &*self.job;
        if job.log.as_ref().is_none_or(|log| !log.take_row()) {
            return;
        }
        let Row { event, outcome, topic, message } = row(job);
        let id = message.map(|(id, _)| id.to_string()).unwrap_or_default();
        let latency = message
            .map(|(_, due)| format!("{:.3}", now.saturating_sub(due) as f64 / 1e3))
            .unwrap_or_default();
        let (group, topic, outcome) =
            (cell(&job.scenario.groups[who.group].name), cell(&topic), cell(outcome));
        let (seconds, micros, worker, client) = (now / SECOND, now % SECOND, job.worker, who.index);
        // Writing to a string cannot fail.
        let _ = writeln!(
            self.delta.log,
            "{seconds}.{micros:06},{worker},{group},{client},{event},{id},{topic},{outcome},{latency}"
        );
    }
}

/// Text that stays one cell, and that a spreadsheet does not take for a formula.
fn cell(text: &str) -> Cow<'_, str> {
    let text = &text[..text.floor_char_boundary(LONGEST_CELL)];
    let is_formula = text.starts_with(['=', '+', '-', '@', '\t', '\r']);
    if !is_formula && !text.contains([',', '"', '\n', '\r']) {
        return text.into();
    }
    format!("\"{}{}\"", if is_formula { "'" } else { "" }, text.replace('"', "\"\"")).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text() {
        assert_eq!(cell("plant/1"), "plant/1");
        assert_eq!(cell("a,\"b\"\n"), "\"a,\"\"b\"\"\n\"");
        assert_eq!(cell("=1+1"), "\"'=1+1\"");
        assert_eq!(cell(&"é".repeat(999)).len(), LONGEST_CELL);
    }
}

//! Makes text from a result safe to show.

/// Control characters steer terminals, and XML has no way to write most of them.
pub(super) fn printable(text: &str) -> String {
    let is_unfit = |c: char| (c.is_control() && c != '\n') || matches!(c, '\u{FFFE}' | '\u{FFFF}');
    text.replace(is_unfit, "\u{FFFD}")
}

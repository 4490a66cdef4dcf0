//! A row, and how its cells are written.

use serde_json::Value;

/// Numbers, texts and nulls.
pub(super) type Row = Vec<Value>;

/// A spreadsheet runs text that looks like a formula, unless it begins with an apostrophe.
pub(super) fn cell(value: Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) if looks_like_formula(&text) => format!("'{text}"),
        Value::String(text) => text,
        other => other.to_string(),
    }
}

fn looks_like_formula(text: &str) -> bool {
    text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@'])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_text_is_kept_from_being_a_formula() {
        let texts = ["=1+1", " @SUM(A1)", "-2", "\tx", "a=b"].map(|text| cell(text.into()));
        assert_eq!(texts, ["'=1+1", "' @SUM(A1)", "'-2", "'\tx", "a=b"]);
        assert_eq!([cell((-2.5).into()), cell(Value::Null)], ["-2.5", ""]);
    }
}

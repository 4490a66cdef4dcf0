//! Reads a JSON value into a spec type, with errors in the user's terms.

use serde::de::DeserializeOwned;
use serde_json::Value;

use super::problem::Problems;
use super::quoted::Quoted;
use super::spelling::near_miss;

/// How serde's error begins.
const UNKNOWN_FIELD: &str = "unknown field `";

/// Decodes `value`, which stands at `root` (such as `spec`) in its document.
///
/// A field set to null counts as left out, as it does on an API server. A number or a flag may
/// be in quotes.
pub fn decode<T: DeserializeOwned>(mut value: Value, root: &str) -> Result<T, Problems> {
    drop_nulls(&mut value);
    serde_path_to_error::deserialize(Quoted(value)).map_err(|error| {
        let within = error.path().to_string();
        let path = match (root, within.as_str()) {
            (_, ".") => root.to_owned(),
            ("", _) => within,
            _ => format!("{root}.{within}"),
        };
        let (message, mut problems) = (error.inner().to_string(), Problems::default());
        if message.starts_with(UNKNOWN_FIELD) {
            problems.add_unknown_field(path, explain(&message));
        } else {
            problems.add(path, explain(&message));
        }
        problems
    })
}

fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            fields.values_mut().for_each(drop_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_nulls),
        _ => {}
    }
}

/// serde offers its findings only as text, which names Rust's types.
fn explain(message: &str) -> String {
    for (opening, noun) in [(UNKNOWN_FIELD, "field"), ("unknown variant `", "value")] {
        let found = message.strip_prefix(opening).and_then(|rest| rest.rsplit_once("`, expected"));
        if let Some((typed, expected)) = found {
            let valid: Vec<&str> = expected.split('`').skip(1).step_by(2).collect();
            let all = valid.join(", ");
            return match near_miss(typed, valid) {
                Some(guess) => {
                    format!("unknown {noun} `{typed}`; did you mean `{guess}`? Valid here: {all}")
                }
                None => format!("unknown {noun} `{typed}`; valid here: {all}"),
            };
        }
    }
    if message.starts_with("missing field") {
        return format!("{message}; add it");
    }
    let Some((found, expected)) = message.rsplit_once(", expected ") else {
        return message.to_owned();
    };
    let found = found.split_once(": ").map_or(found, |(_, found)| found);
    let found = match found {
        "sequence" => "a list",
        "map" => "a map",
        // It may be a URL with a password in it.
        _ if found.starts_with("string") && found.contains('@') => "a string",
        _ => found,
    };
    let expected = match expected {
        "u8" | "u16" | "u32" | "u64" => "a whole number in range",
        "f64" => "a number",
        "a boolean" => "true or false",
        "a string" => "text; put it in quotes",
        "a sequence" => "a list, such as [a, b]",
        _ if expected.starts_with("struct ") => "a map of fields, such as {name: value}",
        _ => expected,
    };
    format!("found {found}; write {expected}")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::spec::LoadTestSpec;

    fn error_for(group: Value) -> String {
        let spec = json!({"target": {"brokerCluster": "b"}, "groups": [group]});
        decode::<LoadTestSpec>(spec, "spec").unwrap_err().to_string()
    }

    #[test]
    fn a_misspelt_field_gets_its_path_and_the_nearest_name() {
        let error = error_for(json!({"name": "a", "count": 1, "mqtt": {"keepalive": "1s"}}));
        assert!(error.starts_with(
            "spec.groups[0].mqtt.keepalive: unknown field `keepalive`; did you mean `keepAlive`?"
        ));
    }

    #[test]
    fn a_field_that_is_like_no_other_gets_those_that_there_are() {
        let error = error_for(json!({"name": "a", "count": 1, "churn": {"jitter": "1s"}}));
        assert!(
            error.ends_with("unknown field `jitter`; valid here: every, away, abrupt"),
            "{error}"
        );
    }

    #[test]
    fn a_wrong_type_is_explained_without_rust_names() {
        assert_eq!(
            error_for(json!({"name": "a", "count": -3})),
            "spec.groups[0].count: found integer `-3`; write a whole number in range"
        );
        assert_eq!(
            error_for(json!({"name": "a", "count": 1, "publish": {"topic": "t"}})),
            "spec.groups[0].publish: found a map; write a list, such as [a, b]"
        );
    }

    #[test]
    fn numbers_and_flags_may_be_quoted_and_text_stays_text() {
        let read = |count: Value, rate: Value, retain: Value| {
            let stream = json!({"topic": "1.10", "rate": rate, "retain": retain});
            let group = json!({"name": "true", "count": count, "publish": [stream]});
            decode::<LoadTestSpec>(json!({"target": {}, "groups": [group]}), "spec").unwrap()
        };
        let quoted = read(json!(" 500"), json!("0.5"), json!("true"));
        assert_eq!(quoted, read(json!(500), json!(0.5), json!(true)));
        assert_eq!(quoted.groups[0].publish[0].topic, "1.10");
        for count in ["1,000", "1.000", "010", "-1", "", "true", "[1]"] {
            let error = error_for(json!({"name": "a", "count": count}));
            assert!(error.ends_with("write a whole number in range"), "{error}");
        }
    }

    #[test]
    fn null_counts_as_left_out() {
        assert_eq!(
            error_for(json!({"name": "a", "count": null, "publish": null})),
            "spec.groups[0]: missing field `count`; add it"
        );
    }
}

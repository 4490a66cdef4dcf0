//! A swept value in a few words, which never hold a password.

use serde_json::Value;

const LONGEST_SHOWN: usize = 48;
/// Where a user may have put a password.
const PRIVATE_PATHS: [&str; 3] = ["config", "podTemplate", "custom"];
/// The fields that say which one a map is.
const TELLING_FIELDS: [&str; 5] = ["protocol", "brokerCluster", "urls", "engine", "env"];

/// Writes one of the values that a sweep gives `path`, or its number if that is all that can be shown.
pub fn format_value(path: &str, values: &[&Value], position: usize) -> String {
    let is_private = PRIVATE_PATHS.iter().any(|part| path.contains(part));
    let is_unique = |text: &String| {
        values.iter().filter(|value| gist(value).as_ref() == Some(text)).count() == 1
    };
    let shown = values.get(position).and_then(|value| gist(value)).filter(is_unique);
    shown.filter(|_| !is_private).unwrap_or_else(|| format!("#{}", position + 1))
}

fn gist(value: &Value) -> Option<String> {
    let text = match value {
        Value::Object(fields) => gist(TELLING_FIELDS.iter().find_map(|name| fields.get(*name))?)?,
        Value::Array(items) => items.iter().map(gist).collect::<Option<Vec<_>>>()?.join(" "),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    };
    let is_plain = !text.contains(['\n', '?', '@', '{']);
    (is_plain && (1..=LONGEST_SHOWN).contains(&text.len())).then_some(text)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_value_is_shown_by_what_tells_it_apart_unless_it_may_be_private() {
        let values = [
            json!({"brokerCluster": "a", "protocol": "zmq"}),
            json!({"urls": ["mqtt://127.0.0.1"]}),
            json!({"urls": ["wss://127.0.0.1/?token=hunter2"]}),
            json!({"brokerCluster": "b", "tls": {}}),
            json!({"brokerCluster": "b"}),
        ];
        let shown = |path| [0, 1, 2, 3].map(|at| format_value(path, &values.each_ref(), at));
        assert_eq!(shown("target"), ["zmq", "mqtt://127.0.0.1", "#3", "#4"]);
        assert_eq!(shown("brokerCluster.config"), ["#1", "#2", "#3", "#4"]);
    }
}

//! Finds what looks like a placeholder and is sent as it is, which changes a test without a word.

use std::collections::{BTreeMap, BTreeSet};

use crate::address::template::Placeholder;
use crate::base::stamp::Stamp;
use crate::scenario::{Group, Scenario};
use crate::spec::GroupSpec;

/// Each is an event on a cluster, and more would be of the same kinds.
const MOST_WARNINGS: usize = 16;
const LONGEST_LOOKALIKE: usize = 64;
/// What a payload's template has beside `{i}`.
const PAYLOAD_NAMES: [&str; 3] = ["sequence", "time", "stamp"];

/// What is done with the text of a field.
#[derive(Clone, Copy, PartialEq)]
enum Field {
    /// A topic, a client id or a user name. Braces around anything unknown have been refused.
    Template,
    Payload,
    /// Nothing is replaced. It comes with the remedy.
    Literal(&'static str),
}

const PROPERTY: Field = Field::Literal(
    "user properties take no placeholders, so put {i} in the topic or in payload.template",
);
const WILL: Field =
    Field::Literal("a will's payload takes no placeholders, so put {i} in its topic");
const NAME: Field = Field::Literal("a name takes no placeholders, so put {i} in clientId");
const FILE: Field =
    Field::Literal("to have {i} and others filled in, write the text as payload.template");
const URL: Field = Field::Literal("a URL takes no placeholders, not even {i}, so list each one");

pub(super) fn warnings(scenario: &Scenario) -> Vec<String> {
    let urls = scenario.spec.target.urls.iter().enumerate().filter_map(|(position, url)| {
        // A percent sign is how a URL writes a byte.
        let found = in_braces(url, URL).next()?;
        Some(format!(
            "`{found}` in target.urls[{position}] is sent as it is; {}.",
            remedy(found, URL, None)
        ))
    });
    let groups = scenario.spec.groups.iter().zip(&scenario.groups);
    urls.chain(groups.flat_map(|(spec, group)| of_group(spec, group))).take(MOST_WARNINGS).collect()
}

fn of_group(spec: &GroupSpec, group: &Group) -> Vec<String> {
    let mut warnings = Vec::new();
    let mut warn = |path: &str, found: &str, field: Field| {
        warnings.push(format!(
            "`{found}` in {path} of group `{}` is not a placeholder there, and is the same for every client; {}.",
            spec.name,
            remedy(found, field, Some(spec)),
        ));
    };
    for (path, text, field) in fields(spec) {
        let mut named = BTreeSet::new();
        let all = in_braces(text, field).chain(after_percent(text, field));
        for found in all.filter(|&found| named.insert(found)).take(MOST_WARNINGS) {
            warn(&path, found, field);
        }
    }
    // A file may be a Secret's, so only our own names are looked for, and quoted.
    for (entry, (written, sent)) in spec.publish.iter().zip(&group.publications).enumerate() {
        if written.payload.as_ref().is_some_and(|payload| payload.from.is_some()) {
            let bytes = sent.compose(Stamp::default(), 0, &mut Vec::new()).concat();
            let text = str::from_utf8(&bytes).unwrap_or_default();
            let mut ours = ["i"].iter().chain(&PAYLOAD_NAMES).map(|name| format!("{{{name}}}"));
            if let Some(found) = ours.find(|name| text.contains(name)) {
                warn(&format!("publish[{entry}].payload.from"), &found, FILE);
            }
        }
    }
    warnings
}

/// Each text of a group that reaches the broker, with its path.
fn fields(spec: &GroupSpec) -> Vec<(String, &str, Field)> {
    fn properties<'a>(
        parent: &str,
        all: &'a BTreeMap<String, String>,
    ) -> impl Iterator<Item = (String, &'a str, Field)> + use<'a> {
        let path = format!("{parent}.userProperties");
        let texts = all.iter().flat_map(|(name, value)| [name, value]);
        texts.map(move |text| (path.clone(), text.as_str(), PROPERTY))
    }
    let mut fields = vec![match &spec.client_id {
        Some(id) => ("clientId".to_owned(), id.as_str(), Field::Template),
        None => ("name".to_owned(), spec.name.as_str(), NAME),
    }];
    if let Some(name) = spec.credentials.as_ref().and_then(|login| login.username.as_deref()) {
        fields.push(("credentials.username".into(), name, Field::Template));
    }
    if let Some(mqtt) = &spec.mqtt {
        fields.extend(properties("mqtt", &mqtt.user_properties));
        if let Some(will) = &mqtt.will {
            fields.push(("mqtt.will.topic".into(), &will.topic, Field::Template));
            fields.extend(
                will.payload.as_deref().map(|text| ("mqtt.will.payload".into(), text, WILL)),
            );
        }
    }
    for (entry, sent) in spec.publish.iter().enumerate() {
        let path = format!("publish[{entry}]");
        fields.push((format!("{path}.topic"), &sent.topic, Field::Template));
        let template = sent.payload.as_ref().and_then(|payload| payload.template.as_deref());
        fields.extend(
            template.map(|text| (format!("{path}.payload.template"), text, Field::Payload)),
        );
        fields.extend(properties(&path, &sent.user_properties));
    }
    for (entry, wanted) in spec.subscribe.iter().enumerate() {
        fields.push((format!("subscribe[{entry}].topic"), &wanted.topic, Field::Template));
    }
    fields
}

/// Each `{name}`, `${name}` or `{{name}}` that the field does not fill in as it stands.
fn in_braces(text: &str, field: Field) -> impl Iterator<Item = &str> {
    text.match_indices('{').filter_map(move |(open, _)| {
        let close =
            open + text[open..].bytes().take(LONGEST_LOOKALIKE).position(|it| it == b'}')?;
        let (before, inside, after) = (&text[..open], &text[open + 1..close], &text[close + 1..]);
        if !is_expression(inside) {
            return None;
        }
        if before.ends_with('$') {
            return Some(&text[open - 1..=close]);
        }
        let is_filled =
            PAYLOAD_NAMES.contains(&inside) || Placeholder::parse(inside, 'i').is_some();
        match field {
            // Doubled braces are how these write a brace on purpose.
            Field::Template => None,
            _ if before.ends_with('{') && after.starts_with('}') => {
                Some(&text[open - 1..close + 2])
            }
            Field::Payload if is_filled => None,
            _ => Some(&text[open..=close]),
        }
    })
}

/// A name with any arithmetic, arguments or format. JSON has quotes there, and JSON5 a value.
fn is_expression(inside: &str) -> bool {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || " _.$%/+-*(),:".contains(c);
    let is_format = |(name, format): (&str, &str)| {
        let name = first_word(name);
        format.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '%')
            && !format.contains(',')
            && (name == "i"
                || PAYLOAD_NAMES.contains(&name)
                || format.starts_with('0') && format.len() > 1 && !format.contains('.'))
    };
    inside.trim_start().starts_with(|c: char| c.is_ascii_alphabetic() || "_$.".contains(c))
        && inside.chars().all(is_allowed)
        && inside.split_once(':').is_none_or(is_format)
}

/// Each `%i` or `%TIMESTAMP%`, as emqtt-bench and MQTTX have them, or `%05d`.
fn after_percent(text: &str, field: Field) -> impl Iterator<Item = &str> {
    text.match_indices('%').filter_map(move |(sign, _)| {
        let rest = &text[sign + 1..];
        let length =
            rest.bytes().take(LONGEST_LOOKALIKE).take_while(u8::is_ascii_alphanumeric).count();
        let (word, after) = rest.split_at(length);
        let is_printf = matches!(word.trim_start_matches(|c: char| c.is_ascii_digit()), "d" | "s")
            // A digit and a `d` are a byte of a URL.
            && word.len() != 2;
        if matches!(word, "i" | "c" | "u") || (is_printf && field == Field::Template) {
            return Some(&text[sign..=sign + length]);
        }
        let is_name = length > 3 && word.bytes().all(|byte| byte.is_ascii_uppercase());
        (is_name && after.starts_with('%')).then(|| &text[sign..sign + length + 2])
    })
}

fn first_word(text: &str) -> &str {
    text.split(|c: char| !c.is_ascii_alphabetic()).find(|word| !word.is_empty()).unwrap_or_default()
}

/// How to write what `found` most likely stands for.
fn remedy(found: &str, field: Field, group: Option<&GroupSpec>) -> String {
    let in_payload = match field {
        Field::Literal(remedy) => return remedy.into(),
        Field::Payload => true,
        Field::Template => false,
    };
    let inside = found.trim_matches(['$', '{', '}']);
    let is_ours = Placeholder::parse(inside, 'i').is_some() || PAYLOAD_NAMES.contains(&inside);
    if is_ours && (in_payload || !PAYLOAD_NAMES.contains(&inside)) {
        return format!("write {{{inside}}} alone");
    }
    let id = group.map(|group| group.client_id.clone().unwrap_or(format!("{}-{{i}}", group.name)));
    let id = id.filter(|id| !id.contains(found));
    let word = found.to_ascii_lowercase().replace(['_', '-'], "");
    match first_word(&word) {
        "c" | "client" | "clientid" if let Some(id) = &id => {
            format!("write the client id's template, `{id}`, in which {{i}} is the client's number")
        }
        "u" | "user" | "username" => "write the user name with {i} for the client's number".into(),
        "sequence" | "seq" | "count" | "counter" if in_payload => {
            "write {sequence}, since only {i} takes arithmetic or a width".into()
        }
        "time" | "timestamp" | "ts" | "now" | "date" if in_payload => {
            "write {time}, for milliseconds since 1970".into()
        }
        "uuid" | "guid" | "unique" | "stamp" if in_payload => {
            "write {stamp}, which differs in each message, or {i} for the client's number".into()
        }
        "i" if found.starts_with('{') => {
            "write {i}, or its operators in the order {i / 9 % 100 + 1:03}".into()
        }
        "i" | "index" | "d" | "s" => "write {i} for the client's number".into(),
        _ if in_payload => "a template fills in only {i}, {sequence}, {time} and {stamp}".into(),
        _ => "write {i} for the client's number".into(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::testing::scenario;
    use crate::{Inputs, decode};

    fn found(mut group: Value) -> Vec<String> {
        (group["name"], group["count"]) = (json!("cars"), json!(3));
        warnings(&scenario(json!({"groups": [group]})))
    }

    fn topic(text: &str) -> Value {
        json!({"publish": [{"topic": text}]})
    }

    fn template(text: &str) -> Value {
        json!({"publish": [{"topic": "t", "payload": {"template": text}}]})
    }

    #[test]
    fn each_lookalike_is_named_with_its_field_and_the_right_spelling() {
        let will =
            |topic: &str, text: &str| json!({"mqtt": {"will": {"topic": topic, "payload": text}}});
        for (group, place, remedy) in [
            (topic("pair/%i"), "`%i` in publish[0].topic", "write {i}"),
            (topic("car/%c/state"), "`%c` in publish[0].topic", "`cars-{i}`"),
            (topic("car/${i}"), "`${i}` in publish[0].topic", "write {i} alone"),
            (json!({"subscribe": [{"topic": "$share/%u/#"}]}), "`%u` in subscribe[0].topic", "{i}"),
            (json!({"clientId": "car-%05d-{i}"}), "`%05d` in clientId", "write {i}"),
            (json!({"credentials": {"username": "u%i"}}), "credentials.username", "write {i}"),
            (template(r#"{"id":"{uuid}"}"#), "`{uuid}` in publish[0].payload.template", "{stamp}"),
            (template(r#"{"id":"{clientId}"}"#), "`{clientId}`", "`cars-{i}`"),
            (template(r#"{"v":{sequence % 130}}"#), "`{sequence % 130}`", "write {sequence}"),
            (template("{sequence:05}"), "`{sequence:05}`", "write {sequence}"),
            (template("{i * 2}"), "`{i * 2}`", "in the order"),
            (template("${timestamp}"), "`${timestamp}`", "write {time}"),
            (template("%TIMESTAMP%"), "`%TIMESTAMP%`", "write {time}"),
            (template(r#"{"n": {{i}}}"#), "`{{i}}`", "write {i} alone"),
            (template("{{ random(1, 9) }}"), "`{{ random(1, 9) }}`", "fills in only"),
            (will("gone/%i", "bye"), "`%i` in mqtt.will.topic", "write {i}"),
            (will("gone", "car {i}"), "`{i}` in mqtt.will.payload", "in its topic"),
            (
                json!({"mqtt": {"userProperties": {"unit": "{i}"}}}),
                "mqtt.userProperties",
                "take no",
            ),
            (
                json!({"publish": [{"topic": "t", "userProperties": {"at": "{time}"}}]}),
                "`{time}` in publish[0].userProperties",
                "take no",
            ),
        ] {
            let warnings = found(group);
            let [warning] = &warnings[..] else { panic!("{place}: {warnings:?}") };
            assert!(warning.contains(place) && warning.contains(remedy), "{warning}");
        }
    }

    #[test]
    fn one_field_can_have_several_and_each_is_named_once() {
        assert_eq!(found(template("{uuid} {clientId} {uuid} %i %c")).len(), 4);
    }

    #[test]
    fn ordinary_text_and_true_placeholders_get_no_warning() {
        for group in [
            template(
                r#"{"a": {"b": [{}, {"c": {i}}], "n":{sequence}}, "at": {time}, "id": "{stamp}"}"#,
            ),
            template(
                r#"{"unit": "%", "load": "50% in use", "price": "$5", "form": "%s", "k": {i %4}}"#,
            ),
            template(
                "{speed: 20, on: true} {gear:1} {level:0.5} {time: 5} up{job=\"a\"} {1, 2} { }",
            ),
            topic("devices/d{i}/messages/events/%24.ct=application%2Fjson&n=%c3%a4%2d"),
            topic("a/{{literal}}/{i % 10}/100%"),
            json!({"mqtt": {"will": {"topic": "w/{i}", "payload": r#"{"state": "offline"}"#}}}),
        ] {
            assert_eq!(found(group), [""; 0]);
        }
    }

    #[test]
    fn a_file_that_holds_our_placeholders_is_named_and_not_quoted() {
        let stream = json!({"topic": "t", "payload": {"from": {"file": "f"}}});
        let spec = json!({"target": {"brokerCluster": "b"}, "groups": [{"name": "g", "count": 1, "publish": [stream]}]});
        let mut inputs = Inputs::default();
        inputs.insert("spec.groups[0].publish[0].payload.from", &b"{hunter2} {sequence}"[..]);
        let said =
            warnings(&Scenario::new(decode(spec, "spec").unwrap(), &inputs).unwrap()).concat();
        assert!(
            said.starts_with("`{sequence}` in publish[0].payload.from")
                && !said.contains("hunter2")
        );
    }
}

//! Paths into a spec, such as `groups[sensors].publish[0].payload.size`.

use serde_json::{Map, Value};

use crate::base::spelling::suggestion;

/// Deeper than any field of a pod template.
const MAX_SEGMENTS: usize = 32;

#[derive(Debug, Clone, PartialEq)]
enum Segment {
    Field(String),
    /// In a list: an entry's name or position, or `*`. In a map: a key, which may have dots.
    Entry(String),
}

#[derive(Debug, Clone)]
pub(super) struct Path(Vec<Segment>);

impl Path {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let invalid =
            || "is not a path; write one such as groups[sensors].publish[0].qos".to_owned();
        let (mut segments, dotted) = (Vec::new(), format!(".{}", text.trim()));
        let mut rest = dotted.as_str();
        while !rest.is_empty() {
            let (name, segment): (_, fn(String) -> Segment) = match rest.strip_prefix('[') {
                Some(inside) => {
                    let (name, after) = inside.split_once(']').ok_or_else(invalid)?;
                    rest = after;
                    (name, Segment::Entry)
                }
                None => {
                    let field = rest.strip_prefix('.').ok_or_else(invalid)?;
                    let (name, after) =
                        field.split_at(field.find(['.', '[']).unwrap_or(field.len()));
                    rest = after;
                    (name, Segment::Field)
                }
            };
            if name.is_empty() || segments.len() == MAX_SEGMENTS {
                return Err(invalid());
            }
            segments.push(segment(name.to_owned()));
        }
        Ok(Self(segments))
    }

    /// Whether its first field is `name`.
    pub(super) fn begins_with(&self, name: &str) -> bool {
        matches!(self.0.first(), Some(Segment::Field(first)) if first == name)
    }

    /// Sets what it matches, and gives those places as validation names them: `.groups[0].count`.
    ///
    /// Fields that are left out are added, for decoding to judge. Entries of lists never are.
    pub(super) fn set(&self, root: &mut Value, value: &Value) -> Result<Vec<String>, String> {
        set(&self.0, root, String::new(), value)
    }
}

fn set(
    segments: &[Segment],
    node: &mut Value,
    place: String,
    value: &Value,
) -> Result<Vec<String>, String> {
    let Some((segment, rest)) = segments.split_first() else {
        *node = value.clone();
        return Ok(vec![place]);
    };
    let shown = place.trim_start_matches('.');
    let is_position = |name: &str| name == "*" || name.parse::<usize>().is_ok();
    if node.is_null() {
        *node = match segment {
            Segment::Entry(name) if is_position(name) => Value::Array(Vec::new()),
            _ => Value::Object(Map::new()),
        };
    }
    match (node, segment) {
        (Value::Object(fields), Segment::Field(name) | Segment::Entry(name)) => {
            let field = fields.entry(name).or_insert(Value::Null);
            set(rest, field, format!("{place}.{name}"), value)
        }
        (Value::Array(entries), Segment::Entry(name)) => {
            let positions = select(entries, name)
                .map_err(|why| format!("matches nothing, since `{shown}` {why}"))?;
            let mut places = Vec::new();
            for position in positions {
                let place = format!("{place}[{position}]");
                places.extend(set(rest, &mut entries[position], place, value)?);
            }
            Ok(places)
        }
        (Value::Array(_), Segment::Field(_)) => Err(format!(
            "matches nothing, since `{shown}` is a list; choose from it with [NAME], [0] or [*]"
        )),
        _ => Err(format!("matches nothing, since `{shown}` is a single value; end the path there")),
    }
}

fn select(entries: &[Value], wanted: &str) -> Result<Vec<usize>, String> {
    let Some(last) = entries.len().checked_sub(1) else {
        return Err("has no entries; add one to the template".into());
    };
    if wanted == "*" {
        return Ok((0..=last).collect());
    }
    let named = entries.iter().position(|entry| entry["name"] == wanted);
    let position = named.or(wanted.parse().ok()).filter(|&position| position <= last);
    position.map(|position| vec![position]).ok_or_else(|| {
        let names: Vec<&str> = entries.iter().filter_map(|entry| entry["name"].as_str()).collect();
        if names.is_empty() || wanted.parse::<usize>().is_ok() {
            return format!("has no entry `{wanted}`; write a position from 0 to {last}");
        }
        format!("has no entry `{wanted}`; {}", suggestion(wanted, names))
    })
}

/// Whether `place` is `outer`, or lies inside it.
pub(super) fn is_within(place: &str, outer: &str) -> bool {
    place.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
}

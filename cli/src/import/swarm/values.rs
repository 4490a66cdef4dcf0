//! Kinds of value that several of Swarm's elements take.

use serde_json::{Map, Value, json};
use throng_model::units::{Micros, parse_duration};

use crate::import::tree::{Node, Read};

pub(super) fn duration(node: &Node) -> Read<Micros> {
    node.parse("a number and a unit (ms, s, m, h, d), such as 30s, up to 365d", read_duration)
}

pub(super) fn read_duration(text: &str) -> Option<Micros> {
    if text == "0" { Some(0) } else { parse_duration(&text.replace(' ', "")).ok() }
}

/// The ids in an attribute that takes several.
pub(super) fn ids(list: &Node) -> Read<impl Iterator<Item = &str>> {
    let text = list.text()?;
    if text.is_empty() {
        list.warn("is empty, and so names nothing");
    }
    Ok(text.split(|c: char| c == ',' || c.is_whitespace()).filter(|id| !id.is_empty()))
}

/// For a group that speaks MQTT 3.1.1.
pub(super) fn since_mqtt_5(element: &Node, names: &[&str]) {
    for node in names.iter().flat_map(|name| element.all(name)) {
        node.leave_out("it needs MQTT 5, and the group speaks 3.1.1");
    }
}

pub(super) fn at_least_one(node: &Node) -> Read<u64> {
    Some(node.count()?).filter(|&count| count > 0).ok_or_else(|| node.error("must be at least 1"))
}

pub(super) fn user_properties(element: &Node) -> Read<Value> {
    let mut properties = Map::new();
    for property in element.list("userProperties", "userProperty") {
        let (name, value) = (property.need("name")?.text()?, property.need("value")?.text()?);
        if properties.contains_key(name) {
            property.leave_out("an earlier property has its name");
        } else {
            properties.insert(name.into(), json!(value));
        }
    }
    Ok(json!(properties))
}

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
    Ok(list.text()?.split([' ', ',']).filter(|id| !id.is_empty()))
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

//! Kinds of value that several of ComBench's fields take.

use throng_model::units::{Micros, SECOND};

use crate::import::tree::{Node, Read};

pub(super) fn entries<'a>(parent: &'a Node, list: &str) -> Vec<&'a Node> {
    parent.list(list, "").into_iter().filter(|entry| !entry.is_null()).collect()
}

pub(super) fn time(node: &Node, unit: Micros) -> Read<Micros> {
    let time = (node.number()? * unit as f64).round() as Micros;
    if time > 365 * 86_400 * SECOND {
        return Err(node
            .error("would not make a valid LoadTest, whose times are at most 365 days; lower it"));
    }
    Ok(time)
}

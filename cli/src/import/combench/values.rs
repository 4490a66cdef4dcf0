//! Kinds of value that several of ComBench's fields take.

use throng_model::units::Micros;

use crate::import::tree::{Node, Read};

pub(super) fn entries<'a>(parent: &'a Node, list: &str) -> Vec<&'a Node> {
    parent.list(list, "").into_iter().filter(|entry| !entry.is_null()).collect()
}

pub(super) fn time(node: &Node, unit: Micros) -> Read<Micros> {
    Ok((node.number()? * unit as f64).round() as Micros)
}

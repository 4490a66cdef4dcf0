//! A quality class as a group's `network`.

use serde_json::{Map, Value, json};
use throng_model::units::{MILLISECOND, Micros, SECOND, format_duration};

use super::values::{entries, time};
use crate::import::tree::{Node, Read};

type Convert = fn(&Node) -> Read<String>;

/// ComBench's name, ours, and how to get from one to the other, in the order of a series' columns.
const SETTINGS: [(&str, &str, Convert); 3] = [
    ("packet_loss", "loss", loss),
    ("bandwidth", "bandwidth", bandwidth),
    ("delay", "delay", delay),
];

/// Null for a class that sets nothing. Publishing begins `lead` into the run.
pub(super) fn network(class: &Node, lead: Micros) -> Read<Value> {
    let mut network = Map::new();
    for (theirs, ours, convert) in SETTINGS {
        network.extend(class.optional(theirs, convert)?.map(|value| (ours.into(), json!(value))));
    }
    let mut rows = Vec::new();
    for row in entries(class, "time_series") {
        let [second, a, b, c] = row.all("")[..] else {
            return Err(row.error("write four values: [second, loss, bandwidth, delay]"));
        };
        rows.push((time(second, SECOND)?, [a, b, c]));
    }
    rows.sort_by_key(|&(at, _)| at);
    let mut series = Vec::<Value>::new();
    for (at, cells) in rows {
        let at = json!(format_duration(at.saturating_add(lead)));
        let mut change = series.pop_if(|last| last["at"] == at).unwrap_or(json!({"at": at}));
        // In both tools, what a row leaves out stays as it was.
        for (cell, (_, ours, convert)) in cells.into_iter().zip(SETTINGS) {
            if !cell.is_null() {
                change[ours] = json!(convert(cell)?);
            }
        }
        series.extend(change.as_object().is_some_and(|set| set.len() > 1).then_some(change));
    }
    if !series.is_empty() {
        network.insert("series".into(), json!(series));
    }
    Ok(if network.is_empty() { Value::Null } else { json!(network) })
}

fn loss(node: &Node) -> Read<String> {
    let share = |text: &str| text.parse().ok().filter(|share| (0.0..=1.0).contains(share));
    let share: f64 = node.parse("a share from 0 to 1, such as 0.05", share)?;
    let hundredths = share * 1e4;
    if (hundredths - hundredths.round()).abs() > 1e-6 {
        node.warn("rounded to a hundredth of a percent, the finest that a link takes");
    }
    Ok(format!("{}%", hundredths.round().abs() / 100.0))
}

fn delay(node: &Node) -> Read<String> {
    time(node, MILLISECOND).map(format_duration)
}

fn bandwidth(node: &Node) -> Read<String> {
    let bits = node.parse("a rate in tc's units, such as 100kbit", bits_per_second)?;
    Ok(match bits {
        // ComBench has no word for it, and lifts a limit with 1000tbps.
        1_000_000_000_000.. => "unlimited".into(),
        _ if bits.is_multiple_of(1000) => format!("{}kbit", bits / 1000),
        _ => format!("{bits}bit"),
    })
}

/// To tc, `bps` is bytes a second, and a bare number is bits.
fn bits_per_second(text: &str) -> Option<u64> {
    let text = text.to_ascii_lowercase();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let (prefix, bits) = match unit.strip_suffix("bps") {
        Some(prefix) => (prefix, 8.0),
        None => (if unit.is_empty() { unit } else { unit.strip_suffix("bit")? }, 1.0),
    };
    let power = |prefixes: [&str; 5], base: f64| {
        prefixes.iter().zip(0..).find(|(it, _)| **it == prefix).map(|(_, power)| base.powi(power))
    };
    let scale =
        power(["", "k", "m", "g", "t"], 1000.0).or(power(["", "ki", "mi", "gi", "ti"], 1024.0))?;
    let rate = number.trim().parse::<f64>().ok()? * scale * bits;
    (rate >= 1.0).then_some(rate.round() as u64)
}

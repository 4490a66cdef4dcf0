//! Conditions on a summary, such as `latency.endToEnd.p99 < 50ms`.

use serde::{Deserialize, Serialize};

use crate::ledger::Scope;
use crate::problem::nearest;
use crate::summary::{Latency, Summary};
use crate::tally::Latencies;
use crate::units::{
    MILLISECOND, format_count, format_rate, parse_duration, parse_percent, split_number,
};

type Count = fn(&Summary) -> Option<u64>;
type Statistic = fn(&Latency) -> f64;

/// Each count, with the count that a percentage of it is taken of.
const COUNTS: [(&str, Count, Option<&str>); 15] = [
    ("connections.planned", |s| Some(s.connections.planned), None),
    ("connections.established", |s| Some(s.connections.established), Some("connections.planned")),
    ("connections.failed", |s| Some(s.connections.failed), Some("connections.planned")),
    ("connections.dropped", |s| Some(s.connections.dropped), Some("connections.established")),
    ("connections.peak", |s| Some(s.connections.peak), Some("connections.planned")),
    ("messages.planned", |s| Some(s.messages.planned), None),
    ("messages.sent", |s| Some(s.messages.sent), Some("messages.planned")),
    ("messages.acked", |s| Some(s.messages.acked), Some("messages.sent")),
    ("messages.rejected", |s| Some(s.messages.rejected), Some("messages.sent")),
    ("messages.expected", |s| s.messages.expected, None),
    ("messages.received", |s| Some(s.messages.received), Some("messages.expected")),
    ("messages.lost", |s| if_due(s, s.messages.lost?), Some("messages.expected")),
    ("messages.duplicated", |s| if_due(s, s.messages.duplicated), Some("messages.expected")),
    ("messages.outOfOrder", |s| if_due(s, s.messages.out_of_order), Some("messages.received")),
    ("messages.foreign", |s| Some(s.messages.foreign), None),
];

const STATISTICS: [(&str, Statistic); 9] = [
    ("min", |l| l.min_ms),
    ("mean", |l| l.mean_ms),
    ("stdDev", |l| l.std_dev_ms),
    ("p50", |l| l.p50_ms),
    ("p90", |l| l.p90_ms),
    ("p95", |l| l.p95_ms),
    ("p99", |l| l.p99_ms),
    ("p999", |l| l.p999_ms),
    ("max", |l| l.max_ms),
];

type Compare = fn(&f64, &f64) -> bool;

/// Those of two characters come first, so that `<=` is not read as `<`.
const COMPARISONS: [(&str, Compare); 6] = [
    ("<=", f64::le),
    (">=", f64::ge),
    ("==", f64::eq),
    ("!=", f64::ne),
    ("<", f64::lt),
    (">", f64::gt),
];

/// With no delivery due, "none was lost" says nothing of the broker.
fn if_due(summary: &Summary, count: u64) -> Option<u64> {
    (summary.messages.expected? > 0).then_some(count)
}

#[derive(Debug, Clone, Copy)]
enum Figure {
    Count(Count),
    Percent { part: Count, whole: Count },
    Rate(fn(&Summary) -> Option<f64>),
    Samples { kind: usize },
    Millis { kind: usize, statistic: Statistic },
}

#[derive(Debug, Clone)]
pub(crate) struct Threshold {
    text: String,
    pub(crate) scope: Scope,
    /// The figure's path within the summary.
    pub(crate) path: String,
    figure: Figure,
    compare: Compare,
    limit: f64,
}

/// How a threshold came out.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Check {
    pub threshold: String,
    pub passed: bool,
    /// The value with its unit. Absent if it was not measured.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub measured: Option<String>,
}

impl Threshold {
    pub(crate) fn parse(text: &str, groups: &[&str]) -> Result<Self, String> {
        let text = text.trim();
        let (scope, rest) = split_scope(text, groups)?;
        let (path, compare, limit) = (COMPARISONS.iter())
            .find_map(|&(sign, compare)| {
                rest.split_once(sign).map(|(path, limit)| (path.trim(), compare, limit.trim()))
            })
            .ok_or_else(|| {
                format!("`{text}` compares nothing; use <, <=, >, >=, == or !=, as in `messages.lost == 0`")
            })?;
        let (figure, limit) = parse_figure(path, &limit.replace(' ', ""))?;
        Ok(Self { text: text.to_owned(), scope, path: path.to_owned(), figure, compare, limit })
    }

    pub(crate) fn check(&self, summary: &Summary) -> Check {
        let measured = self.measure(summary);
        Check {
            threshold: self.text.clone(),
            passed: measured.as_ref().is_some_and(|(value, _)| (self.compare)(value, &self.limit)),
            measured: measured.map(|(_, text)| text),
        }
    }

    fn measure(&self, summary: &Summary) -> Option<(f64, String)> {
        let latency = |kind: usize| *summary.latency.named()[kind].1;
        let count = |count: u64| (count as f64, format_count(count));
        match self.figure {
            Figure::Count(read) => read(summary).map(count),
            Figure::Percent { part, whole } => {
                let (part, whole) = (part(summary)?, whole(summary).filter(|&whole| whole > 0)?);
                let percent = part as f64 * 100.0 / whole as f64;
                let (part, whole) = (format_count(part), format_count(whole));
                Some((percent, format!("{part} of {whole} ({}%)", (percent * 1e6).round() / 1e6)))
            }
            Figure::Rate(read) => {
                read(summary).map(|rate| (rate, format!("{}/s", format_rate(rate))))
            }
            Figure::Samples { kind } => latency(kind).map(|latency| count(latency.count)),
            Figure::Millis { kind, statistic } => {
                latency(kind).map(|latency| statistic(&latency)).map(|ms| (ms, format!("{ms}ms")))
            }
        }
    }
}

/// Splits off a leading `groups[NAME].`.
fn split_scope<'a>(text: &'a str, groups: &[&str]) -> Result<(Scope, &'a str), String> {
    let Some((name, rest)) = text.strip_prefix("groups[").and_then(|rest| rest.rsplit_once("]."))
    else {
        return Ok((Scope::Run, text));
    };
    let group = groups.iter().position(|known| *known == name).ok_or_else(|| {
        let guess = nearest(name, groups.iter().copied()).unwrap_or_default();
        format!("there is no group `{name}`; did you mean `{guess}`?")
    })?;
    Ok((Scope::Group(group), rest))
}

fn figures() -> Vec<(String, Figure)> {
    let mut figures: Vec<(String, Figure)> =
        COUNTS.iter().map(|&(path, read, _)| (path.to_owned(), Figure::Count(read))).collect();
    figures.extend([
        ("throughput.sentPerSecond".into(), Figure::Rate(|s| s.throughput.sent_per_second)),
        ("throughput.receivedPerSecond".into(), Figure::Rate(|s| s.throughput.received_per_second)),
    ]);
    for (kind, (name, ())) in Latencies::<()>::default().named().into_iter().enumerate() {
        figures.push((format!("latency.{name}.count"), Figure::Samples { kind }));
        for (label, statistic) in STATISTICS {
            figures.push((format!("latency.{name}.{label}"), Figure::Millis { kind, statistic }));
        }
    }
    figures
}

fn parse_figure(path: &str, limit: &str) -> Result<(Figure, f64), String> {
    // A latency may also go by its name in a result, such as `p99Ms`.
    let in_millis = path.strip_suffix("Ms").filter(|_| path.starts_with("latency."));
    let figures = figures();
    let &(_, figure) =
        figures.iter().find(|(name, _)| name == in_millis.unwrap_or(path)).ok_or_else(|| {
            let guess = nearest(path, figures.iter().map(|(name, _)| name.as_str()));
            format!("unknown figure `{path}`; did you mean `{}`?", guess.unwrap_or_default())
        })?;
    let number = |unit: &str| {
        let read = split_number(limit).filter(|(_, rest)| rest.is_empty() || *rest == unit);
        read.map(|(number, _)| number)
            .ok_or_else(|| format!("`{limit}` is not a limit for {path}; write a plain number"))
    };
    match figure {
        Figure::Millis { .. } => match number("") {
            Ok(millis) if in_millis.is_some() => Ok((figure, millis)),
            _ => Ok((figure, parse_duration(limit)? as f64 / MILLISECOND as f64)),
        },
        Figure::Count(part) if parse_percent(limit).is_some() => {
            let entry = |path: &str| COUNTS.iter().find(|(name, ..)| *name == path);
            let &(_, whole, _) =
                (entry(path).and_then(|&(.., base)| entry(base?))).ok_or_else(|| {
                    format!("{path} is not a share of anything; write a plain number")
                })?;
            Ok((Figure::Percent { part, whole }, number("%")?))
        }
        Figure::Rate(_) => Ok((figure, number("/s")?)),
        _ => Ok((figure, number("")?)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(text: &str) -> (bool, Option<String>) {
        let mut summary = Summary::default();
        (summary.messages.expected, summary.messages.lost) = (Some(15_000), Some(2));
        summary.throughput.sent_per_second = Some(1500.0);
        summary.latency.end_to_end = Some(Latency { p99_ms: 50.0, ..Latency::default() });
        let check = Threshold::parse(text, &["a"]).unwrap().check(&summary);
        (check.passed, check.measured)
    }

    #[test]
    fn limits_are_compared_in_their_units() {
        assert_eq!(check("latency.endToEnd.p99 < 50ms"), (false, Some("50ms".into())));
        assert!(check("latency.endToEnd.p99<=0.05s").0);
        assert!(check("latency.endToEnd.p99Ms > 49.9").0);
        assert!(check("throughput.sentPerSecond >= 1500/s").0);
        assert_eq!(check("messages.lost == 0"), (false, Some("2".into())));
        assert_eq!(check("messages.lost < 0.01%"), (false, Some("2 of 15,000 (0.013333%)".into())));
        assert!(check("messages.lost < 0.1 %").0);
    }

    #[test]
    fn what_was_not_measured_does_not_pass() {
        assert_eq!(check("latency.ack.p99 < 1h"), (false, None));
        assert_eq!(check("throughput.receivedPerSecond >= 0"), (false, None));
        let mut nothing_due = Summary::default();
        (nothing_due.messages.expected, nothing_due.messages.lost) = (Some(0), Some(0));
        assert!(!Threshold::parse("messages.lost == 0", &[]).unwrap().check(&nothing_due).passed);
    }

    #[test]
    fn a_bad_threshold_says_how_to_mend_it() {
        for (text, expected) in [
            ("latency.endtoend.p99 < 5ms", "did you mean `latency.endToEnd.p99`?"),
            ("messages.loss == 0", "did you mean `messages.lost`?"),
            ("messages.lost = 0", "compares nothing"),
            ("latency.ack.p50 < 5", "`5` is not a duration"),
            ("messages.lost < 5ms", "write a plain number"),
            ("messages.planned > 5%", "not a share"),
            ("groups[b].messages.lost == 0", "there is no group `b`"),
        ] {
            let error = Threshold::parse(text, &["a"]).unwrap_err();
            assert!(error.contains(expected), "{error}");
        }
    }
}

//! Conditions on a summary, such as `latency.endToEnd.p99 < 50ms`.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::scope::Scope;
use super::stats::{Latencies, Stats};
use super::summary::{Latency, Summary};
use crate::base::problem::nearest;
use crate::base::units::{
    MILLISECOND, Micros, format_count, format_rate, parse_duration, parse_percent, parse_size,
    split_number,
};

type Count = fn(&Summary) -> Option<u64>;
type Statistic = fn(&Latency) -> f64;

/// Each count, with the count that a percentage of it is taken of.
const COUNTS: [(&str, Count, Option<&str>); 25] = [
    ("connections.planned", |s| Some(s.connections.planned), None),
    ("connections.established", |s| Some(s.connections.established), Some("connections.planned")),
    ("connections.failed", |s| Some(s.connections.failed), Some("connections.planned")),
    ("connections.dropped", |s| Some(s.connections.dropped), Some("connections.established")),
    ("connections.reconnected", |s| Some(s.connections.reconnected), None),
    ("connections.peak", |s| Some(s.connections.peak), Some("connections.planned")),
    ("messages.planned", |s| Some(s.messages.planned), None),
    ("messages.sent", |s| Some(s.messages.sent), Some("messages.planned")),
    ("messages.skipped", |s| Some(s.messages.skipped), Some("messages.planned")),
    ("messages.heldBack", |s| Some(s.messages.held_back), Some("messages.sent")),
    ("messages.missed", |s| Some(s.messages.missed), None),
    ("messages.skippedUpdates", |s| s.messages.skipped_updates, None),
    ("messages.retained", |s| Some(s.messages.retained), None),
    ("messages.wills", |s| Some(s.messages.wills), None),
    ("messages.acked", |s| Some(s.messages.acked), Some("messages.sent")),
    ("messages.rejected", |s| Some(s.messages.rejected), Some("messages.sent")),
    ("messages.expected", |s| s.messages.expected, None),
    ("messages.received", |s| Some(s.messages.received), Some("messages.expected")),
    ("messages.lost", |s| if_due(s, s.messages.lost?), Some("messages.expected")),
    ("messages.duplicated", |s| if_due(s, s.messages.duplicated), Some("messages.expected")),
    ("messages.outOfOrder", |s| if_due(s, s.messages.out_of_order), Some("messages.received")),
    ("messages.foreign", |s| Some(s.messages.foreign), None),
    ("network.retransmissions", |s| s.network.as_ref()?.retransmissions, None),
    ("network.droppedSegments", |s| s.network.as_ref()?.dropped_segments, None),
    ("network.droppedDatagrams", |s| s.network.as_ref()?.dropped_datagrams, None),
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

/// The samples that a figure must rest on before it can end a run.
const ENOUGH_TO_ABORT: u64 = 100;
/// Less lag than this is no excuse for a missed threshold.
const NOTABLE_LAG_MS: f64 = 10.0;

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
pub(crate) fn if_due(summary: &Summary, count: u64) -> Option<u64> {
    (summary.messages.expected? > 0).then_some(count)
}

#[derive(Debug, Clone, Copy)]
enum Figure {
    Count(Count),
    Percent {
        part: Count,
        whole: Count,
    },
    Rate(fn(&Summary) -> Option<f64>),
    Bytes(Count),
    Cores(fn(&Summary) -> Option<f64>),
    Samples {
        kind: usize,
    },
    Millis {
        kind: usize,
        statistic: Statistic,
    },
    /// The percentage that took no longer than the deadline.
    Within {
        kind: usize,
        deadline: Micros,
    },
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
    /// Whether a miss during the run ends it.
    pub(crate) aborts: bool,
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
    pub(crate) fn parse(text: &str, groups: &[&str], aborts: bool) -> Result<Self, String> {
        let text = text.trim();
        let (scope, rest) = split_scope(text, groups)?;
        let (path, compare, limit) = (COMPARISONS.iter())
            .find_map(|&(sign, compare)| rest.split_once(sign).map(|(path, limit)| (path.trim(), compare, limit.trim())))
            .ok_or_else(|| format!("`{text}` compares nothing; use <, <=, >, >=, == or !=, as in `messages.lost == 0`"))?;
        let (figure, limit) = parse_figure(path, &limit.replace(' ', ""))?;
        let threshold = Self {
            text: text.to_owned(),
            scope,
            path: path.to_owned(),
            figure,
            compare,
            limit,
            aborts,
        };
        // A count that has to grow is short of its limit early in every run.
        if aborts && !matches!(figure, Figure::Within { .. }) && !threshold.is_met_by(0.0) {
            return Err("a run that has just begun would miss this; give an upper limit, or move it to thresholds".into());
        }
        Ok(threshold)
    }

    fn is_met_by(&self, value: f64) -> bool {
        (self.compare)(&value, &self.limit)
    }

    /// `summary` and `tally` are those of the threshold's scope.
    pub(crate) fn check(&self, summary: &Summary, stats: &Stats) -> Check {
        let measured = self.measure(summary, stats, true);
        Check {
            threshold: self.text.clone(),
            passed: measured.as_ref().is_some_and(|measured| self.is_met_by(measured.value)),
            measured: measured.map(|measured| measured.text),
        }
    }

    /// Whether it is met at one end of what may have been lost, and missed at the other.
    pub(crate) fn turns_on(
        &self,
        lost: RangeInclusive<u64>,
        summary: &Summary,
        stats: &Stats,
    ) -> bool {
        let passes = |lost: u64| {
            let mut summary = summary.clone();
            let messages = &mut summary.messages;
            (messages.lost, messages.expected) = (Some(lost), Some(messages.received + lost));
            self.check(&summary, stats).passed
        };
        passes(*lost.start()) != passes(*lost.end())
    }

    /// The failed check, if a run that is under way has measured enough to say so.
    pub(crate) fn missed_so_far(&self, summary: &Summary, stats: &Stats) -> Option<Check> {
        let measured = self.measure(summary, stats, false)?;
        let missed = measured.basis >= ENOUGH_TO_ABORT && !self.is_met_by(measured.value);
        missed.then(|| Check {
            threshold: self.text.clone(),
            passed: false,
            measured: Some(measured.text),
        })
    }

    /// By how many milliseconds a generator's own `lag` was late, if that can be why this was missed.
    pub(crate) fn excused_by(&self, summary: &Summary, lag: &Latency) -> Option<f64> {
        let Figure::Millis { kind, statistic } = self.figure else { return None };
        let (latency, own) = (summary.latency.named()[kind].1.as_ref()?, statistic(lag));
        let without = (statistic(latency) - own).max(latency.min_ms);
        (own >= NOTABLE_LAG_MS && self.is_met_by(without)).then_some(own)
    }

    fn measure(&self, summary: &Summary, stats: &Stats, finished: bool) -> Option<Measured> {
        let latency = |kind: usize| *summary.latency.named()[kind].1;
        let count = |count: u64| Measured {
            value: count as f64,
            text: format_count(count),
            basis: u64::MAX,
        };
        match self.figure {
            Figure::Count(read) | Figure::Bytes(read) => read(summary).map(count),
            Figure::Cores(read) => read(summary).map(|value| Measured {
                value,
                text: value.to_string(),
                basis: summary.messages.sent,
            }),
            Figure::Percent { part, whole } => percent(part(summary)?, whole(summary)?),
            Figure::Rate(read) => read(summary).map(|value| Measured {
                value,
                text: format!("{}/s", format_rate(value)),
                basis: summary.messages.sent,
            }),
            Figure::Samples { kind } => latency(kind).map(|latency| count(latency.count)),
            Figure::Millis { kind, statistic } => latency(kind).map(|latency| {
                let value = statistic(&latency);
                Measured { value, text: format!("{value}ms"), basis: latency.count }
            }),
            Figure::Within { kind, deadline } => {
                let (name, histogram) = stats.latency.named()[kind];
                // What never came was not in time.
                let never = match name {
                    "connect" => summary.connections.failed,
                    "ack" => {
                        summary.messages.rejected
                            + if finished { stats.counters.unanswered() } else { 0 }
                    }
                    "sendLag" => 0,
                    _ => summary.messages.lost?,
                };
                percent(histogram.count_within(deadline), latency(kind)?.count + never)
            }
        }
    }
}

struct Measured {
    value: f64,
    text: String,
    /// How many samples it rests on.
    basis: u64,
}

fn percent(part: u64, whole: u64) -> Option<Measured> {
    let value = part as f64 * 100.0 / whole as f64;
    let text = format!(
        "{} of {} ({}%)",
        format_count(part),
        format_count(whole),
        (value * 1e6).round() / 1e6
    );
    (whole > 0).then_some(Measured { value, text, basis: whole })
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
        ("broker.cpuCores".into(), Figure::Cores(|s| Some(s.broker.as_ref()?.cpu_cores))),
        (
            "broker.peakMemoryBytes".into(),
            Figure::Bytes(|s| Some(s.broker.as_ref()?.peak_memory_bytes)),
        ),
        (
            "broker.memoryPerConnectionBytes".into(),
            Figure::Bytes(|s| s.broker.as_ref()?.memory_per_connection_bytes),
        ),
        (
            "broker.messagesPerUsedCore".into(),
            Figure::Rate(|s| s.broker.as_ref()?.messages_per_used_core),
        ),
        (
            "broker.messagesPerProvisionedCore".into(),
            Figure::Rate(|s| s.broker.as_ref()?.messages_per_provisioned_core),
        ),
        ("throughput.sentPerSecond".into(), Figure::Rate(|s| s.throughput.sent_per_second)),
        ("throughput.receivedPerSecond".into(), Figure::Rate(|s| s.throughput.received_per_second)),
    ]);
    for (kind, (name, ())) in Latencies::<()>::default().named().into_iter().enumerate() {
        figures.push((format!("latency.{name}.count"), Figure::Samples { kind }));
        figures.push((
            format!("latency.{name}.within(DURATION)"),
            Figure::Within { kind, deadline: 0 },
        ));
        for (label, statistic) in STATISTICS {
            figures.push((format!("latency.{name}.{label}"), Figure::Millis { kind, statistic }));
        }
    }
    figures
}

fn parse_figure(path: &str, limit: &str) -> Result<(Figure, f64), String> {
    // A latency may also go by its name in a result, such as `p99Ms`.
    let in_millis = path.strip_suffix("Ms").filter(|_| path.starts_with("latency."));
    let within = path.strip_suffix(')').and_then(|call| call.split_once('('));
    let general = within.map(|(name, _)| format!("{name}(DURATION)"));
    let figures = figures();
    let &(_, figure) = figures
        .iter()
        .find(|(name, _)| name == general.as_deref().or(in_millis).unwrap_or(path))
        .ok_or_else(|| {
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
        Figure::Within { kind, .. } => {
            let deadline = parse_duration(within.map_or("", |(_, deadline)| deadline.trim()))?;
            parse_percent(limit).ok_or_else(|| {
                format!("`{limit}` is not a limit for {path}; write a percentage, such as 99%")
            })?;
            Ok((Figure::Within { kind, deadline }, number("%")?))
        }
        Figure::Bytes(_) => Ok((figure, parse_size(limit)? as f64)),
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
        summary.latency.end_to_end =
            Some(Latency { count: 98, p99_ms: 50.0, ..Latency::default() });
        let mut stats = Stats::default();
        (0..98).for_each(|millis| stats.latency.end_to_end.record(millis * 1000));
        let check = Threshold::parse(text, &["a"], false).unwrap().check(&summary, &stats);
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
    fn a_lost_message_is_not_within_any_deadline() {
        assert_eq!(
            check("latency.endToEnd.within(1h) >= 99%"),
            (false, Some("98 of 100 (98%)".into()))
        );
        assert_eq!(
            check("latency.endToEnd.within(49.5ms) >= 50%"),
            (true, Some("50 of 100 (50%)".into()))
        );
    }

    #[test]
    fn what_was_not_measured_does_not_pass() {
        assert_eq!(check("latency.ack.p99 < 1h"), (false, None));
        assert_eq!(check("throughput.receivedPerSecond >= 0"), (false, None));
        let mut nothing_due = Summary::default();
        (nothing_due.messages.expected, nothing_due.messages.lost) = (Some(0), Some(0));
        assert!(
            !Threshold::parse("messages.lost == 0", &[], false)
                .unwrap()
                .check(&nothing_due, &Stats::default())
                .passed
        );
    }

    #[test]
    fn a_bad_threshold_says_how_to_mend_it() {
        for (text, expected) in [
            ("latency.endtoend.p99 < 5ms", "did you mean `latency.endToEnd.p99`?"),
            ("messages.loss == 0", "did you mean `messages.lost`?"),
            ("latency.ack.within(1s) > 99", "write a percentage"),
            ("messages.sent > 5", "give an upper limit"),
            ("messages.lost = 0", "compares nothing"),
            ("latency.ack.p50 < 5", "`5` is not a duration"),
            ("messages.lost < 5ms", "write a plain number"),
            ("messages.planned > 5%", "not a share"),
            ("groups[b].messages.lost == 0", "there is no group `b`"),
        ] {
            let error = Threshold::parse(text, &["a"], true).unwrap_err();
            assert!(error.contains(expected), "{error}");
        }
    }
}

//! Conditions on a summary, such as `latency.endToEnd.p99 < 50ms`.

use serde::{Deserialize, Serialize};

use super::histogram::Histogram;
use super::scope::Scope;
use super::summary::{ByLatencyKind, Figure, LatencyKind, Statistic, Summary, Unit, Value};
use crate::base::spelling::suggestion;
use crate::base::units::{
    MILLISECOND, Micros, format_count, format_rate, parse_duration, parse_percent, parse_size,
    split_number,
};

/// The samples that a figure must rest on before it can end a run.
const ENOUGH_TO_ABORT: u64 = 100;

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

/// What a threshold sets a limit on.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Quantity {
    Plain(Figure),
    Percent {
        part: Figure,
        whole: Figure,
    },
    Samples(LatencyKind),
    Millis(LatencyKind, Statistic),
    /// The percentage that took no longer than the deadline.
    Within {
        kind: LatencyKind,
        deadline: Micros,
    },
}

#[derive(Debug, Clone)]
pub(crate) struct Threshold {
    pub(crate) text: String,
    pub(crate) scope: Scope,
    pub(crate) quantity: Quantity,
    compare: Compare,
    pub(crate) limit: f64,
    /// Whether a miss during the run ends it.
    pub(crate) aborts: bool,
}

/// What thresholds of one scope are held against.
#[derive(Debug, Clone, Default)]
pub(crate) struct Measurements {
    pub(crate) summary: Summary,
    pub(crate) latency: ByLatencyKind<Histogram>,
    /// What was due after the warm-up and has no sample, since it never came about.
    pub(crate) untimed: ByLatencyKind<u64>,
    /// Samples that are of a share's duplicates.
    pub(crate) repeated: ByLatencyKind<u64>,
    /// Figures whose 0 says nothing of the broker.
    pub(crate) blind_spots: Vec<Figure>,
}

impl Measurements {
    /// How many were in time, and of how many. Which samples are repeats is not known, so they are
    /// taken to be among those in time.
    pub(crate) fn within(&self, kind: LatencyKind, deadline: Micros) -> (u64, u64) {
        let [in_time, samples] = [deadline, Micros::MAX].map(|limit| {
            self.latency[kind].count_within(limit).saturating_sub(self.repeated[kind])
        });
        (in_time, samples + self.untimed[kind])
    }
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
        let (quantity, limit) = parse_quantity(path, &limit.replace(' ', ""))?;
        let threshold = Self { text: text.to_owned(), scope, quantity, compare, limit, aborts };
        if aborts && threshold.figure() == Some(Figure::MessagesLostAfterAck) {
            return Err("is known only when the run is over; watch `messages.lost`, or move it to thresholds".into());
        }
        // A count that has to grow is short of its limit early in every run.
        if aborts && !matches!(quantity, Quantity::Within { .. }) && !threshold.is_met_by(0.0) {
            return Err("a run that has just begun would miss this; give an upper limit, or move it to thresholds".into());
        }
        Ok(threshold)
    }

    /// The figure that it limits, as a number or as a percentage. Nothing if that is a latency.
    pub(crate) fn figure(&self) -> Option<Figure> {
        match self.quantity {
            Quantity::Plain(figure) | Quantity::Percent { part: figure, .. } => Some(figure),
            Quantity::Samples(_) | Quantity::Millis(..) | Quantity::Within { .. } => None,
        }
    }

    /// Whether it sets a limit of its own on `figure`. That some number of deliveries came is no
    /// limit on the lost ones, but that some share came is.
    pub(crate) fn limits(&self, figure: Figure) -> bool {
        let is_share_received =
            matches!(self.quantity, Quantity::Percent { part: Figure::MessagesReceived, .. });
        self.figure() == Some(figure) || (figure == Figure::MessagesLost && is_share_received)
    }

    pub(crate) fn is_met_by(&self, value: f64) -> bool {
        (self.compare)(&value, &self.limit)
    }

    /// `measurements` are those of the threshold's scope.
    pub(crate) fn check(&self, measurements: &Measurements) -> Check {
        let measured = self.measure(measurements);
        Check {
            threshold: self.text.clone(),
            passed: measured.as_ref().is_some_and(|measured| self.is_met_by(measured.value)),
            measured: measured.map(|measured| measured.text),
        }
    }

    /// The failed check, if a run that is under way has measured enough to say so.
    pub(crate) fn missed_so_far(&self, measurements: &Measurements) -> Option<Check> {
        let measured = self.measure(measurements)?;
        let missed = measured.basis >= ENOUGH_TO_ABORT && !self.is_met_by(measured.value);
        missed.then(|| Check {
            threshold: self.text.clone(),
            passed: false,
            measured: Some(measured.text),
        })
    }

    /// A count that is only a lower bound, if no higher one would change the outcome.
    fn decisive_bound(&self, figure: Figure, summary: &Summary) -> Option<Value> {
        let least = figure.read(summary).filter(|it| figure.needs_stamps() && it.number() > 0.0)?;
        (least.number() > self.limit).then_some(least)
    }

    fn measure(&self, measurements: &Measurements) -> Option<Measured> {
        if self.figure().is_some_and(|figure| measurements.blind_spots.contains(&figure)) {
            return None;
        }
        let summary = &measurements.summary;
        let count = |count: u64| Measured {
            value: count as f64,
            text: format_count(count),
            basis: u64::MAX,
        };
        let mean = |value, text| Measured { value, text, basis: summary.messages.sent };
        match self.quantity {
            Quantity::Plain(figure) => Some(
                match figure.evidence(summary).or_else(|| self.decisive_bound(figure, summary))? {
                    Value::Count(whole) | Value::Bytes(whole) => count(whole),
                    Value::Cores(cores) => mean(cores, cores.to_string()),
                    Value::Rate(rate) => mean(rate, format!("{}/s", format_rate(rate))),
                },
            ),
            Quantity::Percent { part, whole } => {
                match (part.evidence(summary)?, whole.evidence(summary)?) {
                    (Value::Count(part), Value::Count(whole)) => percent(part, whole),
                    _ => None,
                }
            }
            Quantity::Samples(kind) => summary.latency_of(kind).map(|latency| count(latency.count)),
            Quantity::Millis(kind, statistic) => summary.latency_of(kind).map(|latency| {
                let value = statistic.millis(&latency);
                Measured { value, text: format!("{value}ms"), basis: latency.count }
            }),
            Quantity::Within { kind, deadline } => {
                // With a worker gone, it is not known what never came.
                if matches!(kind, LatencyKind::EndToEnd | LatencyKind::RoundTrip) {
                    summary.messages.lost?;
                }
                let (in_time, all) = measurements.within(kind, deadline);
                percent(in_time, all)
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
        format!("there is no group `{name}`; {}", suggestion(name, groups.iter().copied()))
    })?;
    Ok((Scope::Group(group), rest))
}

/// All that a threshold can limit, by name.
fn quantities() -> Vec<(String, Quantity)> {
    let plain = Figure::ALL.iter().map(|&figure| (figure.path().into(), Quantity::Plain(figure)));
    let mut all: Vec<_> = plain.collect();
    for &kind in LatencyKind::ALL {
        let name = kind.name();
        all.push((format!("latency.{name}.count"), Quantity::Samples(kind)));
        all.push((
            format!("latency.{name}.within(DURATION)"),
            Quantity::Within { kind, deadline: 0 },
        ));
        for &statistic in Statistic::ALL {
            all.push((statistic.path(kind), Quantity::Millis(kind, statistic)));
        }
    }
    all
}

fn parse_quantity(path: &str, limit: &str) -> Result<(Quantity, f64), String> {
    // A latency may also go by its name in a result, such as `p99Ms`.
    let in_millis = path.strip_suffix("Ms").filter(|_| path.starts_with("latency."));
    let within = path.strip_suffix(')').and_then(|call| call.split_once('('));
    let general = within.map(|(name, _)| format!("{name}(DURATION)"));
    let all = quantities();
    let &(_, quantity) = all
        .iter()
        .find(|(name, _)| name == general.as_deref().or(in_millis).unwrap_or(path))
        .ok_or_else(|| {
            let names = all.iter().map(|(name, _)| name.as_str());
            let remedy = suggestion(general.as_deref().or(in_millis).unwrap_or(path), names);
            format!("unknown figure `{path}`; {remedy}")
        })?;
    let number = |unit: &str| {
        let read = split_number(limit).filter(|(_, rest)| rest.is_empty() || *rest == unit);
        read.map(|(number, _)| number)
            .ok_or_else(|| format!("`{limit}` is not a limit for {path}; write a plain number"))
    };
    match quantity {
        Quantity::Plain(figure) => match figure.unit() {
            Unit::Count if parse_percent(limit).is_some() => {
                let whole = figure.share_of().ok_or_else(|| {
                    format!("{path} is not a share of anything; write a plain number")
                })?;
                Ok((Quantity::Percent { part: figure, whole }, number("%")?))
            }
            Unit::Count | Unit::Cores => Ok((quantity, number("")?)),
            Unit::Bytes => Ok((quantity, parse_size(limit)? as f64)),
            Unit::Rate => Ok((quantity, number("/s")?)),
        },
        Quantity::Millis(..) => match number("") {
            Ok(millis) if in_millis.is_some() => Ok((quantity, millis)),
            _ => Ok((quantity, parse_duration(limit)? as f64 / MILLISECOND as f64)),
        },
        Quantity::Within { kind, .. } => {
            let deadline = parse_duration(within.map_or("", |(_, deadline)| deadline.trim()))?;
            parse_percent(limit).ok_or_else(|| {
                format!("`{limit}` is not a limit for {path}; write a percentage, such as 99%")
            })?;
            Ok((Quantity::Within { kind, deadline }, number("%")?))
        }
        Quantity::Samples(_) | Quantity::Percent { .. } => Ok((quantity, number("")?)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::metrics::summary::Latency;
    use crate::metrics::summary::tests::numbered_summary;

    fn check(text: &str) -> (bool, Option<String>) {
        let mut summary = Summary::default();
        (summary.messages.expected, summary.messages.lost) = (Some(15_000), Some(2));
        summary.throughput.sent_per_second = Some(1500.0);
        summary.latency.end_to_end =
            Some(Latency { count: 98, p99_ms: 50.0, ..Latency::default() });
        let mut measurements = Measurements { summary, ..Measurements::default() };
        (0..98).for_each(|millis| measurements.latency.end_to_end.record(millis * 1000));
        measurements.untimed.end_to_end = 2;
        let check = Threshold::parse(text, &["a"], false).unwrap().check(&measurements);
        (check.passed, check.measured)
    }

    #[test]
    fn every_figure_takes_a_limit_and_a_share_is_of_its_whole() {
        let summary = numbered_summary();
        let measurements = Measurements { summary: summary.clone(), ..Measurements::default() };
        let passes = |text: String| {
            let threshold = Threshold::parse(&text, &[], false).unwrap();
            (threshold.figure(), threshold.check(&measurements).passed)
        };
        let number = |figure: Figure| figure.read(&summary).unwrap().number();
        for &figure in Figure::ALL {
            let (path, value) = (figure.path(), number(figure));
            assert_eq!(passes(format!("{path} == {value}")), (Some(figure), true));
            assert_eq!(passes(format!("{path} < {value}")), (Some(figure), false));
            if let Some(whole) = figure.share_of() {
                let share = value * 100.0 / number(whole);
                assert_eq!(passes(format!("{path} == {share}%")), (Some(figure), true));
            }
        }
        for &kind in LatencyKind::ALL {
            for &statistic in Statistic::ALL {
                let millis = statistic.millis(&summary.latency_of(kind).unwrap());
                assert_eq!(passes(format!("{} == {millis}ms", statistic.path(kind))), (None, true));
            }
        }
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
                .check(&Measurements { summary: nothing_due, ..Measurements::default() })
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
            ("messages.lostAfterAck == 0", "only when the run is over"),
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

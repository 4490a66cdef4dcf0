//! Times as people write them. What could be read in two ways is refused, with the setting that decides.

use jiff::civil::{Date, date};

use super::numbers::{Number, parse_number};
use crate::spec::{DateOrder, TimeUnit, TraceSpec};

const SECOND: i64 = 1_000_000;
const DAY: i64 = 86_400 * SECOND;
const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Moment {
    Number(Number),
    /// The time of day is in microseconds, less any offset from UTC.
    Clock {
        day: Option<Day>,
        time: i64,
    },
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Day {
    Known(Date),
    /// As in 01/02/2026.
    Either {
        first: i8,
        second: i8,
        year: i16,
        /// Hardly anybody puts the month first with dots.
        dotted: bool,
    },
}

impl Moment {
    pub(super) fn is_time_of_day(self) -> bool {
        matches!(self, Self::Clock { day: None, .. })
    }
}

pub(super) fn parse(text: &str) -> Option<Moment> {
    let Some(colon) = text.find(':') else {
        let day = || parse_day(text).map(|day| Moment::Clock { day: Some(day), time: 0 });
        return day().or_else(|| parse_number(text).map(Moment::Number));
    };
    let hour = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len();
    let day = match text[..hour].trim_end_matches(['T', 't', ' ', ',', '_']) {
        "" => None,
        day => Some(parse_day(day)?),
    };
    Some(Moment::Clock { day, time: parse_clock(&text[hour..].to_lowercase())? })
}

fn parse_day(text: &str) -> Option<Day> {
    let lower = text.to_lowercase();
    let is_weekday = |part: &&str| WEEKDAYS.iter().any(|day| part.starts_with(day));
    let parts: Vec<&str> = lower
        .split(['-', '/', '.', ' ', ','])
        .filter(|part| !part.is_empty() && !is_weekday(part))
        .collect();
    let &[a, b, c] = parts.as_slice() else { return None };
    let month =
        |part: &str| MONTHS.iter().position(|month| part.starts_with(month)).map(|at| at as i8 + 1);
    let year = |part: &str| match part.len() {
        2 => part.parse().ok().map(|year: i16| 2000 + year),
        4 => part.parse().ok(),
        _ => None,
    };
    let small = |part: &str| part.parse::<i8>().ok().filter(|_| part.len() <= 2);
    let (year, month, day) = match (month(a), month(b)) {
        _ if a.len() == 4 && month(a).is_none() => (year(a)?, month(b).or(small(b))?, small(c)?),
        (Some(month), _) => (year(c)?, month, small(b)?),
        (_, Some(month)) => (year(c)?, month, small(a)?),
        _ => {
            let (first, second, dotted) = (small(a)?, small(b)?, text.contains('.'));
            return Some(Day::Either { first, second, year: year(c)?, dotted });
        }
    };
    Date::new(year, month, day).ok().map(Day::Known)
}

fn parse_clock(text: &str) -> Option<i64> {
    let end = text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len());
    let mut parts = text[..end].splitn(3, ':');
    let (hour, minute): (u8, u8) = (parts.next()?.parse().ok()?, parts.next()?.parse().ok()?);
    let second: f64 = parts.next().unwrap_or("0").replace(',', ".").parse().ok()?;
    let (hour, zone) = match text[end..].trim().split_at_checked(2) {
        Some(("am", zone)) if hour <= 12 => (hour % 12, zone),
        Some(("pm", zone)) if hour <= 12 => (hour % 12 + 12, zone),
        _ => (hour, &text[end..]),
    };
    let zone =
        zone.trim().trim_start_matches("utc").trim_start_matches("gmt").trim_end_matches('z');
    let east = match zone.split_at_checked(1) {
        None if zone.is_empty() => 0,
        Some((sign @ ("+" | "-"), offset)) => {
            let digits: u16 = offset.replace(':', "").parse().ok()?;
            let minutes = i64::from(if offset.len() <= 2 {
                digits * 60
            } else {
                digits / 100 * 60 + digits % 100
            });
            if sign == "+" { minutes } else { -minutes }
        }
        _ => return None,
    };
    let minutes = i64::from(hour) * 60 + i64::from(minute) - east;
    (hour < 24 && minute < 60 && second < 61.0)
        .then(|| minutes * 60 * SECOND + (second * 1e6).round() as i64)
}

/// Settles what only the whole column can tell. Each moment comes with its line.
pub(super) fn resolve(
    moments: &[(u64, Moment)],
    heading: &[String],
    comma_is_decimal: bool,
    spec: &TraceSpec,
) -> Result<Vec<i64>, String> {
    let kind = |moment: &Moment| (matches!(moment, Moment::Number(_)), moment.is_time_of_day());
    let Some((_, first)) = moments.first() else { return Ok(Vec::new()) };
    if let Some((line, _)) = moments.iter().find(|(_, moment)| kind(moment) != kind(first)) {
        return Err(format!(
            "line {line} gives its time in another form than the first row; use one form"
        ));
    }
    if let Moment::Number(_) = first {
        return resolve_numbers(moments, heading, comma_is_decimal, spec);
    }
    if first.is_time_of_day() {
        check_order(moments)?;
    }
    let [day_first, month_first] =
        [DateOrder::DayFirst, DateOrder::MonthFirst].map(|order| resolve_clocks(moments, order));
    let relative = |times: &[i64]| times.iter().map(|time| time - times[0]).collect::<Vec<_>>();
    let dotted = matches!(first, Moment::Clock { day: Some(Day::Either { dotted: true, .. }), .. });
    match (spec.date_order.or(dotted.then_some(DateOrder::DayFirst)), day_first, month_first) {
        (Some(DateOrder::DayFirst), times, _) | (Some(DateOrder::MonthFirst), _, times) => times,
        (None, Ok(one), Ok(other)) if relative(&one) != relative(&other) => {
            Err("its dates can be read with the day or the month first; set dateOrder".into())
        }
        (None, one, other) => one.or(other),
    }
}

/// Only rows in order tell which side of midnight a time of day is on.
fn check_order(moments: &[(u64, Moment)]) -> Result<(), String> {
    let steps = || {
        moments.windows(2).filter_map(|pair| match (pair[0].1, pair[1].1) {
            (Moment::Clock { time: from, .. }, Moment::Clock { time: to, .. }) => Some(to - from),
            _ => None,
        })
    };
    if steps().any(|step| (-DAY / 2..0).contains(&step)) && steps().any(|step| step > DAY / 2) {
        return Err(
            "its times are out of order and may pass midnight; add dates, or put the oldest first"
                .into(),
        );
    }
    Ok(())
}

fn resolve_clocks(moments: &[(u64, Moment)], order: DateOrder) -> Result<Vec<i64>, String> {
    let mut times: Vec<i64> = Vec::new();
    for &(line, moment) in moments {
        let Moment::Clock { day, time } = moment else { continue };
        let day = match (day, order) {
            // With no dates, a clock that falls far back has passed midnight.
            (None, _) => {
                let before = times.last().copied().unwrap_or(time);
                let today = before.div_euclid(DAY) * DAY + time;
                times.push(if today < before - DAY / 2 { today + DAY } else { today });
                continue;
            }
            (Some(Day::Known(day)), _) => Ok(day),
            (Some(Day::Either { first, second, year, .. }), DateOrder::DayFirst) => {
                Date::new(year, second, first)
            }
            (Some(Day::Either { first, second, year, .. }), DateOrder::MonthFirst) => {
                Date::new(year, first, second)
            }
        };
        let day = day.map_err(|_| {
            format!("line {line} has a date that does not exist; mend it, or set dateOrder")
        })?;
        times.push(day.duration_since(date(1970, 1, 1)).as_secs() * SECOND + time);
    }
    Ok(times)
}

fn resolve_numbers(
    moments: &[(u64, Moment)],
    heading: &[String],
    comma_is_decimal: bool,
    spec: &TraceSpec,
) -> Result<Vec<i64>, String> {
    let mut numbers = Vec::new();
    for &(line, moment) in moments {
        numbers.push(match moment {
            Moment::Number(Number::Plain { whole, fraction }) => (whole, fraction),
            Moment::Number(Number::Unclear { mark, whole, thousandths }) if mark == '.' || comma_is_decimal => {
                (whole, thousandths as f64 / 1000.0)
            }
            _ => return Err(format!("line {line}: the comma in the time could mark decimals or thousands; write a point")),
        });
    }
    let says = |units: &[&str]| {
        let mut words = heading.iter().flat_map(|word| [word, word.trim_end_matches('s')]);
        words.any(|word| units.contains(&word))
    };
    let unit = match (spec.time_unit, numbers.iter().map(|&(whole, _)| whole).min().unwrap_or(0)) {
        (Some(unit), _) => unit,
        _ if says(&["ms", "msec", "milli", "millisec", "millisecond"]) => TimeUnit::Ms,
        _ if says(&["us", "µs", "usec", "µsec", "micro", "microsec", "microsecond"]) => {
            TimeUnit::Us
        }
        _ if says(&["ns", "nsec", "nano", "nanosec", "nanosecond"]) => TimeUnit::Ns,
        _ if says(&["s", "sec", "second"]) => TimeUnit::S,
        _ if says(&["days"]) => TimeUnit::Days,
        _ if says(&["m", "min", "minute", "h", "hr", "hour"]) => {
            return Err(
                "its times are headed as in minutes or hours; convert them to seconds".into()
            );
        }
        _ if numbers.iter().all(|&(whole, _)| looks_like_a_date(whole)) => {
            return Err("its times look like dates with no separators; write 2026-01-31 12:00:00, or set timeUnit".into());
        }
        (None, 30_000..60_000) => {
            return Err(
                "its times could be seconds or a spreadsheet's days; set timeUnit to s or days"
                    .into(),
            );
        }
        // Times since 1970 are told apart by their size.
        (None, 100_000_000_000_000_000..) => TimeUnit::Ns,
        (None, 100_000_000_000_000..) => TimeUnit::Us,
        (None, 100_000_000_000..) => TimeUnit::Ms,
        (None, _) => TimeUnit::S,
    };
    let nanos: i128 = match unit {
        TimeUnit::Days => i128::from(DAY) * 1000,
        TimeUnit::S => 1_000_000_000,
        TimeUnit::Ms => 1_000_000,
        TimeUnit::Us => 1_000,
        TimeUnit::Ns => 1,
    };
    let micros = |(&(whole, fraction), (line, _)): (&(i64, f64), &(u64, Moment))| {
        let total =
            (i128::from(whole) * nanos + (fraction * nanos as f64).round() as i128 + 500) / 1000;
        i64::try_from(total)
            .ok()
            .filter(|total| *total < 1 << 60)
            .ok_or_else(|| format!("line {line}: the time is too large; check timeUnit"))
    };
    numbers.iter().zip(moments).map(micros).collect()
}

/// As in 20260131115958, with or without the seconds or the milliseconds. As a time since 1970 that
/// would be in 1976, or centuries ahead.
fn looks_like_a_date(number: i64) -> bool {
    let digits = number.to_string();
    [12, 14, 17].contains(&digits.len())
        && digits.starts_with("20")
        && Date::strptime("%Y%m%d", &digits[..8]).is_ok()
}

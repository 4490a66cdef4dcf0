//! Numbers and times as a reader wants them.

use jiff::Timestamp;
use throng_model::units::{format_count, format_duration};

/// Three significant digits, which is what the histograms hold, but never less than whole units.
pub(super) fn number(value: f64) -> String {
    if value < 0.0 {
        return format!("-{}", number(-value));
    }
    if value >= 99.95 || value == 0.0 {
        return format_count(value.round() as u64);
    }
    let decimals = (2.0 - value.log10().floor()).clamp(1.0, 12.0) as usize;
    format!("{value:.decimals$}").trim_end_matches('0').trim_end_matches('.').to_owned()
}

/// For an axis, where `1.5M` fits and `1,500,000` does not.
pub(super) fn short(value: f64) -> String {
    match value {
        1e9.. => number(value / 1e9) + "G",
        1e6.. => number(value / 1e6) + "M",
        1e4.. => number(value / 1e3) + "k",
        _ => number(value),
    }
}

pub(super) fn millis(value: f64) -> String {
    match value {
        1000.0.. => number(value / 1000.0) + " s",
        _ => number(value) + " ms",
    }
}

/// The largest binary unit that `bytes` fills, and its size.
pub(super) fn byte_unit(bytes: f64) -> (&'static str, f64) {
    let units = [("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)];
    let mut units = units.into_iter().map(|(name, size)| (name, f64::from(size)));
    units.find(|&(_, size)| bytes >= size).unwrap_or(("B", 1.0))
}

pub(super) fn bytes(value: f64) -> String {
    let (unit, size) = byte_unit(value);
    format!("{} {unit}", number(value / size))
}

/// Never rounds to 0% or 100%, which would say that none or all were.
pub(super) fn percent(value: f64) -> String {
    if !(99.0..100.0).contains(&value) {
        return number(value) + "%";
    }
    let decimals = (1.0 - (100.0 - value + 1e-10).log10().floor()) as usize;
    format!("{value:.decimals$}").trim_end_matches('0').trim_end_matches('.').to_owned() + "%"
}

/// To a tenth of a second.
pub(super) fn elapsed(seconds: f64) -> String {
    format_duration(((seconds * 10.0).round() * 1e5) as u64)
}

pub(crate) fn timestamp(time: &str) -> String {
    let readable = |time: Timestamp| time.strftime("%Y-%m-%d %H:%M:%S UTC").to_string();
    time.parse().map_or_else(|_| time.to_owned(), readable)
}

pub(super) fn epoch_seconds(time: &str) -> Option<f64> {
    Some(time.parse::<Timestamp>().ok()?.as_microsecond() as f64 / 1e6)
}

pub(super) fn seconds_between(start: Option<&str>, end: &str) -> Option<f64> {
    Some((epoch_seconds(end)? - epoch_seconds(start?)?).max(0.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_keeps_three_digits_and_invents_no_zero() {
        let numbers = [0.0, 0.000_012_34, 0.4126, 9.996, 10.0, 99.96, 1234.5, -2.5].map(number);
        assert_eq!(numbers, ["0", "0.0000123", "0.413", "10", "10", "100", "1,235", "-2.5"]);
        let shares = [0.0001, 50.0, 99.0, 99.9, 99.9996, 100.0].map(percent);
        assert_eq!(shares, ["0.0001%", "50%", "99%", "99.9%", "99.9996%", "100%"]);
        assert_eq!([millis(1500.0), bytes(1536.0), elapsed(90.04)], ["1.5 s", "1.5 KiB", "1m30s"]);
    }
}

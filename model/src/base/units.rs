//! Durations, sizes and counts as people write and read them.

/// A length of time, or an instant since the Unix epoch, in microseconds.
pub type Micros = u64;

pub const MILLISECOND: Micros = 1_000;
pub const SECOND: Micros = 1_000_000;
const DAY: Micros = 86_400 * SECOND;
pub(crate) const LONGEST_DURATION: Micros = 365 * DAY;

const TIME_UNITS: [(&str, Micros); 7] = [
    ("d", DAY),
    ("h", 3_600 * SECOND),
    ("m", 60 * SECOND),
    ("s", SECOND),
    ("ms", MILLISECOND),
    ("us", 1),
    ("µs", 1),
];

const SIZE_UNITS: [(&str, u64); 12] = [
    ("", 1),
    ("B", 1),
    ("kB", 1_000),
    ("KB", 1_000),
    ("Ki", 1 << 10),
    ("KiB", 1 << 10),
    ("MB", 1_000_000),
    ("Mi", 1 << 20),
    ("MiB", 1 << 20),
    ("GB", 1_000_000_000),
    ("Gi", 1 << 30),
    ("GiB", 1 << 30),
];

/// Reads `250ms`, `1.5s` or `1h30m`.
pub fn parse_duration(text: &str) -> Result<Micros, String> {
    let invalid = || {
        format!(
            "`{text}` is not a duration; write a number and a unit (us, ms, s, m, h, d), such as 500ms or 1m30s"
        )
    };
    let mut rest = text;
    let mut total = 0.0;
    loop {
        let (number, after) = split_number(rest).ok_or_else(invalid)?;
        let unit_end = after.find(|c: char| c.is_ascii_digit()).unwrap_or(after.len());
        total += number * scale(&TIME_UNITS, &after[..unit_end]).ok_or_else(invalid)?;
        rest = &after[unit_end..];
        if rest.is_empty() {
            break;
        }
    }
    if total > LONGEST_DURATION as f64 {
        return Err(format!("`{text}` is too long; use at most 365d"));
    }
    whole(total).ok_or_else(|| format!("`{text}` is finer than a microsecond; round it"))
}

pub(crate) fn parse_positive_duration(text: &str) -> Result<Micros, String> {
    match parse_duration(text)? {
        0 => Err("must be longer than 0s".into()),
        duration => Ok(duration),
    }
}

/// Reads `256`, `2KiB` or `1MB` as bytes.
pub(crate) fn parse_size(text: &str) -> Result<u64, String> {
    split_number(text)
        .and_then(|(number, unit)| whole(number * scale(&SIZE_UNITS, unit.trim_start())?))
        .ok_or_else(|| format!("`{text}` is not a size; write whole bytes, such as 256 or 2KiB"))
}

/// Reads `5%` as 0.05.
pub(crate) fn parse_percent(text: &str) -> Option<f64> {
    let (number, rest) = split_number(text)?;
    (rest.trim_start() == "%").then_some(number / 100.0)
}

/// Splits a leading decimal number, with no sign or exponent, from what follows it.
pub(crate) fn split_number(text: &str) -> Option<(f64, &str)> {
    let end = text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
    Some((text[..end].parse().ok()?, &text[end..]))
}

fn scale(units: &[(&str, u64)], unit: &str) -> Option<f64> {
    units.iter().find(|(name, _)| *name == unit).map(|&(_, scale)| scale as f64)
}

fn whole(number: f64) -> Option<u64> {
    ((number - number.round()).abs() < 0.01).then_some(number.round() as u64)
}

pub fn seconds(duration: Micros) -> f64 {
    duration as f64 / SECOND as f64
}

/// Writes a duration in the form that a spec takes, such as `1m30s`.
pub fn format_duration(duration: Micros) -> String {
    if (1..SECOND).contains(&duration) {
        return format!("{}ms", duration as f64 / MILLISECOND as f64);
    }
    let mut text = String::new();
    let mut rest = duration;
    for (unit, length) in &TIME_UNITS[..3] {
        if rest >= *length {
            text += &format!("{}{unit}", rest / length);
            rest %= length;
        }
    }
    if rest > 0 || text.is_empty() {
        text += &format!("{}s", seconds(rest));
    }
    text
}

/// Writes a count in full, with thousands separators.
pub fn format_count(count: u64) -> String {
    match count {
        0..1000 => count.to_string(),
        _ => format!("{},{:03}", format_count(count / 1000), count % 1000),
    }
}

/// Writes a rate with as many decimals as its size calls for.
pub fn format_rate(rate: f64) -> String {
    match rate {
        100.0.. => format_count(rate.round() as u64),
        1.0.. => ((rate * 100.0).round() / 100.0).to_string(),
        _ => ((rate * 1e6).round() / 1e6).to_string(),
    }
}

/// Writes `1 client` or `2,000 clients`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", format_count(count), if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_read_as_written() {
        for (text, micros) in [
            ("0s", 0),
            ("250us", 250),
            ("0.1s", 100_000),
            ("1.001ms", 1_001),
            ("1m30s", 90 * SECOND),
            ("2d1h", 49 * 3_600 * SECOND),
        ] {
            assert_eq!(parse_duration(text), Ok(micros), "{text}");
            assert_eq!(parse_duration(&format_duration(micros)), Ok(micros), "{text}");
        }
    }

    #[test]
    fn what_is_not_a_duration_is_refused() {
        for text in ["", "10", "s", "-1s", "1 s", "1sec", "1,5s", "1.2.3s", "0.5us", "400d", "1e3s"]
        {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_tell_decimal_from_binary_units() {
        assert_eq!(parse_size("256"), Ok(256));
        assert_eq!(parse_size("2kB"), Ok(2_000));
        assert_eq!(parse_size("1.5 KiB"), Ok(1_536));
        assert!(parse_size("1.5").is_err());
        assert!(parse_size("2kb").is_err());
    }

    #[test]
    fn counts_are_never_rounded() {
        assert_eq!(format_count(14_998), "14,998");
        assert_eq!(format_count(200_000_007), "200,000,007");
        assert_eq!(format_rate(0.025), "0.025");
    }
}

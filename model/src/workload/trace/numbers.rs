//! Numbers as spreadsheets write them in different countries.

/// A number with its marks sorted out, as far as its own text allows.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Number {
    Plain {
        whole: i64,
        fraction: f64,
    },
    /// One mark before three digits, as in 1,234: a decimal mark, or a thousands mark.
    Unclear {
        mark: char,
        whole: i64,
        thousandths: i64,
    },
}

pub(super) fn parse_number(text: &str) -> Option<Number> {
    let text: String =
        text.strip_prefix('+').unwrap_or(text).replace([' ', '\u{A0}', '\u{202F}', '\'', '’'], "");
    if !text.starts_with(|c: char| c.is_ascii_digit() || c == '.' || c == ',') {
        return None;
    }
    if text.contains(['e', 'E']) {
        let value: f64 = text.replace(',', ".").parse().ok().filter(|value| *value < 9e18)?;
        return Some(Number::Plain { whole: value as i64, fraction: value.fract() });
    }
    let Some(mark) = text.chars().rfind(|c| matches!(c, '.' | ',')) else {
        return Some(Number::Plain { whole: text.parse().ok()?, fraction: 0.0 });
    };
    let (whole, digits) = match text.split_once(mark)? {
        (_, rest) if rest.contains(mark) => (text.as_str(), ""),
        split => split,
    };
    let groups: Vec<&str> = whole.split(['.', ',']).collect();
    if groups[1..].iter().any(|group| group.len() != 3)
        || !digits.bytes().all(|byte| byte.is_ascii_digit())
    {
        return None;
    }
    let value: i64 = format!("0{}", groups.concat()).parse().ok()?;
    if groups.len() == 1 && digits.len() == 3 && (1..1000).contains(&value) {
        return Some(Number::Unclear { mark, whole: value, thousandths: digits.parse().ok()? });
    }
    Some(Number::Plain { whole: value, fraction: format!("0.{digits}0").parse().ok()? })
}

pub(super) fn parse_size(text: &str) -> Result<usize, &'static str> {
    let number = ["bytes", "B"].iter().find_map(|unit| text.strip_suffix(unit)).unwrap_or(text);
    match parse_number(number) {
        Some(Number::Plain { whole, fraction: 0.0 }) => Ok(whole as usize),
        Some(Number::Unclear { thousandths: 0, .. }) => {
            Err("could be bytes or thousands of them; write it without the mark")
        }
        // There are no parts of a byte, so the mark is for thousands.
        Some(Number::Unclear { whole, thousandths, .. }) => {
            Ok((whole * 1000 + thousandths) as usize)
        }
        _ => Err("is not a size; write whole bytes"),
    }
}

//! One `{…}` of a template: a number computed from the client's index.

use std::fmt;

use super::indices::Condition;

/// The largest operand, which keeps every product and sum of them within 64 bits.
const MAX_OPERAND: u64 = u32::MAX as u64;
const MAX_WIDTH: usize = 32;

/// `{i / divisor % modulus + offset:0width}`, where each part after `i` is optional.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Placeholder {
    pub(crate) divisor: u64,
    pub(crate) modulus: Option<u64>,
    pub(crate) offset: u64,
    pub(crate) width: usize,
}

impl Placeholder {
    pub(crate) const PLAIN: Self = Self { divisor: 1, modulus: None, offset: 0, width: 1 };

    /// Reads what stands between the braces, if it is an expression of `variable`.
    pub(crate) fn parse(inside: &str, variable: char) -> Option<Self> {
        let compact: String = inside.chars().filter(|&c| c != ' ').collect();
        let (expression, width) = match compact.split_once(':') {
            Some((expression, width)) => (expression, number(width.strip_prefix('0')?)?),
            None => (compact.as_str(), 1),
        };
        let (rest, offset) = split_operand(expression, '+')?;
        let (rest, modulus) = split_operand(rest, '%')?;
        let (rest, divisor) = split_operand(rest, '/')?;
        let valid = rest.chars().eq([variable])
            && divisor != Some(0)
            && modulus != Some(0)
            && width <= MAX_WIDTH as u64;
        valid.then(|| Self {
            divisor: divisor.unwrap_or(1),
            modulus,
            offset: offset.unwrap_or(0),
            width: width.max(1) as usize,
        })
    }

    pub(crate) fn value(&self, index: u64) -> u64 {
        let quotient = index / self.divisor;
        self.modulus.map_or(quotient, |modulus| quotient % modulus) + self.offset
    }

    /// The highest value among `count` clients. They take every value from `offset` up to it.
    pub(crate) fn highest(&self, count: u64) -> u64 {
        let quotient = count.saturating_sub(1) / self.divisor;
        self.modulus.map_or(quotient, |modulus| quotient.min(modulus - 1)) + self.offset
    }

    pub(crate) fn write(&self, value: u64, out: &mut String) {
        // This runs for every message, and is several times as fast as `write!`.
        let mut digits = [b'0'; MAX_WIDTH];
        let mut start = MAX_WIDTH;
        let mut rest = value;
        while rest > 0 {
            start -= 1;
            digits[start] += (rest % 10) as u8;
            rest /= 10;
        }
        out.extend(digits[start.min(MAX_WIDTH - self.width)..].iter().map(|&d| char::from(d)));
    }

    /// What holds for the clients that get `value`, if any can.
    pub(crate) fn giving(&self, value: u64) -> Option<Condition> {
        let value = value.checked_sub(self.offset)?;
        let possible = self.modulus.is_none_or(|modulus| value < modulus);
        possible.then_some(Condition { divisor: self.divisor, modulus: self.modulus, value })
    }

    /// What holds for the clients that get the value of client `index`.
    pub(super) fn same_as(&self, index: u64) -> Condition {
        let value = self.value(index) - self.offset;
        Condition { divisor: self.divisor, modulus: self.modulus, value }
    }

    /// What holds for the clients that get exactly these digits, if any can.
    pub(super) fn reading(&self, digits: &str) -> Option<Condition> {
        let padded_as_ours =
            digits.len() == self.width || (digits.len() > self.width && !digits.starts_with('0'));
        self.giving(digits.parse().ok().filter(|_| padded_as_ours)?)
    }
}

impl fmt::Display for Placeholder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let modulus = self.modulus.map(|modulus| format!(" % {modulus}")).unwrap_or_default();
        write!(f, "{{i / {}{modulus} + {}:0{}}}", self.divisor, self.offset, self.width)
    }
}

fn split_operand(expression: &str, operator: char) -> Option<(&str, Option<u64>)> {
    match expression.split_once(operator) {
        Some((rest, operand)) => Some((rest, Some(number(operand)?))),
        None => Some((expression, None)),
    }
}

fn number(text: &str) -> Option<u64> {
    let plain = text.bytes().all(|byte| byte.is_ascii_digit());
    text.parse().ok().filter(|&number| plain && number <= MAX_OPERAND)
}

//! Counts the client indices that meet conditions, without visiting them.

use std::cmp::Reverse;
use std::ops::Range;

/// `i / divisor % modulus == value`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Condition {
    pub(super) divisor: u64,
    pub(super) modulus: Option<u64>,
    pub(super) value: u64,
}

/// A condition that holds on `window`, and again every `period`.
struct Repeating {
    window: Range<u64>,
    period: u64,
}

impl Condition {
    pub(crate) fn holds(&self, index: u64) -> bool {
        let quotient = index / self.divisor;
        self.modulus.map_or(quotient, |modulus| quotient % modulus) == self.value
    }
}

/// How many of the indices below `count` meet all the conditions.
pub(crate) fn count_all(conditions: &[Condition], count: u64) -> u64 {
    let (range, repeating) = split(conditions, count);
    count_repeating(&repeating, range)
}

/// A range outside which no index below `count` meets all the conditions.
pub(crate) fn bounds(conditions: &[Condition], count: u64) -> Range<u64> {
    split(conditions, count).0
}

/// After how many indices the conditions that come round again below `count` all do so.
pub(super) fn cycle(conditions: &[Condition], count: u64) -> u64 {
    split(conditions, count).1.iter().fold(1, |cycle, condition| lcm(cycle, condition.period))
}

/// The first index of a range that meets all the conditions.
pub(super) fn next_meeting(conditions: &[Condition], mut range: Range<u64>) -> Option<u64> {
    while !range.is_empty() {
        let Some(unmet) = conditions.iter().find(|it| !it.holds(range.start)) else {
            return Some(range.start);
        };
        let quotient = range.start / unmet.divisor;
        let steps = match unmet.modulus {
            Some(modulus) => (unmet.value + modulus - quotient % modulus) % modulus,
            None => unmet.value.checked_sub(quotient)?,
        };
        range.start = (quotient + steps).saturating_mul(unmet.divisor);
    }
    None
}

/// The range that the conditions which hold only once leave, and the others, slowest first.
fn split(conditions: &[Condition], count: u64) -> (Range<u64>, Vec<Repeating>) {
    let mut range = 0..count;
    let mut repeating = Vec::new();
    for condition in conditions {
        let start = condition.value.saturating_mul(condition.divisor);
        let window = start..start.saturating_add(condition.divisor);
        match condition.modulus.map(|modulus| modulus.saturating_mul(condition.divisor)) {
            Some(period) if period < count => repeating.push(Repeating { window, period }),
            _ => range = overlap(&range, &window),
        }
    }
    repeating.sort_by_key(|condition| Reverse(condition.period));
    (range, repeating)
}

/// How many of the indices below `count` meet all the conditions of at least one set.
pub(crate) fn count_any(sets: &[&[Condition]], count: u64) -> u64 {
    count_any_within(&[], sets, count)
}

/// Inclusion and exclusion: each set adds what it does not share with a later one.
fn count_any_within(within: &[Condition], sets: &[&[Condition]], count: u64) -> u64 {
    let Some((first, later)) = sets.split_first() else { return 0 };
    let both = [within, first].concat();
    let own = count_all(&both, count);
    if own > 0 && own == count_all(within, count) {
        return own;
    }
    let shared = if own == 0 { 0 } else { count_any_within(&both, later, count) };
    own - shared + count_any_within(within, later, count)
}

fn count_repeating(conditions: &[Repeating], range: Range<u64>) -> u64 {
    let length = range.end.saturating_sub(range.start);
    let Some((slowest, others)) = conditions.split_first().filter(|_| length > 0) else {
        return length;
    };
    let cycle = conditions.iter().fold(1, |cycle, condition| lcm(cycle, condition.period));
    if length > cycle {
        return length / cycle * count_repeating(conditions, 0..cycle)
            + count_repeating(conditions, range.start..range.start + length % cycle);
    }
    (range.start / slowest.period..=(range.end - 1) / slowest.period)
        .map(|turn| turn * slowest.period)
        .map(|base| overlap(&range, &(base + slowest.window.start..base + slowest.window.end)))
        .map(|window| count_repeating(others, window))
        .sum()
}

fn overlap(a: &Range<u64>, b: &Range<u64>) -> Range<u64> {
    a.start.max(b.start)..a.end.min(b.end)
}

/// The least common multiple, or `u64::MAX` where that is too large.
pub(super) fn lcm(a: u64, b: u64) -> u64 {
    let (mut divisor, mut rest) = (a, b);
    while rest > 0 {
        (divisor, rest) = (rest, divisor % rest);
    }
    (a / divisor).saturating_mul(b)
}

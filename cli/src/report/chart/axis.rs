//! What an axis measures, and where its ticks fall.

use std::ops::Range;

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint, Ranged};

use crate::report::numbers::{self, number, short};

const MAX_TICKS: f64 = 5.0;
const TIME_STEPS: [f64; 14] =
    [1., 2., 5., 10., 15., 30., 60., 120., 300., 600., 900., 1800., 3600., 7200.];

#[derive(Clone, PartialEq)]
pub(crate) enum Unit {
    Seconds,
    Count,
    /// Unlike a count, it may have ticks between whole numbers.
    Number,
    Rate,
    Millis,
    Bytes,
    Cores,
    Percent,
    Factor,
    /// A percentile by its number of nines: 2 is the 99th.
    Nines,
    /// The position in a list of names.
    Named(Vec<String>),
}

pub(crate) struct Axis {
    pub(super) unit: Unit,
    /// Only where the ticks do not say it.
    pub(super) title: Option<String>,
    is_logarithmic: bool,
}

/// An axis that has been fitted to its values.
#[derive(Clone)]
pub(super) struct Scale {
    pub(super) low: f64,
    pub(super) high: f64,
    ticks: Vec<f64>,
    is_logarithmic: bool,
}

impl Unit {
    pub(crate) fn value(&self, value: f64) -> String {
        match self {
            Self::Seconds => numbers::elapsed(value),
            Self::Count | Self::Number => number(value),
            Self::Rate => number(value) + "/s",
            Self::Millis => numbers::millis(value),
            Self::Bytes => numbers::bytes(value),
            Self::Cores => number(value) + " cores",
            Self::Percent => numbers::percent(value),
            Self::Factor => format!("×{}", number(value)),
            Self::Nines => numbers::percent(100.0 - 100.0 * 0.1_f64.powf(value)),
            Self::Named(names) => names.get(value as usize).cloned().unwrap_or_default(),
        }
    }

    pub(super) fn tick(&self, value: f64) -> String {
        match self {
            Self::Seconds | Self::Percent | Self::Factor | Self::Nines | Self::Named(_) => {
                self.value(value)
            }
            Self::Millis if value > 0.0 && value < 0.0999 => number(value * 1e3) + " µs",
            Self::Millis | Self::Bytes if value > 0.0 => self.value(value),
            Self::Rate if value > 0.0 => short(value) + "/s",
            _ => short(value),
        }
    }

    /// A round distance between ticks, for an axis from 0 to `high`.
    fn step(&self, high: f64) -> f64 {
        let least = high / MAX_TICKS;
        let round = |unit: f64| {
            let decade = unit * 10_f64.powf((least / unit).log10().floor());
            let mut steps = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * decade);
            steps.find(|&step| step >= least).unwrap_or(10.0 * decade)
        };
        match self {
            Self::Seconds => {
                let mut steps = TIME_STEPS.into_iter();
                steps.find(|&step| step >= least / 1.5).unwrap_or_else(|| round(3600.0))
            }
            Self::Bytes => round(numbers::byte_unit(least * 2.0).1).max(1.0),
            Self::Count | Self::Nines => round(1.0).max(1.0),
            _ => round(1.0),
        }
    }
}

impl Axis {
    pub(crate) fn linear(unit: Unit) -> Self {
        Self { unit, title: None, is_logarithmic: false }
    }

    pub(crate) fn logarithmic(unit: Unit) -> Self {
        Self { is_logarithmic: true, ..Self::linear(unit) }
    }

    pub(crate) fn titled(self, title: &str) -> Self {
        Self { title: Some(title.into()), ..self }
    }

    /// A linear axis begins at 0, so that no difference looks larger than it is.
    pub(super) fn fit(&self, values: impl Iterator<Item = f64>) -> Scale {
        let positive = values.filter(|value| value.is_finite() && *value > 0.0);
        let extent =
            positive.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (least, most) = extent.unwrap_or((1.0, 1.0));
        let (low, high, ticks) = if let Unit::Named(names) = &self.unit {
            let count = names.len() as f64;
            (-0.5, count - 0.5, ticks(0.0, count - 1.0, (count / 12.0).ceil().max(1.0)))
        } else if self.is_logarithmic {
            let first = (least.log10() + 1e-9).floor();
            let last = (most.log10() - 1e-9).ceil().max(first + 1.0);
            let powers = ticks(first, last, ((last - first) / 7.0).ceil());
            let factors: &[f64] = if last - first > 2.0 { &[1.0] } else { &[1.0, 2.0, 5.0] };
            let decade = |power| factors.iter().map(move |factor| factor * 10_f64.powf(power));
            let (ticks, high) = (powers.into_iter().flat_map(decade), 10_f64.powf(last));
            (10_f64.powf(first), high, ticks.filter(|&tick| tick <= high).collect())
        } else {
            let step = self.unit.step(most);
            let high = match self.unit {
                Unit::Seconds | Unit::Nines => most,
                Unit::Percent => (most / step).ceil() * step,
                // A line along the upper edge would look cut off.
                _ => (most * 1.02 / step).ceil() * step,
            };
            (0.0, high, ticks(0.0, high, step))
        };
        Scale { low, high, ticks, is_logarithmic: self.is_logarithmic }
    }
}

fn ticks(first: f64, last: f64, step: f64) -> Vec<f64> {
    let count = ((last - first) / step + 1e-9) as u8;
    (0..=count).map(|position| first + f64::from(position) * step).collect()
}

impl Scale {
    /// Where a value lies, from 0 to 1.
    pub(super) fn share(&self, value: f64) -> f64 {
        let warp = |value: f64| if self.is_logarithmic { value.log10() } else { value };
        let value = value.max(self.low).min(self.high);
        (warp(value) - warp(self.low)) / (warp(self.high) - warp(self.low))
    }

    pub(super) fn tick_count(&self) -> usize {
        self.ticks.len()
    }
}

impl Ranged for Scale {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        from + (self.share(*value) * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks.clone() }
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: &Axis, values: &[f64]) -> String {
        let scale = axis.fit(values.iter().copied());
        scale.ticks.iter().map(|&tick| axis.unit.tick(tick)).collect::<Vec<_>>().join(" | ")
    }

    #[test]
    fn ticks_are_round_in_their_own_unit() {
        let linear = |unit, most| labels(&Axis::linear(unit), &[most]);
        assert_eq!(linear(Unit::Seconds, 200.0), "0s | 30s | 1m | 1m30s | 2m | 2m30s | 3m");
        assert_eq!(linear(Unit::Count, 2e8), "0 | 50M | 100M | 150M | 200M | 250M");
        assert_eq!(linear(Unit::Count, 0.0), "0 | 1 | 2");
        assert_eq!(linear(Unit::Bytes, 5e6), "0 | 1 MiB | 2 MiB | 3 MiB | 4 MiB | 5 MiB");
        assert_eq!(linear(Unit::Nines, 3.5), "0% | 90% | 99% | 99.9%");
    }

    #[test]
    fn a_logarithmic_axis_gives_each_decade_the_same_room() {
        let (axis, values) = (Axis::logarithmic(Unit::Millis), [0.0, 0.3, 800.0]);
        assert_eq!(labels(&axis, &values), "0.1 ms | 1 ms | 10 ms | 100 ms | 1 s");
        assert_eq!(labels(&axis, &[0.02, 0.05]), "10 µs | 20 µs | 50 µs | 0.1 ms");
        let scale = axis.fit(values.into_iter());
        assert_eq!([0.0, 1.0, 10.0].map(|value| scale.map(&value, (0, 400))), [0, 100, 200]);
    }
}

//! Charts of whole latency distributions, one line for each histogram.

use throng_model::{Histogram, Latency};

use super::chart::{Axis, Chart, Series, Unit};
use super::document::Block;

const STEPS_PER_DECADE: f64 = 40.0;
const STEPS_PER_NINE: f64 = 20.0;

pub(super) struct Distribution {
    name: String,
    samples: Histogram,
    figures: Latency,
}

impl Distribution {
    /// Nothing if there is no sample.
    pub(super) fn new(name: impl Into<String>, samples: Histogram) -> Option<Self> {
        Some(Self { name: name.into(), figures: samples.latency()?, samples })
    }

    /// The share of the samples within each of the same round limits, from none to all.
    fn cumulative(&self) -> impl Iterator<Item = (f64, Option<f64>)> {
        let step = |millis: f64| (millis * 1e3).max(1.0).log10() * STEPS_PER_DECADE;
        let first = (step(self.figures.min_ms).ceil() as u32).saturating_sub(1);
        (first..=step(self.figures.max_ms).ceil() as u32).map(|step| {
            let limit = 10_f64.powf(f64::from(step) / STEPS_PER_DECADE).round();
            let within = self.samples.count_within(limit as u64);
            (limit / 1e3, Some(100.0 * within as f64 / self.figures.count as f64))
        })
    }

    /// Only as far out as there are samples to tell.
    fn percentiles(&self) -> impl Iterator<Item = (f64, Option<f64>)> {
        let last = ((self.figures.count as f64).log10() * STEPS_PER_NINE) as u32;
        (0..=last).map(|step| {
            let nines = f64::from(step) / STEPS_PER_NINE;
            let value = self.samples.quantile(1.0 - 0.1_f64.powf(nines));
            (nines, value.map(|micros| micros as f64 / 1e3))
        })
    }
}

/// The cumulative distribution, and the percentiles, which show the tail that it hides.
pub(super) fn charts(of: &str, all: &[Distribution]) -> [Option<Block>; 2] {
    let each = || all.iter().enumerate();
    let millis = || Axis::logarithmic(Unit::Millis);
    let cdf =
        Chart::new("cdf", &format!("{of} distribution"), millis(), Axis::linear(Unit::Percent))
            .caption("The share that took no longer, on a logarithmic axis")
            .showing(each().map(|(nth, one)| Series::nth(nth, &one.name, one.cumulative())));
    let tail = Chart::new(
        "percentiles",
        &format!("{of} by percentile"),
        Axis::linear(Unit::Nines),
        millis(),
    )
    .caption("Each line ends where its samples do")
    .showing(each().map(|(nth, one)| Series::nth(nth, &one.name, one.percentiles())));
    [cdf, tail].map(|chart| chart.map(Block::Chart))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_curves_pass_through_the_samples() {
        let mut samples = Histogram::default();
        (1..=1000).for_each(|micros| samples.record(micros));
        let distribution = Distribution::new("even", samples).unwrap();
        let cumulative: Vec<_> = distribution.cumulative().collect();
        assert!(cumulative.contains(&(0.1, Some(10.0))));
        assert_eq!(cumulative.last(), Some(&(1.0, Some(100.0))));
        let percentiles: Vec<_> = distribution.percentiles().collect();
        assert!(
            percentiles.contains(&(1.0, Some(0.9))) && percentiles.contains(&(2.0, Some(0.99)))
        );
        assert!(percentiles.iter().all(|point| point.0 <= 3.0));
    }
}

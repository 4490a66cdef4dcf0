//! The figures that are averaged over repeats and compared.

use super::{Estimate, Figures, SearchEnd, SearchResult, Trial};
use crate::base::units::format_rate;
use crate::metrics::summary::{Better, Category, Figure, LatencyKind, Statistic, Summary, Value};
use crate::metrics::verdict::Verdict;

pub(super) const CAPACITY_RATE: &str = "capacity.messagesPerSecond";
pub(super) const CAPACITY_CONNECTIONS: &str = "capacity.connections";

/// A key of [`Figures`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ComparedFigure {
    CapacityRate,
    CapacityConnections,
    Summary(Figure),
    Latency(LatencyKind, Statistic),
    Cost,
}

impl ComparedFigure {
    /// In the order in which they are shown.
    pub(super) fn all() -> Vec<Self> {
        let mut plain: Vec<_> = Figure::ALL.iter().filter(|it| it.better().is_some()).collect();
        plain.sort_by_key(|figure| figure.category() != Category::Throughput);
        let mut all = vec![Self::CapacityRate, Self::CapacityConnections];
        all.extend(plain.into_iter().copied().map(Self::Summary));
        for &kind in LatencyKind::ALL.iter().filter(|kind| kind.is_compared()) {
            let statistics = Statistic::ALL.iter().filter(|statistic| statistic.is_compared());
            all.extend(statistics.map(|&statistic| Self::Latency(kind, statistic)));
        }
        all.push(Self::Cost);
        all
    }

    pub fn name(self) -> String {
        match self {
            Self::CapacityRate => CAPACITY_RATE.into(),
            Self::CapacityConnections => CAPACITY_CONNECTIONS.into(),
            Self::Summary(figure) => figure.path().into(),
            Self::Latency(kind, statistic) => statistic.path(kind),
            Self::Cost => "costPerMillionMessages".into(),
        }
    }

    pub(super) fn is_better_higher(self) -> bool {
        match self {
            Self::CapacityRate | Self::CapacityConnections => true,
            Self::Summary(figure) => figure.better() == Some(Better::Higher),
            Self::Latency(..) | Self::Cost => false,
        }
    }

    /// Whether a tolerance with no figure applies to it.
    pub(super) fn is_main(self) -> bool {
        match self {
            Self::CapacityRate | Self::CapacityConnections => true,
            Self::Summary(figure) => figure.is_main(),
            Self::Latency(LatencyKind::Ack | LatencyKind::EndToEnd, Statistic::P99) => true,
            Self::Latency(..) | Self::Cost => false,
        }
    }

    /// `summary` is the trial's.
    fn read(self, trial: &Trial, summary: &Summary, price: Option<f64>) -> Option<f64> {
        let rate = summary.throughput.sent_per_second;
        match self {
            Self::CapacityRate => trial.factor.and(rate),
            Self::CapacityConnections => trial.factor.and(Some(summary.connections.peak as f64)),
            Self::Summary(Figure::MessagesRejected) if summary.messages.sent == 0 => None,
            Self::Summary(figure) => figure.evidence(summary).map(Value::number),
            Self::Latency(kind, statistic) => Some(statistic.millis(&summary.latency_of(kind)?)),
            Self::Cost => {
                // A broker that failed did not carry the messages, and must not seem cheap for it.
                let carried = rate.filter(|&rate| rate > 0.0 && trial.verdict == Verdict::Passed);
                Some(price? / (carried? * 3600.0) * 1e6)
            }
        }
    }
}

/// Writes a value of a figure, with the unit if it is a latency.
pub fn format_figure(figure: &str, value: f64) -> String {
    let sign = if value < 0.0 { "-" } else { "" };
    let unit = if figure.starts_with("latency.") { "ms" } else { "" };
    let number = match value.abs() {
        // Three significant digits: a cost can be very small.
        small @ ..1.0 => format!("{small:.2e}").parse().unwrap_or(small).to_string(),
        large => format_rate(large),
    };
    format!("{sign}{number}{unit}")
}

/// The figures of one cell. `price` is that of the whole broker for an hour.
///
/// A run that was not judged does not show the broker, and a search that found no limit shows no
/// capacity, so neither counts.
pub(super) fn estimate(
    cell: usize,
    trials: &[Trial],
    searches: &[SearchResult],
    price: Option<f64>,
) -> Figures {
    let counts = |trial: &&Trial| match trial.factor {
        None => trial.cell == cell && matches!(trial.verdict, Verdict::Passed | Verdict::Failed),
        Some(_) => (searches.iter())
            .any(|search| search.end == SearchEnd::LimitFound && search.held == Some(trial.number)),
    };
    let trials: Vec<&Trial> = trials.iter().filter(counts).collect();
    let estimate = |figure: ComparedFigure| {
        let samples = trials.iter().filter_map(|it| figure.read(it, it.summary.as_ref()?, price));
        Some((figure.name(), Estimate::of(&samples.collect::<Vec<_>>())?))
    };
    ComparedFigure::all().into_iter().filter_map(estimate).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::experiment::tolerance::changes;
    use crate::experiment::{NextTrial, Tolerance, Values};
    use crate::metrics::summary::tests::numbered_summary;

    #[test]
    fn every_figure_with_a_direction_is_estimated_and_held_to_its_tolerance() {
        let summary = numbered_summary();
        let next = NextTrial { number: 1, cell: 0, repeat: 1, factor: None, values: Values::new() };
        let mut trial = next.unmeasured(Verdict::Passed, Vec::new());
        trial.summary = Some(summary.clone());
        let before = estimate(0, &[trial], &[], None);
        for &figure in Figure::ALL {
            let path = figure.path();
            let own = format!("{path}=10%").parse::<Tolerance>();
            let Some(better) = figure.better() else {
                assert!(own.is_err() && !before.contains_key(path), "{path}");
                continue;
            };
            assert_eq!(Some(before[path].mean), figure.read(&summary).map(Value::number));
            let past = |factor: f64, tolerance: &Tolerance| {
                let mut after = before.clone();
                after.get_mut(path).unwrap().mean *= factor;
                let (changes, _) = changes(&before, &after, std::slice::from_ref(tolerance));
                changes.iter().find(|change| change.figure == path).unwrap().past_tolerance
            };
            let (worse, own) = (if better == Better::Lower { 2.0 } else { 0.5 }, own.unwrap());
            assert_eq!([past(worse, &own), past(1.0 / worse, &own)], [Some(true), Some(false)]);
            assert_eq!(past(worse, &"10%".parse().unwrap()), figure.is_main().then_some(true));
        }
    }
}

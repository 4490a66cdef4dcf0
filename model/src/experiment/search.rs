//! The capacity search: double the load while it holds, then bisect.

use super::raise::Raising;
use super::{SearchEnd, SearchResult, Trial};
use crate::base::problem::Problems;
use crate::base::units::parse_percent;
use crate::metrics::verdict::Verdict;
use crate::spec::SearchSpec;

const DEFAULT_MAX_FACTOR: f64 = 1024.0;
/// How far down it goes if the load as written does not hold.
const MIN_FACTOR: f64 = 1.0 / 64.0;

#[derive(Debug, Clone)]
pub(super) struct Search {
    pub(super) raising: Raising,
    precision: f64,
    max_factor: f64,
}

#[derive(Debug, PartialEq)]
pub(super) enum Step {
    Try(f64),
    Done(SearchResult),
}

fn factor(trial: &Trial) -> f64 {
    trial.factor.unwrap_or(1.0)
}

impl Search {
    pub(super) fn new(spec: &SearchSpec, problems: &mut Problems) -> Self {
        let precision =
            spec.precision.as_deref().map_or(Some(0.05), |text| parse_percent(text.trim()));
        let precision = precision.filter(|share| (0.005..=0.5).contains(share));
        if precision.is_none() {
            problems.add("spec.search.precision", "write a percentage from 0.5% to 50%");
        }
        let max_factor = spec.max_factor.unwrap_or(DEFAULT_MAX_FACTOR);
        if !(max_factor > 1.0 && max_factor <= 1e6) {
            problems.add("spec.search.maxFactor", "must be above 1, and at most 1,000,000");
        }
        if spec.groups.as_ref().is_some_and(Vec::is_empty) {
            problems
                .add("spec.search.groups", "names no group; name some, or leave it out for all");
        }
        let raising = Raising { what: spec.raise, groups: spec.groups.clone() };
        Self { raising, precision: precision.unwrap_or_default(), max_factor }
    }

    /// `trials` are those of this search so far, and `size` gives the load for a factor.
    pub(super) fn step(&self, repeat: u32, trials: &[&Trial], size: impl Fn(f64) -> f64) -> Step {
        let Some(&last) = trials.last() else { return Step::Try(1.0) };
        let attempts = trials.iter().filter(|trial| trial.factor == last.factor).count();
        let may_be_chance = last.verdict == Verdict::Error
            || (last.verdict == Verdict::Inconclusive && last.summary.is_some());
        if may_be_chance && attempts == 1 {
            return Step::Try(factor(last));
        }
        let by_load = |a: &&Trial, b: &&Trial| factor(a).total_cmp(&factor(b));
        let passed = trials.iter().copied().filter(|trial| trial.verdict == Verdict::Passed);
        let held = passed.max_by(by_load);
        // Newest first, so that a second attempt stands for its load.
        let above = || {
            let trials = trials.iter().rev().copied();
            trials.filter(move |trial| held.is_none_or(|held| factor(trial) > factor(held)))
        };
        let done = |end, stopped_by: Option<&Trial>| {
            let [held, stopped_by] = [held, stopped_by].map(|trial| Some(trial?.number));
            Step::Done(SearchResult { repeat, end, held, stopped_by })
        };
        if last.verdict == Verdict::Error {
            return done(SearchEnd::Error, Some(last));
        }
        let (low, ceiling) = match (held.map(factor), above().min_by(by_load)) {
            (Some(low), Some(ceiling)) => (low, ceiling),
            (Some(low), None) if low < self.max_factor => {
                return Step::Try((low * 2.0).min(self.max_factor));
            }
            (Some(_), None) => return done(SearchEnd::MaxFactorHeld, None),
            (None, _) => {
                let lower = factor(last) / 2.0;
                return match last.verdict {
                    _ if lower >= MIN_FACTOR && size(lower) < size(factor(last)) => {
                        Step::Try(lower)
                    }
                    Verdict::Failed => done(SearchEnd::NothingHeld, Some(last)),
                    _ => done(SearchEnd::Inconclusive, Some(last)),
                };
            }
        };
        // Connections come in whole numbers, so there may be no load between two.
        let is_close = |trial: &&Trial| {
            let [low, middle, high] = [low, low.midpoint(factor(trial)), factor(trial)].map(&size);
            high <= low * (1.0 + self.precision) || middle <= low || middle >= high
        };
        // Only a load that failed is the broker's limit. One that was not judged just bars the way.
        let failed = above().filter(|trial| trial.verdict == Verdict::Failed).min_by(by_load);
        match failed.filter(is_close) {
            Some(failed) => done(SearchEnd::LimitFound, Some(failed)),
            None if is_close(&ceiling) => done(SearchEnd::Inconclusive, Some(ceiling)),
            None => Step::Try(low.midpoint(factor(ceiling))),
        }
    }
}

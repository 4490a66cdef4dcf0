//! A series of LoadTests: sweeps, capacity searches and comparisons.
//!
//! What runs next is a function of the spec and the finished trials alone, so a runner that has
//! those can take over at any point.

mod baseline;
mod compare;
mod conclusion;
mod figures;
mod label;
mod path;
mod raise;
mod ranking;
mod result;
mod rising;
mod search;
mod statistics;
mod sweep;
mod tolerance;
mod trial;

use serde_json::Value;

use baseline::Baseline;
pub use compare::{CellComparison, Compared, Comparison};
#[doc(hidden)]
pub use figures::ComparedFigure;
pub use figures::format_figure;
pub use label::format_value;
pub use result::*;
use search::{Search, Step};
pub use sweep::CellSpec;
use sweep::Sweep;
pub use tolerance::Tolerance;
pub use trial::NextTrial;

use crate::base::decode::decode;
use crate::base::problem::Problems;
use crate::base::units::{Micros, format_count, parse_duration};
use crate::metrics::verdict::Verdict;
use crate::spec::{CostSpec, ExperimentSpec, FaultSpec};

const MAX_TRIALS: u64 = 500;
/// A search takes about ten trials.
const MAX_SEARCHES: u64 = 50;

/// An Experiment's spec whose every cell can be read as a LoadTest's.
#[derive(Debug, Clone)]
pub struct Experiment {
    written: Value,
    sweep: Sweep,
    search: Option<Search>,
    baseline: Option<Baseline>,
    cost: Option<CostSpec>,
    repeats: u32,
    cool_down: Micros,
    fresh_broker: bool,
}

impl Experiment {
    /// What needs the content of sources, or a cluster's rules, is left to [`Self::check_cells`].
    pub fn new(written: Value) -> Result<Self, Problems> {
        let spec: ExperimentSpec = decode(written.clone(), "spec")?;
        let mut problems = Problems::default();
        let sweep = Sweep::new(&spec, &mut problems);
        let repeats = spec.repeats.unwrap_or(1);
        problems.check("spec.repeats", check_size(&spec, repeats));
        let cool_down = spec.cool_down.as_deref().map_or(Ok(0), parse_duration);
        let fresh_broker = spec.fresh_broker.unwrap_or(false);
        if fresh_broker && spec.broker_cluster.is_none() {
            let message = "only the experiment's own broker can be made anew; add spec.brokerCluster, or remove this";
            problems.add("spec.freshBroker", message);
        }
        check_cost(&spec, &mut problems);
        let experiment = Self {
            written,
            search: spec.search.as_ref().map(|search| Search::new(search, &mut problems)),
            baseline: spec.baseline.as_ref().map(|own| Baseline::new(own, &spec, &mut problems)),
            sweep,
            cost: spec.cost,
            repeats,
            cool_down: problems.check("spec.coolDown", cool_down).unwrap_or(0),
            fresh_broker,
        };
        if !problems.is_empty() {
            return Err(problems);
        }
        for cell in 0..experiment.cells() {
            let CellSpec { load_test, .. } = experiment.sweep.cell(cell)?;
            experiment.search.iter().try_for_each(|search| search.raising.check(&load_test))?;
            let lasts = |fault: &FaultSpec| fault.upgrade.is_some() || fault.scale.is_some();
            if !fresh_broker
                && experiment.planned_trials() != Some(1)
                && load_test.faults.iter().any(lasts)
            {
                let message = "an upgrade or scale fault would leave the broker changed for the next trial; set this to true, with spec.brokerCluster";
                return Err(Problems::one("spec.freshBroker", message));
            }
        }
        Ok(experiment)
    }

    /// Checks each cell in turn. The faults of a LoadTest, and those from
    /// [`CellSpec::check_broker`], come back with their place in this spec.
    pub fn check_cells<T>(
        &self,
        mut check: impl FnMut(CellSpec) -> Result<T, Problems>,
    ) -> Result<Vec<T>, Problems> {
        let one = |cell| {
            check(self.sweep.cell(cell)?).map_err(|problems| self.sweep.locate(cell, &problems))
        };
        (0..self.cells()).map(one).collect()
    }

    fn cells(&self) -> usize {
        self.sweep.cells()
    }

    fn label(&self, cell: usize) -> String {
        self.sweep.label(cell)
    }

    pub fn repeats(&self) -> u32 {
        self.repeats
    }

    /// The number of trials, unless a search decides it.
    pub fn planned_trials(&self) -> Option<usize> {
        self.search.is_none().then(|| self.cells() * self.repeats as usize)
    }

    pub fn cool_down(&self) -> Micros {
        self.cool_down
    }

    pub fn is_aborted(&self) -> bool {
        self.written["abort"] == true
    }

    /// The path of the sweep that sets `field` of the templates, or a part of it, or more.
    pub fn swept(&self, field: &str) -> Option<&str> {
        self.sweep.setting(field)
    }

    pub fn wants_fresh_broker(&self) -> bool {
        self.fresh_broker
    }

    /// The trial to run after those that have finished, if any is left.
    ///
    /// Every cell has its turn before any is repeated, so that a drift over time does not pass
    /// for a difference between cells.
    pub fn next(&self, finished: &[Trial]) -> Option<NextTrial> {
        if finished.iter().any(|trial| trial.verdict == Verdict::Aborted) {
            return None;
        }
        let mut turns =
            (1..=self.repeats).flat_map(|repeat| (0..self.cells()).map(move |cell| (cell, repeat)));
        turns.find_map(|(cell, repeat)| {
            let factor = match self.step(finished, cell, repeat) {
                Some(Step::Try(factor)) => Some(factor),
                None if !finished.iter().any(|trial| trial.is_of(cell, repeat)) => None,
                _ => return None,
            };
            let (number, values) = (finished.len() + 1, self.sweep.values(cell));
            Some(NextTrial { number, cell, repeat, factor, values })
        })
    }

    /// What a trial runs. A load that the search has raised may still be refused as a LoadTest.
    pub fn spec_of(&self, trial: &NextTrial) -> Result<CellSpec, Problems> {
        let mut spec = self.sweep.cell(trial.cell)?;
        if let Some((search, factor)) = self.search.as_ref().zip(trial.factor) {
            spec.load_test = search.raising.apply(&spec.load_test, factor)?;
        }
        Ok(spec)
    }

    /// Where one search stands. Nothing if the experiment has none.
    fn step(&self, finished: &[Trial], cell: usize, repeat: u32) -> Option<Step> {
        let search = self.search.as_ref()?;
        let own: Vec<&Trial> = finished.iter().filter(|trial| trial.is_of(cell, repeat)).collect();
        let written = self.sweep.cell(cell).ok()?.load_test;
        Some(search.step(repeat, &own, |factor| search.raising.size(&written, factor)))
    }
}

fn check_size(spec: &ExperimentSpec, repeats: u32) -> Result<(), String> {
    let lengths = spec.sweep.values().map(|values| values.len() as u64);
    let cells = lengths.fold(1, u64::saturating_mul);
    let (noun, limit) =
        if spec.search.is_some() { ("searches", MAX_SEARCHES) } else { ("trials", MAX_TRIALS) };
    match cells.saturating_mul(repeats.into()) {
        _ if repeats == 0 => Err("must be at least 1".into()),
        total if total > limit => Err(format!(
            "{repeats} for each of {} cells makes {} {noun}, and the limit is {limit}; sweep fewer values, or repeat less",
            format_count(cells),
            format_count(total),
        )),
        _ => Ok(()),
    }
}

fn check_cost(spec: &ExperimentSpec, problems: &mut Problems) {
    let Some(cost) = &spec.cost else { return };
    if cost.price_per_node_hour <= 0.0 {
        problems.add("spec.cost.pricePerNodeHour", "must be above 0");
    }
    match (cost.nodes, &spec.broker_cluster) {
        (Some(0), _) => problems.add("spec.cost.nodes", "must be at least 1"),
        (None, None) => problems.add(
            "spec.cost.nodes",
            "cannot be told for a broker that the experiment does not create; add it",
        ),
        _ => {}
    }
}

#[cfg(test)]
mod tests;

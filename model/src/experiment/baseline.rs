//! Which cell each of the others is compared with.

use super::{CellResult, Tolerance, Values};
use crate::base::problem::Problems;
use crate::base::spelling::suggestion;
use crate::spec::{BaselineSpec, ExperimentSpec};

#[derive(Debug, Clone)]
pub(super) struct Baseline {
    values: Values,
    pub(super) tolerances: Vec<Tolerance>,
}

impl Baseline {
    pub(super) fn new(own: &BaselineSpec, spec: &ExperimentSpec, problems: &mut Problems) -> Self {
        let mut has_others = false;
        for (path, value) in &own.values {
            let place = format!("spec.baseline.values[\"{path}\"]");
            match spec.sweep.get(path) {
                Some(values) if values.contains(value) => has_others |= values.len() > 1,
                Some(_) => problems.add(place, "is not among the sweep's values; add it there"),
                None if spec.sweep.is_empty() => {
                    problems.add(place, "is not swept; add it to spec.sweep")
                }
                None => {
                    let remedy = suggestion(path, spec.sweep.keys().map(String::as_str));
                    problems.add(place, format!("is not swept; {remedy}"));
                }
            }
        }
        if !has_others && problems.is_empty() {
            let message = "leaves no other cell to compare; name a path that has several values";
            problems.add("spec.baseline.values", message);
        }
        let tolerances = problems.check_each(
            "spec.baseline.tolerances",
            &own.tolerances,
            |path, text, problems| problems.check(path, text.parse()),
        );
        Self { values: own.values.clone(), tolerances: tolerances.unwrap_or_default() }
    }

    /// Nothing for a cell that is itself a baseline.
    pub(super) fn of(&self, cell: &CellResult, cells: &[CellResult]) -> Option<usize> {
        let mut wanted = cell.values.clone();
        wanted.extend(self.values.clone());
        cells.iter().position(|other| other.values == wanted).filter(|_| wanted != cell.values)
    }
}

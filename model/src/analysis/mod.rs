//! From the workers' reports to a result and a verdict.

pub(crate) mod aggregator;
pub(crate) mod broker_usage;
pub(crate) mod causes;
pub(crate) mod caveats;
pub(crate) mod checks;
pub(crate) mod confirmations;
mod deadlines;
mod delivery_checks;
pub(crate) mod fault_impact;
pub(crate) mod finding;
pub(crate) mod judgement;
pub(crate) mod leftovers;
mod loss;
pub(crate) mod loss_bounds;
pub(crate) mod loss_series;
pub(crate) mod old_results;
mod promises;
pub(crate) mod recovery;
pub(crate) mod result;
pub(crate) mod saturation;
mod stalls;
pub(crate) mod time_series;

//! From the workers' reports to a result and a verdict.

pub(crate) mod aggregator;
pub(crate) mod broker_usage;
pub(crate) mod caveats;
pub(crate) mod checks;
pub(crate) mod fault_impact;
pub(crate) mod finding;
pub(crate) mod judgement;
pub(crate) mod loss_bounds;
pub(crate) mod loss_series;
pub(crate) mod old_results;
pub(crate) mod recovery;
pub(crate) mod result;
pub(crate) mod saturation;
pub(crate) mod time_series;

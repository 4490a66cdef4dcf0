//! The figures of a run, or of one group, phase or worker. What was not measured is absent.
//!
//! `figures` is the table of them, and `latency_kinds` that of the latencies. Thresholds, reports,
//! comparisons and metrics all go through those two, and keep no list of their own.

mod expand;
mod figures;
mod latency;
mod latency_kinds;
mod value;

#[cfg(test)]
pub(crate) mod tests;

pub use figures::{
    BrokerFigures, Connections, Counts, Figure, Messages, NetworkFigures, Summary, Throughput,
};
pub use latency::{Latency, Statistic};
pub use latency_kinds::{ByLatencyKind, Latencies, LatencyKind};
pub use value::{Better, Category, Unit, Value};

impl Summary {
    #[doc(hidden)]
    pub fn latency_of(&self, kind: LatencyKind) -> Option<Latency> {
        *self.latency.get(kind)?
    }
}

impl Figure {
    /// The value, if it says something of the broker. With no delivery due, "none was lost" does not.
    pub fn evidence(self, summary: &Summary) -> Option<Value> {
        let any_due = summary.messages.expected.is_some_and(|expected| expected > 0);
        self.read(summary).filter(|_| any_due || !self.needs_deliveries())
    }

    /// The value, unless it is a 0 that a list of figures leaves out.
    pub fn listed(self, summary: &Summary) -> Option<Value> {
        self.read(summary).filter(|value| !(self.hides_zero() && value.number() == 0.0))
    }
}

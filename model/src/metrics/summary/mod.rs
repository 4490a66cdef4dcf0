//! The figures of a run, or of one group, phase or worker. What was not measured is absent.
//!
//! `figures` is the table of them, and `latency_kinds` that of the latencies. Thresholds, reports,
//! comparisons and metrics all go through those two. Only a fixed layout, such as a headline or a
//! choice of charts, names figures of its own.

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
use serde::{Serialize, Serializer, ser};
pub use value::{Better, Category, Unit, Value};

impl Summary {
    #[doc(hidden)]
    pub fn latency_of(&self, kind: LatencyKind) -> Option<Latency> {
        *self.latency.get(kind)?
    }
}

impl Messages {
    fn has_unstamped(&self) -> bool {
        self.unstamped.is_some_and(|unstamped| unstamped > 0)
    }
}

/// Leaves out each 0 that only says that nothing could be seen. Some of those fields are no `Option`.
fn without_unseen<S: Serializer>(messages: &Messages, serializer: S) -> Result<S::Ok, S::Error> {
    if !messages.has_unstamped() {
        return messages.serialize(serializer);
    }
    let mut written = serde_json::to_value(messages).map_err(ser::Error::custom)?;
    let unseen = Figure::ALL.iter().filter(|figure| figure.needs_stamps());
    if let Some(fields) = written.as_object_mut() {
        for name in unseen.filter_map(|figure| figure.path().strip_prefix("messages.")) {
            fields.retain(|field, count| field != name || count.as_u64() != Some(0));
        }
    }
    written.serialize(serializer)
}

impl Figure {
    /// Nothing if it was not measured.
    pub fn read(self, summary: &Summary) -> Option<Value> {
        self.stored(summary).filter(|value| value.number() > 0.0 || !self.is_partial(summary))
    }

    /// Whether there were deliveries that it could not be told of.
    fn is_partial(self, summary: &Summary) -> bool {
        self.needs_stamps() && summary.messages.has_unstamped()
    }

    /// The value, if it says something of the broker. With no delivery due, "none was lost" does not.
    pub fn evidence(self, summary: &Summary) -> Option<Value> {
        let any_due = summary.messages.expected.is_some_and(|expected| expected > 0);
        let says_nothing = self.is_partial(summary) || (self.needs_deliveries() && !any_due);
        self.read(summary).filter(|_| !says_nothing)
    }

    /// The value, unless it is a 0 that a list of figures leaves out.
    pub fn listed(self, summary: &Summary) -> Option<Value> {
        self.read(summary).filter(|value| !(self.hides_zero() && value.number() == 0.0))
    }
}

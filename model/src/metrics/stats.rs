//! What a worker counts, in a form that adds up over workers, groups and steps.

use serde::{Deserialize, Serialize};

use super::histogram::{Histogram, PackedHistogram};
use super::summary::ByLatencyKind;
pub use super::summary::Counts;

impl Counts {
    pub fn expected(&self) -> u64 {
        self.owed() - self.skipped_updates()
    }

    fn owed(&self) -> u64 {
        self.addressed.saturating_sub(self.refused() + self.missed())
    }

    /// Deliveries of refused messages that did not come. One that came must not make up for a loss.
    pub(crate) fn refused(&self) -> u64 {
        self.excused.saturating_sub(self.refused_received)
    }

    /// A server also numbers updates that are not this run's, so there can be no more than are short.
    pub(crate) fn skipped_updates(&self) -> u64 {
        self.passed_over.min(self.owed().saturating_sub(self.received))
    }

    pub fn missed(&self) -> u64 {
        // A subscriber cannot tell which of the messages that it was away for were refused.
        let undelivered = self.addressed.saturating_sub(self.refused() + self.received);
        let missed = self.away.saturating_sub(self.found);
        if self.refused() > 0 { missed.min(undelivered) } else { missed }
    }

    /// Hands a surplus of deliveries with no stamp to an earlier step that is short of some.
    pub(crate) fn pass_surplus_to(&mut self, earlier: &mut Self) {
        let surplus = self.received.saturating_sub(self.expected()).min(self.received_unstamped);
        let passed = surplus.min(earlier.missing());
        let reliable = passed.min(earlier.missing_reliable()).min(self.received_reliable);
        self.received -= passed;
        self.received_unstamped -= passed;
        self.received_reliable -= reliable;
        earlier.received += passed;
        earlier.received_unstamped += passed;
        earlier.received_reliable += reliable;
    }

    pub(crate) fn reclassify_as_duplicates(&mut self, deliveries: u64) {
        self.duplicated += deliveries;
        // A further copy may have any QoS, and which copies came first is not known.
        self.downgraded = self.downgraded.saturating_sub(deliveries);
        self.received = self.received.saturating_sub(deliveries);
        self.received_reliable = self.received_reliable.saturating_sub(deliveries);
        self.received_in_window = self.received_in_window.saturating_sub(deliveries);
    }

    pub fn open_connections(&self) -> u64 {
        (self.established + self.reconnected)
            .saturating_sub(self.dropped + self.closed + self.churned)
    }

    /// Deliveries that have not come, or not yet.
    pub(crate) fn missing(&self) -> u64 {
        self.expected().saturating_sub(self.received)
    }

    pub(crate) fn missing_reliable(&self) -> u64 {
        let settled = self.excused_reliable.saturating_sub(self.refused_received_reliable)
            + self.away_reliable
            + self.passed_over_reliable
            + self.received_reliable;
        (self.addressed_reliable + self.found_reliable).saturating_sub(settled).min(self.missing())
    }

    /// Counts as damaged what came in place of messages that are missing. It is for the end of a run.
    pub(crate) fn recognise_damage(&mut self) {
        self.damaged += self.unrecognised.min(self.missing());
    }

    /// Whether a share may still wait for a message, though duplicates have made up its count.
    pub(crate) fn is_share_unsettled(&self) -> bool {
        self.shared_due != self.shared_settled
    }

    /// Messages at QoS 1 or 2 that the broker has neither acknowledged nor refused.
    pub(crate) fn unanswered(&self) -> u64 {
        (self.sent_reliable + self.rejected_unreliable).saturating_sub(self.acked + self.rejected)
    }
}

/// Counts and latencies.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    pub counters: Counts,
    pub latency: ByLatencyKind<Histogram>,
}

/// The stats of one group in one step, as a worker sends it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StepGroupStats {
    pub step: usize,
    pub group: usize,
    pub counters: Counts,
    pub latency: ByLatencyKind<PackedHistogram>,
}

impl StepGroupStats {
    /// With no latencies.
    pub fn new(step: usize, group: usize, counters: Counts) -> Self {
        Self { step, group, counters, latency: ByLatencyKind::default() }
    }
}

impl Stats {
    pub fn merge(&mut self, other: &Self) {
        self.counters += &other.counters;
        self.latency.combine(&other.latency, Histogram::merge);
    }

    pub fn merge_cell(&mut self, cell: &StepGroupStats) {
        self.counters += &cell.counters;
        self.latency.combine(&cell.latency, Histogram::merge_packed);
    }

    pub fn to_cell(&self, step: usize, group: usize) -> StepGroupStats {
        StepGroupStats {
            step,
            group,
            counters: self.counters,
            latency: self.latency.map(Histogram::pack_uncompressed),
        }
    }
}

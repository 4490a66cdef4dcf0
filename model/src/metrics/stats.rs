//! What a worker counts, in a form that adds up over workers, groups and steps.

use std::ops::AddAssign;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::histogram::{Histogram, PackedHistogram};

/// Defines a struct of counts that add field by field, so that a new one cannot be left out.
macro_rules! counts {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $field:ident,)* }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(default, rename_all = "camelCase")]
        pub struct $name {
            $($(#[$doc])* pub $field: u64,)*
        }

        impl AddAssign<&Self> for $name {
            fn add_assign(&mut self, other: &Self) {
                $(self.$field = self.$field.saturating_add(other.$field);)*
            }
        }
    };
}
pub(crate) use counts;

counts! {
    /// The counts of one group in one step. A message belongs to the step that sent it.
    #[non_exhaustive]
    Counts {
        /// Connected and subscribed.
        established,
        failed,
        /// Established, and then ended other than by the scenario.
        dropped,
        /// Ended by a phase, or by the end of the run.
        closed,
        /// Ended by the client, to come back.
        churned,
        reconnected,
        /// Had lost their connection, and not got it back when they were to leave.
        stranded,
        /// Messages whose number no plan can know: those of random gaps, windows and reactions.
        came_due,
        /// Due while their client was away.
        skipped,
        /// Had to wait for the broker's window or for its socket.
        held_back,
        sent,
        /// Sent at QoS 1 or 2.
        sent_reliable,
        /// Sent after the warm-up and before the end of the duration.
        sent_in_window,
        acked,
        /// Answered by the broker with a failure.
        rejected,
        /// Those of them that were sent at QoS 0, which some protocols answer too.
        rejected_unreliable,
        /// Times that the broker told a connection to stop publishing.
        blocked,
        /// Deliveries to this group that sent messages call for. The publishers' workers count them.
        addressed,
        addressed_reliable,
        /// Those of them that the broker does not owe after all, having refused the message.
        excused,
        excused_reliable,
        /// Those that a subscriber was away for.
        away,
        away_reliable,
        /// Those of them that it got all the same.
        found,
        found_reliable,
        /// Absences for which what was missed cannot be worked out.
        unaudited,
        /// Updates that a server had, and passed over for a later one.
        passed_over,
        passed_over_reliable,
        /// Distinct deliveries.
        received,
        /// Those that had no stamp, and so may belong to an earlier step.
        received_unstamped,
        received_reliable,
        received_in_window,
        duplicated,
        /// Those of them that may be very late first copies.
        maybe_late,
        out_of_order,
        retained,
        wills,
        foreign,
        /// Received before they were due, which only clocks that disagree can explain.
        early,
        /// How often the system was asked what a lossy link did to a TCP connection, and told.
        link_readings,
        retransmitted,
        dropped_segments,
        dropped_datagrams,
    }
}

impl Counts {
    pub fn expected(&self) -> u64 {
        self.owed() - self.skipped_updates()
    }

    fn owed(&self) -> u64 {
        self.addressed.saturating_sub(self.excused + self.missed())
    }

    /// A server also numbers updates that are not this run's, so there can be no more than are short.
    pub(crate) fn skipped_updates(&self) -> u64 {
        self.passed_over.min(self.owed().saturating_sub(self.received))
    }

    pub fn missed(&self) -> u64 {
        // A subscriber cannot tell which of the messages that it was away for were refused.
        let undelivered = self.addressed.saturating_sub(self.excused + self.received);
        let missed = self.away.saturating_sub(self.found);
        if self.excused > 0 { missed.min(undelivered) } else { missed }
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
        earlier.received_reliable += reliable;
    }

    pub(crate) fn reclassify_as_duplicates(&mut self, deliveries: u64) {
        self.duplicated += deliveries;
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
        let settled = self.excused_reliable
            + self.away_reliable
            + self.passed_over_reliable
            + self.received_reliable;
        (self.addressed_reliable + self.found_reliable).saturating_sub(settled).min(self.missing())
    }

    /// Messages at QoS 1 or 2 that the broker has neither acknowledged nor refused.
    pub(crate) fn unanswered(&self) -> u64 {
        (self.sent_reliable + self.rejected_unreliable).saturating_sub(self.acked + self.rejected)
    }
}

/// One of something for each kind of latency.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[serde(bound(serialize = "T: Serialize + Default + PartialEq"))]
#[serde(bound(deserialize = "T: Deserialize<'de> + Default"))]
#[schemars(bound = "T: JsonSchema + Default + PartialEq + Serialize")]
pub struct Latencies<T> {
    /// From when a client was due to connect until it was connected and subscribed.
    #[serde(skip_serializing_if = "is_default")]
    pub connect: T,
    /// From when a message was due until the broker acknowledged it.
    #[serde(skip_serializing_if = "is_default")]
    pub ack: T,
    /// From when a message was due until a subscriber read it.
    #[serde(skip_serializing_if = "is_default")]
    pub end_to_end: T,
    /// From when a message was due until a subscriber read a reaction to it.
    #[serde(skip_serializing_if = "is_default")]
    pub round_trip: T,
    /// From when a message was due until it left.
    #[serde(skip_serializing_if = "is_default")]
    pub send_lag: T,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl<T> Latencies<T> {
    /// Each kind with its name in a result.
    pub fn named(&self) -> [(&'static str, &T); 5] {
        [
            ("connect", &self.connect),
            ("ack", &self.ack),
            ("endToEnd", &self.end_to_end),
            ("roundTrip", &self.round_trip),
            ("sendLag", &self.send_lag),
        ]
    }

    pub fn map<U>(&self, convert: impl Fn(&T) -> U) -> Latencies<U> {
        Latencies {
            connect: convert(&self.connect),
            ack: convert(&self.ack),
            end_to_end: convert(&self.end_to_end),
            round_trip: convert(&self.round_trip),
            send_lag: convert(&self.send_lag),
        }
    }

    pub(crate) fn combine<U>(&mut self, other: &Latencies<U>, combine: impl Fn(&mut T, &U)) {
        combine(&mut self.connect, &other.connect);
        combine(&mut self.ack, &other.ack);
        combine(&mut self.end_to_end, &other.end_to_end);
        combine(&mut self.round_trip, &other.round_trip);
        combine(&mut self.send_lag, &other.send_lag);
    }
}

/// Counts and latencies.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    pub counters: Counts,
    pub latency: Latencies<Histogram>,
}

/// The stats of one group in one step, as a worker sends it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StepGroupStats {
    pub step: usize,
    pub group: usize,
    pub counters: Counts,
    pub latency: Latencies<PackedHistogram>,
}

impl StepGroupStats {
    /// With no latencies.
    pub fn new(step: usize, group: usize, counters: Counts) -> Self {
        Self { step, group, counters, latency: Latencies::default() }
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

//! What `within()` counts beside the samples: all that was due after the warm-up and never came.

use super::aggregator::Aggregator;
use crate::metrics::scope::Scope;
use crate::metrics::stats::{Counts, Stats};
use crate::metrics::summary::{ByLatencyKind, LatencyKind, Summary};
use crate::metrics::threshold::Measurements;
use crate::scenario::Group;
use crate::workload::publication::{ArrivalModel, Publication};

impl Aggregator<'_> {
    pub(crate) fn measurements(&self, scope: Scope) -> Measurements {
        self.measurements_with(scope, self.summary(scope))
    }

    /// As they would be if the scope had this summary, which may suppose another loss.
    pub(super) fn measurements_with(&self, scope: Scope, summary: Summary) -> Measurements {
        let stats = self.stats(scope);
        let counts = &stats.counters;
        let lost = summary.messages.lost.unwrap_or(0);
        let undelivered = |kind| self.undelivered(scope, kind, &stats, lost);
        let unacknowledged =
            counts.measured_reliable.saturating_sub(samples(&stats, LatencyKind::Ack));
        let untimed = ByLatencyKind {
            connect: counts.failed + counts.failed_reconnects,
            ack: counts.unsent_reliable
                + unacknowledged.min(if self.state.is_finished() {
                    u64::MAX
                } else {
                    counts.rejected
                }),
            end_to_end: undelivered(LatencyKind::EndToEnd),
            round_trip: undelivered(LatencyKind::RoundTrip) + self.unanswerable(scope),
            send_lag: counts.unsent,
        };
        let repeated = ByLatencyKind {
            end_to_end: self.repeated(scope, counts.measured_deliveries),
            round_trip: self.repeated(scope, counts.measured_reactions),
            ..ByLatencyKind::default()
        };
        let blind_spots = self.scenario.blind_spots(scope).into_iter().map(|it| it.0).collect();
        Measurements { summary, latency: stats.latency, untimed, repeated, blind_spots }
    }

    /// A share's duplicates, which were timed before they were known as such.
    fn repeated(&self, scope: Scope, due: u64) -> u64 {
        let shares =
            self.shared.iter().filter(|&(&(_, group), _)| due > 0 && scope.has_group(group));
        shares.map(|(_, surplus)| surplus.deliveries).sum()
    }

    fn undelivered(&self, scope: Scope, kind: LatencyKind, stats: &Stats, lost: u64) -> u64 {
        let counts = &stats.counters;
        let (due, unsent) = match kind {
            LatencyKind::RoundTrip => (counts.measured_reactions, counts.unsent_reactions),
            _ => (counts.measured_deliveries, counts.unsent_deliveries),
        };
        let short = (due + self.repeated(scope, due)).saturating_sub(samples(stats, kind));
        // The rest are under way, were skipped by the server, or missed by one who chose to be away.
        let were_out = self.groups_with(|it| it.failed + it.dropped + it.failed_reconnects);
        let not_by_choice = |_, group: usize, cell: &Counts| {
            cell.refused() + if were_out[group] { cell.missed() } else { 0 }
        };
        short.min(lost + self.shortfall(scope, not_by_choice)) + unsent
    }

    /// Messages that never reached a group whose reactions the scope hears. Each is a round trip.
    fn unanswerable(&self, scope: Scope) -> u64 {
        let groups = || self.scenario.groups.iter().enumerate();
        let is_heard = |sent: &Publication| {
            matches!(sent.pace, ArrivalModel::Reaction(_))
                && groups()
                    .any(|(index, it)| scope.has_group(index) && !it.reached_by(sent).is_empty())
        };
        let reacts = |(_, group): &(usize, &Group)| group.publications.iter().any(is_heard);
        let undelivered = |scope| {
            self.undelivered(scope, LatencyKind::EndToEnd, &self.stats(scope), self.lost(scope))
        };
        groups().filter(reacts).map(|(group, _)| undelivered(Scope::Group(group))).sum()
    }
}

fn samples(stats: &Stats, kind: LatencyKind) -> u64 {
    stats.latency[kind].count_within(u64::MAX)
}

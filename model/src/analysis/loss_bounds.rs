//! How far the count of lost deliveries can be trusted, where it cannot be exact.

use std::ops::RangeInclusive;

use super::aggregator::Aggregator;
use super::finding::{Finding, FindingCode, LossBounds};
use crate::base::units::format_count;
use crate::metrics::scope::Scope;
use crate::metrics::stats::Counts;

impl Aggregator<'_> {
    /// The least and the most that can have been lost.
    pub(crate) fn loss_bounds(&self, scope: Scope) -> RangeInclusive<u64> {
        let most = |step, group, cell: &Counts| {
            let hidden =
                if self.is_share_inexact(step, group) { cell.received_reliable } else { 0 };
            (cell.missing() + hidden).min(cell.expected()) + refused_or_missed(cell)
        };
        self.surely_lost(scope, Counts::missing)..=self.shortfall(scope, most)
    }

    /// Whether duplicates that were not found, which only QoS 1 allows, may stand in for lost deliveries.
    pub(super) fn is_share_inexact(&self, step: usize, group: usize) -> bool {
        self.shared.get(&(step, group)).is_some_and(|surplus| !surplus.exact)
    }

    pub(crate) fn surely_lost(&self, scope: Scope, missing: fn(&Counts) -> u64) -> u64 {
        let unaudited = self.is_audit_incomplete();
        self.shortfall(scope, |_, _, cell| {
            if unaudited || cell.unaudited > 0 {
                0
            } else {
                missing(cell).saturating_sub(cell.maybe_late)
            }
        })
    }

    /// The run's bounds, if they differ.
    pub(super) fn inexact_loss(&self) -> Option<Finding> {
        let (least, most) = self.loss_bounds(Scope::Run).into_inner();
        let applies =
            |of: fn(&Counts) -> u64| self.shortfall(Scope::Run, |_, _, cell| of(cell)) > 0;
        let why = if least == most {
            return None;
        } else if self.is_audit_incomplete() {
            "there were too many streams to work out what absent subscribers missed"
        } else if applies(|cell| cell.away_unannounced.min(cell.missing())) {
            "a subscriber was away before its worker had heard of the phase"
        } else if applies(|cell| cell.unaudited.min(cell.missing())) {
            "what an absent subscriber missed can be told only with stamps and a subscription of its own, or a persistent session"
        } else if self.shared.values().any(|surplus| !surplus.exact) {
            "too many messages of a shared subscription were lost or repeated to tell which"
        } else if applies(refused_or_missed) {
            "a subscriber cannot tell which of the messages that it was away for were refused"
        } else {
            "some messages came too far out of order to tell them from duplicates"
        };
        let lost = Some(LossBounds { least, most });
        let [least, most] = [least, most].map(format_count);
        let message =
            format!("The number of lost deliveries is between {least} and {most}, since {why}.");
        Some(Finding { lost, ..Finding::new(FindingCode::LossNotExact, message) })
    }

    fn is_audit_incomplete(&self) -> bool {
        self.reports(Scope::Run).any(|report| report.needs_audit || report.audit_incomplete)
    }
}

/// Deliveries that may have been excused twice, each of which would hide a lost one.
fn refused_or_missed(cell: &Counts) -> u64 {
    cell.refused().min(cell.missed())
}

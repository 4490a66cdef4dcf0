//! What a reader must know in order not to misread a run's figures.

use super::aggregator::Aggregator;
use super::checks::Affected;
use super::finding::{Finding, FindingCode};
use crate::base::units::{SECOND, counted, format_count, format_duration};
use crate::metrics::scope::Scope;
use crate::metrics::stats::Counts;
use crate::metrics::summary::{Figure, Summary};
use crate::scenario::wiring;

pub(super) fn caveats(aggregator: &Aggregator<'_>, summary: &Summary) -> Vec<Finding> {
    let mut caveats = about_loss(aggregator, summary);
    caveats.extend(aggregator.broker_caveats(summary));
    caveats.extend(about_deliveries(aggregator, summary));
    caveats.extend(about_timing(aggregator));
    caveats.extend(super::leftovers::about_leftovers(aggregator));
    if let omitted @ 1.. = aggregator.reports(Scope::Run).map(|report| report.log.omitted).sum() {
        let message =
            format!("The raw log leaves out {}; raise rawLog.limit.", counted(omitted, "row"));
        caveats.push(Finding::new(FindingCode::RawLogIncomplete, message));
    }
    caveats
}

fn about_loss(aggregator: &Aggregator<'_>, summary: &Summary) -> Vec<Finding> {
    let Aggregator { scenario, state, .. } = aggregator;
    let mut caveats = Vec::new();
    if summary.messages.lost.is_some_and(|lost| lost > 0) {
        if state.spans().iter().any(|span| span.backlog) {
            caveats.push(Finding::new(
                FindingCode::DrainTooShort,
                "Messages were still arriving when the drain ended, so some counted as lost may \
                 only be late; raise `drain` to tell.",
            ));
        }
        if wiring::publications(&scenario.groups).any(|(_, sent)| sent.expiry_seconds.is_some()) {
            caveats.push(Finding::new(
                FindingCode::ExpiryCountsAsLoss,
                "A message that expired while it waited for a connected subscriber counts as lost.",
            ));
        }
    }
    if summary.messages.lost.is_some() {
        caveats.extend(aggregator.inexact_loss());
    } else if !state.spans().is_empty() {
        caveats.push(Finding::new(
            FindingCode::CountsIncomplete,
            "A lost worker's counts end with its last answer, so the rates are too low, and more can have been received than sent.",
        ));
    }
    caveats
}

fn about_deliveries(aggregator: &Aggregator<'_>, summary: &Summary) -> Vec<Finding> {
    let groups = &aggregator.scenario.groups;
    let mut caveats = Vec::new();
    if aggregator.shared.values().any(|surplus| !surplus.exact) {
        caveats.push(Finding::new(
            FindingCode::SharedCountsNotExact,
            "Too many messages of a shared subscription were lost or repeated to tell which, so both counts are lower bounds.",
        ));
    }
    let has_subscribers = |sent| groups.iter().any(|group| !group.reached_by(sent).is_empty());
    if wiring::publications(groups)
        .any(|(_, sent)| !sent.payload.is_stamped() && has_subscribers(sent))
    {
        caveats.push(Finding::new(
            FindingCode::MessagesUnstamped,
            "Messages with no stamp have no end-to-end latency, and a duplicate among them can pass for one that was lost; give them 16 bytes or {stamp}.",
        ));
    }
    if summary.messages.missed > 0 {
        let missed = format_count(summary.messages.missed);
        let message = format!(
            "Deliveries that subscribers were away for do not count as expected: {missed}."
        );
        caveats.push(Finding::new(FindingCode::DeliveriesMissed, message));
    }
    if let Some(skipped @ 1..) = summary.messages.skipped_updates {
        let skipped = format_count(skipped);
        let message = format!(
            "Updates that the CoAP server skipped for a later one do not count as expected: {skipped}."
        );
        let affected = Affected::counting(aggregator, Counts::skipped_updates);
        let figures = [Figure::MessagesSkippedUpdates];
        caveats.push(affected.finding(FindingCode::UpdatesSkipped, &figures, message));
    }
    caveats
}

fn about_timing(aggregator: &Aggregator<'_>) -> Vec<Finding> {
    let Aggregator { scenario, state, .. } = aggregator;
    let mut caveats = Vec::new();
    let early = aggregator.counters(Scope::Run).early;
    if early > 0 {
        let message = format!(
            "End-to-end latency is near the clocks' error bound of {}: {} seemed to arrive before being due.",
            format_duration(aggregator.clock_error()),
            counted(early, "message"),
        );
        caveats.push(Finding::new(FindingCode::ClockError, message));
    }
    if let Some(late @ 1..) = aggregator.reports(Scope::Run).map(|report| report.joined_late).max()
    {
        let late = format_duration(late);
        let message =
            format!("A worker heard of a phase {late} after its start, which adds to latency.");
        caveats.push(Finding::new(FindingCode::WorkerJoinedLate, message));
    }
    let started = state.spans().first().map(|span| span.start);
    if let Some(late @ SECOND..) =
        started.zip(scenario.start_at).map(|(started, wanted)| started.saturating_sub(wanted))
    {
        let late = format_duration(late / SECOND * SECOND);
        let message = format!("The run began {late} after its startAt.");
        caveats.push(Finding::new(FindingCode::StartedLate, message));
    }
    caveats
}

//! What a reader must know in order not to misread a run's figures.

use super::aggregator::Aggregator;
use crate::base::units::{SECOND, counted, format_count, format_duration};
use crate::metrics::scope::Scope;
use crate::metrics::summary::Summary;
use crate::scenario::wiring;

pub(crate) fn caveats(aggregator: &Aggregator<'_>, summary: &Summary) -> Vec<String> {
    let Aggregator { scenario, state, .. } = aggregator;
    let reports = || aggregator.reports(Scope::Run);
    let mut caveats = Vec::new();
    if summary.messages.lost.is_some_and(|lost| lost > 0) {
        if state.spans().iter().any(|span| span.backlog) {
            caveats.push(
                "Messages were still arriving when the drain ended, so some counted as lost may \
                 only be late; raise `drain` to tell."
                    .to_owned(),
            );
        }
        if wiring::publications(&scenario.groups).any(|(_, sent)| sent.expiry_seconds.is_some()) {
            caveats.push(
                "A message that expired while it waited for a connected subscriber counts as lost."
                    .into(),
            );
        }
    }
    if summary.messages.lost.is_some() {
        caveats.extend(aggregator.doubt_about_loss());
    } else if !state.spans().is_empty() {
        caveats.push("A lost worker's counts end with its last answer, so the rates are too low, and more can have been received than sent.".into());
    }
    caveats.extend(aggregator.broker_caveats());
    if aggregator.shared.values().any(|surplus| !surplus.exact) {
        caveats.push("Too many messages of a shared subscription were lost or repeated to tell which, so both counts are lower bounds.".into());
    }
    let is_heard =
        |publication| scenario.groups.iter().any(|group| !group.reached_by(publication).is_empty());
    if wiring::publications(&scenario.groups)
        .any(|(_, publication)| !publication.payload.is_stamped() && is_heard(publication))
    {
        caveats.push("Messages with no stamp have no end-to-end latency, and a duplicate among them counts as received.".into());
    }
    if summary.messages.missed > 0 {
        let missed = format_count(summary.messages.missed);
        caveats.push(format!(
            "Deliveries that subscribers were away for do not count as expected: {missed}."
        ));
    }
    if let Some(skipped @ 1..) = summary.messages.skipped_updates {
        let skipped = format_count(skipped);
        caveats.push(format!(
            "Updates that the CoAP server skipped for a later one do not count as expected: {skipped}."
        ));
    }
    let early = aggregator.counters(Scope::Run).early;
    if early > 0 {
        caveats.push(format!(
            "End-to-end latency is near the clocks' error bound of {}: {} seemed to arrive before being due.",
            format_duration(aggregator.clock_error()),
            counted(early, "message"),
        ));
    }
    if let Some(late @ 1..) = reports().map(|report| report.joined_late).max() {
        let late = format_duration(late);
        caveats.push(format!(
            "A worker heard of a phase {late} after its start, which adds to latency."
        ));
    }
    let started = state.spans().first().map(|span| span.start);
    if let Some(late @ SECOND..) =
        started.zip(scenario.start_at).map(|(started, wanted)| started.saturating_sub(wanted))
    {
        caveats.push(format!(
            "The run began {} after its startAt.",
            format_duration(late / SECOND * SECOND)
        ));
    }
    if let omitted @ 1.. = reports().map(|report| report.log.omitted).sum() {
        caveats.push(format!(
            "The raw log leaves out {}; raise rawLog.limit.",
            counted(omitted, "row")
        ));
    }
    caveats
}

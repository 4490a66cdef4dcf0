//! Whether the broker read the QoS 0 messages that the clients' sockets took.

use std::collections::BTreeSet;

use super::aggregator::Aggregator;
use super::checks::{Affected, Graded, Severity, share};
use super::finding::{Finding, FindingCode};
use crate::base::units::{MILLISECOND, Micros, counted, format_duration};
use crate::metrics::scope::Scope;
use crate::metrics::summary::Figure;

const OF_CONFIRMATIONS: &[Figure] = &[Figure::MessagesUnconfirmed];

impl Aggregator<'_> {
    /// The time that a step's sent messages are taken over: until the broker had read them.
    pub(super) fn sending_window(&self, scope: Scope, step: usize) -> Micros {
        let lengthened = self.reports(Scope::Run).flat_map(|report| &report.reading_windows);
        lengthened
            .filter(|&&(of, group, _)| of == step && scope.has_group(group))
            .filter(|&&(_, group, _)| !self.has_poor_link(group))
            .fold(self.window(step).sending, |longest, &(.., length)| longest.max(length))
    }

    /// Such a link can hold a request or its answer for any time, whatever the broker does.
    fn has_poor_link(&self, group: usize) -> bool {
        let stages = self.scenario.network(group).into_iter().flat_map(|link| link.stages());
        let mut ways = stages.flat_map(|(_, link)| [link.up, link.down]);
        ways.any(|way| way.loss > 0 || way.bandwidth.is_some())
    }
}

pub(super) fn confirmation_findings(aggregator: &Aggregator<'_>) -> Vec<Graded> {
    let notes = [read_late(aggregator), cut_short(aggregator), impossible(aggregator)];
    let notes = notes.into_iter().flatten().map(|note| (Severity::Noted, note));
    unconfirmed(aggregator).into_iter().chain(notes).collect()
}

fn unconfirmed(aggregator: &Aggregator<'_>) -> Option<Graded> {
    let counts = aggregator.counters(Scope::Run);
    if counts.unconfirmed == 0 {
        return None;
    }
    let is_the_brokers = |scope| {
        aggregator.counters(scope).unconfirmed > 0
            && !matches!(scope, Scope::Group(group) if aggregator.has_poor_link(group))
    };
    let part = share(counts.unconfirmed, counts.sent - counts.sent_reliable, "message");
    let cause = if (0..aggregator.scenario.groups.len()).map(Scope::Group).any(is_the_brokers) {
        "it has stopped reading, drops datagrams, or is more than a `drain` behind"
    } else {
        "a narrow or lossy link may have held them up, so raise `drain` to tell"
    };
    let message = format!(
        "The broker did not confirm that it had read {part} at QoS 0, which the throughput leaves out; {cause}."
    );
    let affected = Affected::counting(aggregator, |counts| counts.unconfirmed);
    let of_the_broker = Affected::by(aggregator, is_the_brokers).severity(OF_CONFIRMATIONS);
    let severity = of_the_broker.min(affected.severity(OF_CONFIRMATIONS).max(Severity::Undecided));
    Some((severity, affected.finding(FindingCode::MessagesUnconfirmed, OF_CONFIRMATIONS, message)))
}

fn read_late(aggregator: &Aggregator<'_>) -> Option<Finding> {
    let lateness =
        |step| aggregator.sending_window(Scope::Run, step) - aggregator.window(step).sending;
    let late = (0..aggregator.scenario.steps.len()).map(lateness).max().filter(|&it| it > 0)?;
    let late = format_duration(late.next_multiple_of(MILLISECOND));
    let message = format!(
        "The broker was still reading QoS 0 messages {late} after the end of a phase's duration, so `sentPerSecond` is taken over the longer time."
    );
    Some(Finding::new(FindingCode::MessagesReadLate, message))
}

fn cut_short(aggregator: &Aggregator<'_>) -> Option<Finding> {
    let messages = aggregator.counters(Scope::Run).confirmation_cut_short;
    (messages > 0).then(|| {
        let message = format!(
            "Connections ended, or were cut, before the broker could confirm that it had read {} at QoS 0; they count as sent.",
            counted(messages, "message")
        );
        let affected = Affected::counting(aggregator, |counts| counts.confirmation_cut_short);
        affected.finding(FindingCode::ReadingNotChecked, &[], message)
    })
}

fn impossible(aggregator: &Aggregator<'_>) -> Option<Finding> {
    let groups = aggregator.scenario.groups.iter().enumerate();
    let protocols: BTreeSet<String> = groups
        .filter(|&(group, _)| aggregator.counters(Scope::Group(group)).confirmation_impossible > 0)
        .map(|(_, group)| group.protocol.to_string())
        .collect();
    (!protocols.is_empty()).then(|| {
        let message = format!(
            "The server could not be asked over {} whether it had read {} at QoS 0; they count as sent once a socket took them.",
            Vec::from_iter(protocols).join(" or "),
            counted(aggregator.counters(Scope::Run).confirmation_impossible, "message")
        );
        let affected = Affected::counting(aggregator, |counts| counts.confirmation_impossible);
        affected.finding(FindingCode::ReadingNotChecked, &[], message)
    })
}

//! A loop's accounting: what each thing that happens counts as.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use throng_model::{Action, FailureKind, Histogram, Micros, Qos, Stamp, Tally, Traffic};

use super::Job;
use super::audiences::Audiences;
use super::receipts::{Pair, Receipt, Receipts};
use crate::cause::Cause;
use crate::session::Ticket;

/// The client that something happened to.
#[derive(Debug, Clone, Copy)]
pub(super) struct Who {
    pub(super) slot: u32,
    pub(super) group: usize,
    /// Its index in the group.
    pub(super) index: u64,
    pub(super) endpoint: usize,
}

/// What a loop has counted since it was last asked.
#[derive(Default)]
pub(crate) struct Entries {
    /// By step, then by group.
    pub(crate) tallies: Vec<Vec<Tally>>,
    /// By position in the timeline.
    pub(crate) intervals: Vec<(usize, Traffic, Histogram)>,
    /// By kind, cause and endpoint.
    pub(crate) failures: BTreeMap<(FailureKind, String, usize), u64>,
    /// Connections established, by endpoint.
    pub(crate) endpoints: BTreeMap<usize, u64>,
    pub(crate) last_delivery: Micros,
}

pub(super) struct Books {
    job: Arc<Job>,
    pub(super) audiences: Audiences,
    receipts: Receipts,
    entries: Entries,
    /// When the first step starts.
    origin: Micros,
    timeline_interval: Micros,
    /// For each step so far, the time in which latency and throughput are measured.
    windows: Vec<Range<Micros>>,
}

impl Books {
    pub(super) fn new(job: Arc<Job>) -> Self {
        Self {
            timeline_interval: job.scenario.timeline_interval(),
            job,
            audiences: Audiences::default(),
            receipts: Receipts::default(),
            entries: Entries::default(),
            origin: 0,
            windows: Vec::new(),
        }
    }

    pub(super) fn begin_step(&mut self, action: Action, start: Micros) {
        if self.windows.is_empty() {
            self.origin = start;
        }
        self.windows.push(match action {
            Action::Publish { duration, warmup, .. } => start + warmup..start + duration,
            _ => start..start,
        });
    }

    pub(super) fn halt(&mut self, now: Micros) {
        if let Some(window) = self.windows.last_mut() {
            window.end = window.end.min(now);
        }
    }

    pub(super) fn take_entries(&mut self) -> Entries {
        std::mem::take(&mut self.entries)
    }

    pub(super) fn gaps(&self) -> u64 {
        self.receipts.missing()
    }

    /// How much of each step's window has passed.
    pub(super) fn measured(&self, now: Micros) -> Vec<Micros> {
        self.windows.iter().map(|window| window.end.min(now).saturating_sub(window.start)).collect()
    }

    /// The position in the timeline of the interval that `now` falls in, once the run has begun.
    pub(super) fn interval_at(&self, now: Micros) -> Option<usize> {
        let position = now.saturating_sub(self.origin) / self.timeline_interval;
        (!self.windows.is_empty()).then_some(position as usize)
    }

    fn interval(&mut self, now: Micros) -> (&mut Traffic, &mut Histogram) {
        let position = self.interval_at(now).unwrap_or(0);
        let intervals = &mut self.entries.intervals;
        if intervals.last().is_none_or(|(last, ..)| *last != position) {
            intervals.push((position, Traffic::default(), Histogram::coarse()));
        }
        let last = intervals.len() - 1;
        let (_, traffic, latency) = &mut intervals[last];
        (traffic, latency)
    }

    fn current(&mut self, group: usize) -> &mut Tally {
        self.entries.tally(self.windows.len().saturating_sub(1), group)
    }

    fn blame(&mut self, kind: FailureKind, who: Who, cause: Cause) {
        let kind = if cause.ours { FailureKind::Generator } else { kind };
        *self.entries.failures.entry((kind, cause.text.into_owned(), who.endpoint)).or_default() +=
            1;
    }

    pub(super) fn established(&mut self, who: Who, due: Micros, now: Micros) {
        let tally = self.current(who.group);
        tally.counters.established += 1;
        tally.latency.connect.record(now.saturating_sub(due));
        self.interval(now).0.established += 1;
        *self.entries.endpoints.entry(who.endpoint).or_default() += 1;
    }

    pub(super) fn failed(&mut self, who: Who, cause: Cause, now: Micros) {
        self.current(who.group).counters.failed += 1;
        self.interval(now).0.failed += 1;
        self.blame(FailureKind::Connect, who, cause);
    }

    pub(super) fn dropped(&mut self, who: Who, cause: Cause, now: Micros) {
        self.current(who.group).counters.dropped += 1;
        self.interval(now).0.dropped += 1;
        self.blame(FailureKind::Drop, who, cause);
    }

    pub(super) fn closed(&mut self, who: Who, now: Micros) {
        self.current(who.group).counters.closed += 1;
        self.interval(now).0.closed += 1;
    }

    pub(super) fn sent(&mut self, who: Who, qos: Qos, ticket: Ticket, now: Micros) {
        let step = usize::from(ticket.step);
        let window = &self.windows[step];
        let tally = self.entries.tally(step, who.group);
        tally.counters.sent += 1;
        tally.counters.sent_reliable += u64::from(qos != Qos::AtMostOnce);
        tally.counters.sent_in_window += u64::from(window.contains(&now));
        if ticket.due >= window.start {
            tally.latency.send_lag.record(now.saturating_sub(ticket.due));
        }
        self.interval(now).0.sent += 1;
        self.for_audience(ticket, |tally, clients, reliable| {
            tally.counters.addressed += clients;
            tally.counters.addressed_reliable += reliable;
        });
    }

    /// Visits the groups that were connected to receive a message.
    fn for_audience(&mut self, ticket: Ticket, count: impl Fn(&mut Tally, u64, u64)) {
        let step = usize::from(ticket.step);
        for (group, fan_out) in self.audiences.get(ticket.audience) {
            if self.job.scenario.steps[step].connected.contains(group) {
                count(self.entries.tally(step, *group), fan_out.clients, fan_out.reliable);
            }
        }
    }

    pub(super) fn acked(&mut self, who: Who, ticket: Ticket, now: Micros) {
        let step = usize::from(ticket.step);
        let tally = self.entries.tally(step, who.group);
        tally.counters.acked += 1;
        if ticket.due >= self.windows[step].start {
            tally.latency.ack.record(now.saturating_sub(ticket.due));
        }
        self.interval(now).0.acked += 1;
    }

    pub(super) fn rejected(&mut self, who: Who, ticket: Ticket, cause: Cause) {
        self.entries.tally(ticket.step.into(), who.group).counters.rejected += 1;
        self.blame(FailureKind::Publish, who, cause);
        self.for_audience(ticket, |tally, clients, reliable| {
            tally.counters.excused += clients;
            tally.counters.excused_reliable += reliable;
        });
    }

    pub(super) fn delivered(&mut self, who: Who, head: &[u8], now: Micros) {
        let stamp = Stamp::read(head, now).filter(|stamp| stamp.run == self.job.tag);
        match stamp.map(|stamp| (stamp, self.receipt(who, stamp))) {
            Some((stamp, Receipt::First { reliable, in_order })) => {
                self.received(who, stamp, reliable, in_order, now);
            }
            Some((stamp, Receipt::Duplicate)) => {
                self.entries.tally(stamp.step.into(), who.group).counters.duplicated += 1;
            }
            Some((_, Receipt::Overlap)) => {}
            Some((_, Receipt::Unwanted)) | None => self.current(who.group).counters.foreign += 1,
        }
    }

    /// A misrouted message must not make up for a lost one, so each stream is checked against
    /// the subscriber's filters when it is first heard.
    fn receipt(&mut self, who: Who, stamp: Stamp) -> Receipt {
        let scenario = &self.job.scenario;
        let copies = || {
            let step = scenario.steps.get(usize::from(stamp.step))?;
            let (group, publication, index) = scenario.stream(stamp.stream)?;
            let planned = matches!(step.action, Action::Publish { .. })
                && step.groups.contains(&group)
                && step.connected.contains(&who.group);
            planned.then(|| publication.copies(index, &scenario.groups[who.group], who.index))
        };
        let pair = Pair { slot: who.slot, stream: stamp.stream, step: stamp.step };
        self.receipts.note(pair, stamp.sequence, || copies().unwrap_or_default())
    }

    fn received(&mut self, who: Who, stamp: Stamp, reliable: bool, in_order: bool, now: Micros) {
        let step = usize::from(stamp.step);
        let latency = now.saturating_sub(stamp.due);
        let tally = self.entries.tally(step, who.group);
        tally.counters.received += 1;
        tally.counters.received_reliable += u64::from(reliable);
        tally.counters.out_of_order += u64::from(!in_order);
        tally.counters.early += u64::from(now < stamp.due);
        // A worker that hears of a step late may get messages before it knows their window.
        if let Some(window) = self.windows.get(step) {
            tally.counters.received_in_window += u64::from(window.contains(&now));
            if stamp.due >= window.start {
                tally.latency.end_to_end.record(latency);
            }
        }
        let (traffic, latencies) = self.interval(now);
        traffic.received += 1;
        latencies.record(latency);
        self.entries.last_delivery = now;
    }
}

impl Entries {
    fn tally(&mut self, step: usize, group: usize) -> &mut Tally {
        grown_to(grown_to(&mut self.tallies, step), group)
    }
}

/// The entry at `position`, made if it is not there yet.
pub(crate) fn grown_to<T: Default>(list: &mut Vec<T>, position: usize) -> &mut T {
    if list.len() <= position {
        list.resize_with(position + 1, T::default);
    }
    &mut list[position]
}

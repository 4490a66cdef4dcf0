//! A loop's accounting: what each thing that happens counts as.

mod absences;
mod answers;
mod audiences;
mod audit;
mod by_slot;
mod confirmations;
mod deliveries;
mod faults;
mod integrity;
mod promises;
mod raw_log;
mod receipts;
mod skips;
mod unsent;
mod unstamped;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use absences::Absences;
use answers::Answers;
use audiences::Audiences;
use audit::Auditor;
use by_slot::BySlot;
pub(crate) use confirmations::{Batch, Confirmation};
pub(crate) use deliveries::Trigger;
pub(crate) use faults::FaultStats;
use faults::Outages;
use integrity::Inspector;
use promises::Promises;
use raw_log::Row;
use receipts::Receipts;
use rustc_hash::FxHashMap;
use skips::Skips;
use throng_model::units::SECOND;
use throng_model::{
    Action, ArrivalModel, Counts, FailureKind, FailureNotes, FanOut, Histogram, KeyedRng,
    MessageId, Micros, Publication, Qos, RngStream, Sketch, Stats, SubscriptionMatcher, Traffic,
    Window,
};

use crate::base::error::ConnectionError;
use crate::base::intervals::Intervals;
use crate::base::vec::grown_to;
use crate::job::{EARLIEST_SEND, Job};
use crate::protocol::session::{Answer, Message, SentMessage};
use crate::target::ClientRef;

/// A packet's two times.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Arrived {
    /// When the kernel got it, which ends its latency.
    pub(crate) at: Micros,
    /// When it was read, which is when it is counted.
    pub(crate) now: Micros,
}

/// How a connection that was up has ended.
pub(crate) enum DisconnectReason {
    /// As a phase asked.
    Closed,
    /// By the client, which will come back.
    Churned,
    Dropped(ConnectionError),
}

/// What a loop has counted since it was last asked.
#[derive(Default)]
pub(crate) struct StatsDelta {
    /// By step, then by group.
    pub(crate) stats: Vec<Vec<Stats>>,
    pub(crate) intervals: Vec<IntervalStats>,
    /// By kind, cause and endpoint.
    pub(crate) failures: BTreeMap<(FailureKind, String, usize), u64>,
    pub(crate) failure_notes: FailureNotes,
    /// Connections established, by endpoint.
    pub(crate) endpoints: BTreeMap<usize, u64>,
    pub(crate) last_send: Micros,
    pub(crate) last_delivery: Micros,
    pub(crate) loop_lag: Histogram,
    /// Rows of the raw log.
    pub(crate) log: String,
    pub(crate) faults: FaultStats,
}

/// Part of one interval of the timeline.
pub(crate) struct IntervalStats {
    pub(crate) position: usize,
    pub(crate) traffic: Traffic,
    pub(crate) end_to_end: Histogram,
    pub(crate) busy: Micros,
    pub(crate) lag: Micros,
}

/// The times of a step that has begun.
struct Timing {
    start: Micros,
    /// When latency and throughput are measured.
    window: Range<Micros>,
    /// A fixed count ends the window early, with its last message but not before this.
    shortest_until: Micros,
    last_sent: Micros,
    last_received: Micros,
}

pub(crate) struct Recorder {
    job: Arc<Job>,
    delta: StatsDelta,
    timings: Vec<Timing>,
    audiences: Audiences,
    /// By subscriber's slot and the publication's first stream.
    matchers: BySlot<u32, SubscriptionMatcher>,
    receipts: Receipts,
    skips: Skips,
    absences: Absences,
    auditor: Auditor,
    answers: Answers,
    promises: Promises,
    inspector: Inspector,
    /// By slot, until when a client that churn took away is away by choice.
    resting: FxHashMap<u32, Micros>,
    /// Deliveries with no stamp, by slot and a hash of the topic.
    unstamped: BySlot<u64, unstamped::Heard>,
    /// How far other workers' clocks may be from ours.
    clock_error: Micros,
    outages: Outages,
    /// By step and receiving group.
    sketches: BTreeMap<(usize, usize), Sketch>,
    has_text_stamps: bool,
    /// By step and sending group, where the broker was late to read.
    reading_windows: BTreeMap<(usize, usize), Micros>,
}

impl Recorder {
    pub(crate) fn new(job: Arc<Job>) -> Self {
        let mut publications = job.scenario.groups.iter().flat_map(|group| &group.publications);
        Self {
            has_text_stamps: publications.any(|publication| publication.payload.is_text()),
            answers: Answers::new(&job.scenario),
            promises: Promises::new(&job.scenario),
            job,
            inspector: Inspector::default(),
            resting: FxHashMap::default(),
            unstamped: BySlot::default(),
            clock_error: 0,
            delta: StatsDelta::default(),
            timings: Vec::new(),
            audiences: Audiences::default(),
            matchers: BySlot::default(),
            receipts: Receipts::default(),
            skips: Skips::default(),
            absences: Absences::default(),
            auditor: Auditor::default(),
            outages: Outages::default(),
            sketches: BTreeMap::new(),
            reading_windows: BTreeMap::new(),
        }
    }

    pub(crate) fn begin_step(&mut self, action: Action, start: Micros) {
        let (window, shortest_until) = match action {
            Action::Publish { duration, shortest, warmup, .. } => {
                (start + warmup..start + duration, start + shortest)
            }
            _ => (start..start, start),
        };
        self.timings.push(Timing { start, window, shortest_until, last_sent: 0, last_received: 0 });
        self.expect_faults(start);
        self.promises.begin_step(action);
    }

    pub(crate) fn halt(&mut self, now: Micros) {
        if let Some(Timing { window, .. }) = self.timings.last_mut() {
            window.end = window.end.min(now);
        }
    }

    pub(crate) fn take_delta(&mut self) -> StatsDelta {
        std::mem::take(&mut self.delta)
    }

    /// Those of earlier steps go before the end, so that not every thread keeps one of each.
    pub(crate) fn take_sketches(&mut self, is_closed: bool) -> BTreeMap<(usize, usize), Sketch> {
        let first_kept = if is_closed { usize::MAX } else { self.timings.len().saturating_sub(1) };
        let kept = self.sketches.split_off(&(first_kept, 0));
        std::mem::replace(&mut self.sketches, kept)
    }

    pub(crate) fn gaps(&self) -> u64 {
        self.receipts.missing()
    }

    pub(crate) fn start_of(&self, step: u8) -> Micros {
        self.timings[usize::from(step)].start
    }

    /// When the current step's warm-up ends.
    pub(crate) fn window_start(&self) -> Micros {
        self.timings.last().map_or(0, |timing| timing.window.start)
    }

    /// How much of each step's window has passed.
    pub(crate) fn measured(&self, now: Micros) -> Vec<Window> {
        let passed = |timing: &Timing| {
            let until = |last: Micros| {
                let end = timing.window.end.min(last.max(timing.shortest_until)).min(now);
                end.saturating_sub(timing.window.start)
            };
            Window {
                sending: until(timing.last_sent),
                receiving: until(timing.last_sent.max(timing.last_received)),
            }
        };
        self.timings.iter().map(passed).collect()
    }

    /// Those of the timeline, once the run has begun.
    fn intervals(&self) -> Option<Intervals> {
        Some(Intervals { start: self.timings.first()?.start, length: self.job.resolution.interval })
    }

    fn interval(&mut self, now: Micros) -> &mut IntervalStats {
        self.delta.interval_stats(self.intervals().map_or(0, |intervals| intervals.position(now)))
    }

    pub(crate) fn worked(&mut self, from: Micros, until: Micros) {
        let Some(intervals) = self.intervals().filter(|it| until > it.start) else { return };
        for (position, time) in intervals.split(from.max(intervals.start), until) {
            self.delta.interval_stats(position).busy += time;
        }
    }

    pub(crate) fn woke_late(&mut self, due: Micros, now: Micros) {
        let lag = now.saturating_sub(due);
        self.delta.loop_lag.record(lag);
        let interval = self.interval(now);
        interval.lag = interval.lag.max(lag);
    }

    pub(crate) fn current_step(&self) -> usize {
        self.timings.len().saturating_sub(1)
    }

    fn current(&mut self, group: usize) -> &mut Stats {
        self.delta.stats(self.current_step(), group)
    }

    fn record_failure(&mut self, kind: FailureKind, who: ClientRef, cause: ConnectionError) {
        let kind = if cause.ours { FailureKind::Generator } else { kind };
        let notes = &mut self.delta.failure_notes;
        let is_news = notes
            .get(&*cause.text)
            .map_or(cause.quote.is_some() || cause.remedy.is_some(), |known| {
                cause.quote.is_some() && known.quote.is_none()
            });
        if is_news {
            let note = self.job.access.note(&self.job.scenario, who, &cause);
            notes.entry(cause.text.to_string()).or_default().complete(note);
        }
        *self.delta.failures.entry((kind, cause.text.into_owned(), who.endpoint)).or_default() += 1;
    }

    pub(crate) fn opening(&mut self, who: ClientRef, now: Micros) {
        self.absences.opening(who, &self.job.scenario.groups[who.group], now);
    }

    /// `clock_error` is how far other workers' clocks may be from ours.
    pub(crate) fn established(
        &mut self,
        who: ClientRef,
        again: bool,
        due: Micros,
        Arrived { at, now }: Arrived,
        clock_error: Micros,
    ) {
        let stats = self.current(who.group);
        *if again { &mut stats.counters.reconnected } else { &mut stats.counters.established } += 1;
        stats.latency.connect.record(at.saturating_sub(due));
        self.interval(now).traffic.established += 1;
        self.came_back(who, now);
        self.resting.remove(&who.slot);
        self.clock_error = self.clock_error.max(clock_error);
        *self.delta.endpoints.entry(who.endpoint).or_default() += 1;
        let group = &self.job.scenario.groups[who.group];
        let margin = group.capabilities().subscription_lag;
        self.absences.returned(who, group, now + clock_error + EARLIEST_SEND + margin);
    }

    pub(crate) fn failed(
        &mut self,
        who: ClientRef,
        again: bool,
        cause: ConnectionError,
        now: Micros,
    ) {
        let counters = &mut self.current(who.group).counters;
        *if again { &mut counters.failed_reconnects } else { &mut counters.failed } += 1;
        self.resting.remove(&who.slot);
        self.interval(now).traffic.failed += 1;
        if !again {
            self.went_out(who, now);
        }
        self.record_failure(
            if again { FailureKind::Reconnect } else { FailureKind::Connect },
            who,
            cause,
        );
    }

    pub(crate) fn disconnected(&mut self, who: ClientRef, reason: DisconnectReason, now: Micros) {
        if !self.job.scenario.groups[who.group].subscriptions.is_empty() {
            self.absences.left(who, now);
        }
        if !matches!(reason, DisconnectReason::Closed) {
            self.absent(who, Some(now));
        }
        match reason {
            DisconnectReason::Closed => self.current(who.group).counters.closed += 1,
            DisconnectReason::Churned => {
                self.current(who.group).counters.churned += 1;
                self.rests(who, now);
            }
            DisconnectReason::Dropped(cause) => {
                self.current(who.group).counters.dropped += 1;
                self.interval(now).traffic.dropped += 1;
                self.went_out(who, now);
                return self.record_failure(FailureKind::Drop, who, cause);
            }
        }
        self.interval(now).traffic.closed += 1;
    }

    /// Notes that a client is not there, in case the current step has messages for it. `left` is
    /// when it went, if that was during the step.
    pub(crate) fn absent(&mut self, who: ClientRef, left: Option<Micros>) {
        let step = &self.job.scenario.steps[self.current_step()];
        if let (Action::Publish { drain, .. }, true) = (step.action, step.addresses(who.group)) {
            // A message gets as long to arrive as it would at the end of the step.
            let owed_until = left.map_or(0, |left| left.saturating_sub(drain.max(SECOND)));
            self.absences.absent(who, self.current_step() as u8, owed_until);
        }
    }

    /// For a loop that hears of a step after its start. What a subscriber was away for until now
    /// has been taken as owed.
    pub(crate) fn joined_late(&mut self, who: ClientRef, start: Micros) {
        let step = &self.job.scenario.steps[self.current_step()];
        if step.addresses(who.group) && self.absences.has_returned_since(who.slot, start) {
            let counters = &mut self.current(who.group).counters;
            counters.unaudited += 1;
            counters.away_unannounced += 1;
        }
    }

    pub(crate) fn session_limited(&mut self, who: ClientRef, seconds: u32) {
        self.absences.limit_expiry(who.group, seconds);
    }

    pub(crate) fn blocked(&mut self, who: ClientRef) {
        self.current(who.group).counters.blocked += 1;
    }

    pub(crate) fn stranded(&mut self, who: ClientRef) {
        self.current(who.group).counters.stranded += 1;
    }

    /// The number of those who should receive the messages with this topic index.
    pub(crate) fn audience(&mut self, publication: &Publication, topic_index: u64) -> u32 {
        self.audiences.of(&self.job.scenario, publication, topic_index)
    }

    /// Counts messages whose number the plan could not know.
    pub(crate) fn came_due(&mut self, who: ClientRef, messages: u64) {
        self.current(who.group).counters.came_due += messages;
    }

    pub(crate) fn skipped(&mut self, who: ClientRef, messages: u64) {
        self.current(who.group).counters.skipped += messages;
    }

    pub(crate) fn sent(
        &mut self,
        who: ClientRef,
        message: &Message<'_>,
        held_back: bool,
        now: Micros,
    ) {
        let sent @ SentMessage { stamp, due, .. } = message.sent;
        let step = usize::from(stamp.id.step);
        let timing = &mut self.timings[step];
        let stats = self.delta.stats(step, who.group);
        let publication =
            &self.job.scenario.groups[who.group].publications[usize::from(sent.publication)];
        stats.counters.sent += 1;
        stats.counters.sent_reliable += u64::from(publication.qos != Qos::AtMostOnce);
        stats.counters.sent_in_window += u64::from(timing.window.contains(&now));
        stats.counters.held_back += u64::from(held_back);
        if due >= timing.window.start {
            stats.latency.send_lag.record(now.saturating_sub(due));
            stats.counters.measured_reliable += u64::from(publication.qos != Qos::AtMostOnce);
        }
        let is_timed = stamp.time >= timing.window.start && publication.payload.is_stamped();
        let is_reaction = matches!(publication.pace, ArrivalModel::Reaction(_));
        // With no answer to wait for, it is as good as stored.
        let is_stored = publication.retain && publication.qos == Qos::AtMostOnce;
        if publication.qos != Qos::AtMostOnce {
            self.answers.sent(who.slot, stamp.id);
        }
        (timing.last_sent, self.delta.last_send) = (now, now);
        self.interval(now).traffic.sent += 1;
        self.for_audience(who, sent, Sketch::sent, |counts, fan_out, fingerprint| {
            counts.addressed += fan_out.clients;
            counts.addressed_reliable += fan_out.reliable;
            counts.shared_due += fingerprint;
            *if is_reaction {
                &mut counts.measured_reactions
            } else {
                &mut counts.measured_deliveries
            } += if is_timed { fan_out.clients } else { 0 };
        });
        if is_stored {
            self.stored(who, sent);
        }
        self.count_for_fault(sent, |counts| &mut counts.addressed);
        let outcome = if held_back { "heldBack" } else { "ok" };
        self.log(who, now, |_| {
            Row::of(stamp.id, "sent", outcome, sent.since(), message.topic.to_owned())
        });
    }

    /// Visits the groups that a message was meant for, each with the fingerprints of its shares' copies.
    fn for_audience(
        &mut self,
        who: ClientRef,
        sent: SentMessage,
        mark: fn(&mut Sketch, MessageId),
        count: impl Fn(&mut Counts, FanOut, u64),
    ) {
        let (id, scenario) = (sent.stamp.id, &self.job.scenario);
        let step = usize::from(id.step);
        for &(group, fan_out) in self.audiences.get(sent.audience) {
            if scenario.steps[step].addresses(group) {
                let mut fingerprints = 0;
                if fan_out.shared
                    && scenario.groups[who.group].publications[usize::from(sent.publication)]
                        .payload
                        .is_stamped()
                {
                    let sketch = self.sketches.entry((step, group)).or_default();
                    for copy in (0..fan_out.clients as u32).map(|share| id.for_share(share)) {
                        mark(sketch, copy);
                        fingerprints += fingerprint(copy);
                    }
                }
                count(&mut self.delta.stats(step, group).counters, fan_out, fingerprints);
            }
        }
    }

    pub(crate) fn answered(
        &mut self,
        who: ClientRef,
        sent: SentMessage,
        answer: Answer,
        Arrived { at, now }: Arrived,
    ) {
        let id = sent.stamp.id;
        let step = usize::from(id.step);
        self.log(who, at, |job| {
            let publication =
                &job.scenario.groups[who.group].publications[usize::from(sent.publication)];
            let outcome = match &answer {
                Answer::Acked => "acked",
                Answer::Rejected(cause) => &cause.text,
                Answer::Never => "unanswered",
            };
            Row::of(
                id,
                "answered",
                outcome,
                sent.since(),
                publication.topic.template.render(publication.topic_index(id)),
            )
        });
        if answer != Answer::Never {
            self.answers.answered(who.slot, id, answer != Answer::Acked);
        }
        let stats = self.delta.stats(step, who.group);
        match answer {
            Answer::Acked => {
                stats.counters.acked += 1;
                let latency = at.saturating_sub(sent.since());
                if sent.due >= self.timings[step].window.start {
                    stats.latency.ack.record(latency);
                }
                let has_subscribers = self.job.scenario.has_subscribers();
                let interval = self.interval(now);
                interval.traffic.acked += 1;
                if !has_subscribers {
                    interval.end_to_end.record(latency);
                }
                self.stored(who, sent);
            }
            Answer::Rejected(cause) => {
                stats.counters.rejected += 1;
                let publication = &self.job.scenario.groups[who.group].publications
                    [usize::from(sent.publication)];
                stats.counters.rejected_unreliable += u64::from(publication.qos == Qos::AtMostOnce);
                self.record_failure(FailureKind::Publish, who, cause);
                self.count_for_fault(sent, |counts| &mut counts.settled);
                self.for_audience(who, sent, Sketch::remove, |counts, fan_out, fingerprint| {
                    counts.excused += fan_out.clients;
                    counts.excused_reliable += fan_out.reliable;
                    counts.shared_settled += fingerprint;
                });
            }
            Answer::Never => {}
        }
    }
}

/// Small enough for the sum over any run to fit.
fn fingerprint(id: MessageId) -> u64 {
    KeyedRng::new(0, RngStream::Topic, id).below(1 << 24) + 1
}

impl StatsDelta {
    fn interval_stats(&mut self, position: usize) -> &mut IntervalStats {
        if self.intervals.last().is_none_or(|last| last.position != position) {
            self.intervals.push(IntervalStats {
                position,
                traffic: Traffic::default(),
                end_to_end: Histogram::coarse(),
                busy: 0,
                lag: 0,
            });
        }
        let last = self.intervals.len() - 1;
        &mut self.intervals[last]
    }

    fn stats(&mut self, step: usize, group: usize) -> &mut Stats {
        grown_to(grown_to(&mut self.stats, step), group)
    }
}

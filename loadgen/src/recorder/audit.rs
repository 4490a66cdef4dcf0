//! Works out which of the messages in a gap a subscriber was away for.
//!
//! A gap that spans an absence is excused, but for the messages in it that can be shown to have
//! been due while the subscriber was there.

use std::ops::Range;

use throng_model::{Counts, MessageId, Micros, Publication, StreamEnd, SubscriptionMatcher};

use super::Recorder;
use super::absences::Absence;
use super::receipts::{Gap, Pair};
use crate::job::EARLIEST_SEND;

/// How many streams and messages a loop looks at in a run, about a second's work.
const AUDIT_BUDGET: u64 = 50_000_000;

#[derive(Default)]
pub(super) struct Auditor {
    spent: u64,
    settled: bool,
    /// Whether there were absences that could not be worked out.
    incomplete: bool,
}

/// A stream, as a subscriber that was away hears it.
pub(super) struct Case<'a> {
    pub(super) absence: &'a Absence,
    pub(super) publication: &'a Publication,
    pub(super) matcher: &'a SubscriptionMatcher,
    /// The latest of its messages that is known, and when that was due or, if sooner, left.
    pub(super) latest: (MessageId, Micros),
    pub(super) step_start: Micros,
    /// Whether the gap lies before a message that has come, and not at the end of the stream.
    pub(super) overtaken: bool,
}

impl Auditor {
    fn afford(&mut self, work: u64) -> bool {
        self.spent += work;
        self.incomplete |= self.spent > AUDIT_BUDGET;
        self.spent <= AUDIT_BUDGET
    }

    /// Counts what is excused in a gap, and gives its parts in order.
    pub(super) fn excuse(
        &mut self,
        case: &Case<'_>,
        gap: Range<u32>,
        counters: &mut Counts,
    ) -> Vec<Gap> {
        let Case { absence, publication, matcher, latest: (stream, _), .. } = *case;
        if publication.has_topic_range() && !self.afford(gap.len() as u64) {
            return vec![Gap::owed(gap)];
        }
        let since_return = [false, true].map(|reliable| {
            self.first_due_from(case, absence.owed_from(publication, reliable, case.overtaken))
                .unwrap_or(gap.end)
        });
        let (mut parts, mut start) = (Vec::new(), gap.start);
        for stay in self.stays(case).into_iter().chain(std::iter::once(gap.end..gap.end)) {
            let end = stay.end.clamp(start, gap.end);
            let first_owed = since_return.map(|first| first.min(stay.start).clamp(start, end));
            parts.extend((start < end).then_some(Gap { numbers: start..end, first_owed }));
            start = end;
        }
        for Gap { numbers, first_owed } in &parts {
            let mut count = |messages: Range<u32>| {
                let first = MessageId { sequence: messages.start, ..stream };
                let Some(matched) = matcher.matches(publication.topic_index(first)) else { return };
                let end = messages.end.min(first_owed[usize::from(matched.reliable)]);
                let excused = u64::from(end.saturating_sub(messages.start));
                counters.away += excused;
                counters.away_reliable += if matched.reliable { excused } else { 0 };
            };
            if publication.has_topic_range() {
                numbers.clone().for_each(|sequence| count(sequence..sequence + 1));
            } else {
                count(numbers.clone());
            }
        }
        parts
    }

    /// The first number that can be shown not to have been due before `time`.
    fn first_due_from(&mut self, case: &Case<'_>, time: Micros) -> Option<u32> {
        let (latest, due) = case.latest;
        let by_latest = (due >= time).then_some(latest.sequence);
        self.turns_before(case, time).into_iter().chain(by_latest).min()
    }

    /// How many places in the stream's schedule come before `time`, if it has a schedule.
    fn turns_before(&mut self, case: &Case<'_>, time: Micros) -> Option<u32> {
        let Case { publication, latest: (latest, _), step_start, .. } = *case;
        (time < Micros::MAX && self.afford(publication.replay_cost(latest.sequence)))
            .then(|| publication.first_due_from(latest, time.saturating_sub(step_start)))?
    }

    /// The numbers that were surely due during each of the subscriber's earlier stays.
    fn stays(&mut self, case: &Case<'_>) -> Vec<Range<u32>> {
        let (latest, due) = case.latest;
        // A publisher that was away itself has skipped turns, which made its numbers later.
        let turns = (!case.absence.stays.is_empty())
            .then(|| self.turns_before(case, due + EARLIEST_SEND + 1));
        let Some(turns) = turns.flatten() else { return Vec::new() };
        let skipped = turns.saturating_sub(latest.sequence.saturating_add(1));
        let numbers = |stay: &Range<Micros>| {
            let end = self.turns_before(case, stay.end)?.saturating_sub(skipped);
            Some(self.turns_before(case, stay.start)?..end)
        };
        case.absence.stays.iter().filter_map(numbers).collect()
    }
}

impl Recorder {
    pub(crate) fn needs_audit(&self) -> bool {
        !self.auditor.settled && self.absences.all().next().is_some()
    }

    pub(crate) fn is_audit_incomplete(&self) -> bool {
        self.auditor.incomplete
    }

    /// Excuses the ends of streams, which no later message revealed. `ends` is in order.
    pub(crate) fn reconcile(&mut self, ends: &[StreamEnd]) {
        if std::mem::replace(&mut self.auditor.settled, true) {
            return;
        }
        let job = self.job.clone();
        for absence in self.absences.all().cloned().collect::<Vec<_>>() {
            let publishing = job.scenario.steps[usize::from(absence.step)].groups.iter();
            for publication in
                publishing.flat_map(|&group| &job.scenario.groups[group].publications)
            {
                self.reconcile_publication(&absence, publication, ends);
            }
        }
    }

    fn reconcile_publication(
        &mut self,
        absence: &Absence,
        publication: &Publication,
        ends: &[StreamEnd],
    ) {
        let Absence { who, step, .. } = *absence;
        let matcher = publication.matcher(&self.job.scenario.groups[who.group], who.index);
        let senders =
            matcher.senders(publication).into_iter().filter(|senders| !senders.is_empty());
        let place = |stream: u32| ends.partition_point(|end| (end.0, end.1) < (step, stream));
        let step_start = self.start_of(step);
        for senders in senders {
            // Neither has sequence numbers of the subscriber's own to go by.
            if matcher.is_shared() || !publication.payload.is_stamped() {
                let all_owed = absence.owed_from(publication, matcher.is_reliable(), false) == 0;
                self.delta.stats(step.into(), who.group).counters.unaudited += u64::from(!all_owed);
                return;
            }
            let ends = &ends
                [place(publication.stream(senders.start))..place(publication.stream(senders.end))];
            if !self.auditor.afford(ends.len() as u64) {
                return;
            }
            for &StreamEnd(_, stream, sent, last_due) in ends {
                let (next, epoch) = self.receipts.position(Pair { slot: who.slot, stream, step });
                let stream = MessageId { step, stream, sequence: next };
                let is_heard = || {
                    publication.has_topic_range()
                        || matcher.matches(publication.topic_index(stream)).is_some()
                };
                if next < sent && absence.has_intervened(epoch) && is_heard() {
                    let latest = (MessageId { sequence: sent - 1, ..stream }, last_due);
                    let case = Case {
                        absence,
                        publication,
                        matcher: &matcher,
                        latest,
                        step_start,
                        overtaken: false,
                    };
                    let counters = &mut self.delta.stats(step.into(), who.group).counters;
                    for part in self.auditor.excuse(&case, next..sent, counters) {
                        let excused = part.numbers.start..part.first_owed[1];
                        let is_reliable = |&sequence: &u32| {
                            let topic = publication.topic_index(MessageId { sequence, ..stream });
                            matcher.matches(topic).is_some_and(|matched| matched.reliable)
                        };
                        let unanswered = self.answers.unanswered((step, stream.stream), excused);
                        counters.settled_unanswered +=
                            unanswered.filter(is_reliable).count() as u64;
                    }
                }
            }
        }
    }
}

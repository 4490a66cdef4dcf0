//! Works out which of the messages in a gap a subscriber was away for.
//!
//! A gap that spans an absence is excused, but for the messages in it that can be shown to have
//! been due after the subscriber was back.

use std::ops::Range;

use throng_model::{Counters, Hearing, MessageId, Micros, Publication, StreamEnd};

use super::Books;
use super::absences::Absence;
use super::receipts::Pair;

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
    pub(super) absence: Absence,
    pub(super) publication: &'a Publication,
    pub(super) hearing: &'a Hearing,
    /// Any of its messages.
    pub(super) stream: MessageId,
    pub(super) step_start: Micros,
}

impl Auditor {
    fn afford(&mut self, work: u64) -> bool {
        self.spent += work;
        self.incomplete |= self.spent > AUDIT_BUDGET;
        self.spent <= AUDIT_BUDGET
    }

    /// Counts what is excused in a gap. Gives the first number that is owed, at QoS 0 and above.
    /// `last_due` is the time of the gap's last message, where that is known.
    pub(super) fn excuse(
        &mut self,
        case: &Case<'_>,
        gap: Range<u32>,
        last_due: Option<Micros>,
        counters: &mut Counters,
    ) -> [u32; 2] {
        let Case { absence, publication, hearing, stream, step_start } = *case;
        let first_owed = [false, true].map(|reliable| {
            let owed_from = absence.owed_from(publication, reliable);
            let by_schedule = (owed_from < Micros::MAX
                && self.afford(publication.replay_cost(gap.end)))
            .then(|| publication.first_due_from(stream, owed_from.saturating_sub(step_start)));
            let by_last = last_due.filter(|&due| due >= owed_from).map(|_| gap.end - 1);
            by_schedule.flatten().into_iter().chain(by_last).fold(gap.end, u32::min).max(gap.start)
        });
        let mut count = |messages: Range<u32>| {
            let first = MessageId { sequence: messages.start, ..stream };
            if let Some(reach) = hearing.reach(publication.topic_index(first)) {
                let excused = u64::from(
                    messages
                        .end
                        .min(first_owed[usize::from(reach.reliable)])
                        .saturating_sub(messages.start),
                );
                counters.away += excused;
                counters.away_reliable += if reach.reliable { excused } else { 0 };
            }
        };
        if !publication.roams() {
            count(gap);
        } else if self.afford(gap.len() as u64) {
            gap.for_each(|sequence| count(sequence..sequence + 1));
        } else {
            return [gap.start; 2];
        }
        first_owed
    }
}

impl Books {
    pub(crate) fn needs_audit(&self) -> bool {
        !self.auditor.settled && self.absences.all().next().is_some()
    }

    pub(crate) fn is_audit_incomplete(&self) -> bool {
        self.auditor.incomplete
    }

    /// Excuses the ends of streams, which no later message revealed. `ends` is in order.
    pub(crate) fn settle(&mut self, ends: &[StreamEnd]) {
        if std::mem::replace(&mut self.auditor.settled, true) {
            return;
        }
        let job = self.job.clone();
        for absence in self.absences.all().collect::<Vec<_>>() {
            let publishing = job.scenario.steps[usize::from(absence.step)].groups.iter();
            for publication in
                publishing.flat_map(|&group| &job.scenario.groups[group].publications)
            {
                self.settle_publication(absence, publication, ends);
            }
        }
    }

    fn settle_publication(
        &mut self,
        absence: Absence,
        publication: &Publication,
        ends: &[StreamEnd],
    ) {
        let Absence { who, step, .. } = absence;
        let hearing = publication.hearing(&self.job.scenario.groups[who.group], who.index);
        let senders =
            hearing.senders(publication).into_iter().filter(|senders| !senders.is_empty());
        let place = |stream: u32| ends.partition_point(|end| (end.0, end.1) < (step, stream));
        let step_start = self.start_of(step);
        for senders in senders {
            // Neither has sequence numbers of the subscriber's own to go by.
            if hearing.is_shared() || !publication.payload.is_stamped() {
                self.auditor.incomplete = true;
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
                    publication.roams() || hearing.reach(publication.topic_index(stream)).is_some()
                };
                if next < sent && absence.has_intervened(epoch) && is_heard() {
                    let case = Case { absence, publication, hearing: &hearing, stream, step_start };
                    let counters = &mut self.entries.tally(step.into(), who.group).counters;
                    self.auditor.excuse(&case, next..sent, Some(last_due), counters);
                }
            }
        }
    }
}

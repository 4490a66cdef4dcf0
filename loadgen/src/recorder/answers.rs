//! Which messages the broker did not acknowledge, and what became of their deliveries.
//!
//! That tells the loss after an acknowledgement from the rest, and keeps a refused message that
//! came all the same from making up for a lost one.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use throng_model::{MessageId, Scenario, Unacknowledged};

use super::Recorder;
use super::by_slot::BySlot;
use super::receipts::{Fate, Pair};

/// The most ranges of each kind that a loop passes on.
const MOST_RANGES: usize = 20_000;

/// A step and a stream.
type Stream = (u8, u32);

#[derive(Default)]
pub(super) struct Answers {
    /// Without subscribers there are no deliveries to ask about.
    is_wanted: bool,
    /// For each stream, from the message after the latest that was answered to the next to be sent.
    awaited: BySlot<Stream, Range<u32>>,
    /// Those that a later answer has overtaken.
    overtaken: BTreeSet<(Stream, u32)>,
    refused: Vec<Unacknowledged>,
    /// Those of all workers, once the run has closed.
    traced: BTreeMap<Stream, Vec<Unacknowledged>>,
}

impl Answers {
    pub(super) fn new(scenario: &Scenario) -> Self {
        Self { is_wanted: scenario.has_subscribers(), ..Self::default() }
    }

    pub(super) fn sent(&mut self, slot: u32, id: MessageId) {
        if self.is_wanted {
            self.awaited.get_or_make(slot, (id.step, id.stream), || 0..0).end = id.sequence + 1;
        }
    }

    pub(super) fn answered(&mut self, slot: u32, id: MessageId, refused: bool) {
        if !self.is_wanted {
            return;
        }
        let stream = (id.step, id.stream);
        let awaited = self.awaited.get_or_make(slot, stream, || 0..0);
        if awaited.contains(&id.sequence) {
            let first = std::mem::replace(&mut awaited.start, id.sequence + 1);
            self.overtaken.extend((first..id.sequence).map(|sequence| (stream, sequence)));
        } else {
            self.overtaken.remove(&(stream, id.sequence));
        }
        if refused && self.refused.len() < MOST_RANGES {
            extend(&mut self.refused, stream, id.sequence..id.sequence + 1, true);
        }
    }

    fn take_unanswered(&mut self) -> Vec<Unacknowledged> {
        let mut unanswered = Vec::new();
        for (stream, sequence) in std::mem::take(&mut self.overtaken) {
            extend(&mut unanswered, stream, sequence..sequence + 1, false);
        }
        let awaited = std::mem::take(&mut self.awaited);
        for (_, stream, sequences) in awaited.iter().filter(|(.., it)| !it.is_empty()) {
            extend(&mut unanswered, stream, sequences.clone(), false);
        }
        unanswered
    }

    /// The messages of a stream that had no answer, among some of its numbers.
    pub(super) fn unanswered(
        &self,
        stream: Stream,
        among: Range<u32>,
    ) -> impl Iterator<Item = u32> {
        let ranges = self.traced.get(&stream).into_iter().flatten().filter(|it| !it.refused);
        ranges.flat_map(move |it| {
            it.sequences.start.max(among.start)..it.sequences.end.min(among.end)
        })
    }
}

fn extend(
    list: &mut Vec<Unacknowledged>,
    (step, stream): Stream,
    sequences: Range<u32>,
    refused: bool,
) {
    match list.last_mut() {
        Some(last)
            if (last.step, last.stream, last.sequences.end) == (step, stream, sequences.start) =>
        {
            last.sequences.end = sequences.end;
        }
        _ => list.push(Unacknowledged { step, stream, sequences, refused }),
    }
}

impl Recorder {
    /// For a loop that has closed. It counts the deliveries that the unanswered ones call for.
    pub(crate) fn take_unacknowledged(&mut self) -> Vec<Unacknowledged> {
        let (job, mut passed_on) = (self.job.clone(), Vec::new());
        for unanswered in self.answers.take_unanswered() {
            let Some((_, publication, _)) = job.scenario.stream(unanswered.stream) else {
                continue;
            };
            let is_traced = publication.payload.is_stamped() && passed_on.len() < MOST_RANGES;
            let (step, mut audience) = (usize::from(unanswered.step), None);
            for id in unanswered.ids() {
                let known = audience.filter(|_| !publication.has_topic_range());
                let number = known
                    .unwrap_or_else(|| self.audience(publication, publication.topic_index(id)));
                audience = Some(number);
                let groups = self.audiences.get(number).iter();
                for &(group, fan_out) in
                    groups.filter(|it| job.scenario.steps[step].addresses(it.0))
                {
                    let counts = &mut self.delta.stats(step, group).counters;
                    counts.untraced += if is_traced { 0 } else { fan_out.reliable };
                    counts.addressed_unanswered +=
                        if fan_out.shared { 0 } else { fan_out.reliable };
                }
            }
            passed_on.extend(is_traced.then_some(unanswered));
        }
        passed_on.append(&mut self.answers.refused);
        passed_on
    }

    /// Looks for all workers' messages among the receipts. The ends of streams that a subscriber was
    /// away for are left to [`Self::reconcile`], which comes afterwards.
    pub(crate) fn trace(&mut self, messages: &[Unacknowledged], group_of: impl Fn(u32) -> usize) {
        for it in messages {
            self.answers.traced.entry((it.step, it.stream)).or_default().push(it.clone());
        }
        for pair @ Pair { slot, stream, step } in self.receipts.pairs() {
            let Some(messages) = self.answers.traced.get(&(step, stream)) else { continue };
            let Some((_, publication, _)) = self.job.scenario.stream(stream) else { continue };
            let Some(matcher) = self.matchers.get(slot, publication.stream(0)) else { continue };
            let counts = &mut self.delta.stats(step.into(), group_of(slot)).counters;
            for (id, refused) in messages.iter().flat_map(|it| it.ids().map(|id| (id, it.refused)))
            {
                let matched = matcher.matches(publication.topic_index(id)).filter(|it| !it.shared);
                let Some(reliable) = matched.map(|it| it.reliable) else { continue };
                match (self.receipts.fate(pair, id.sequence, reliable), refused) {
                    (Fate::Received, true) => {
                        counts.refused_received += 1;
                        counts.refused_received_reliable += u64::from(reliable);
                    }
                    (Fate::Received | Fate::Excused, false) => {
                        counts.settled_unanswered += u64::from(reliable);
                    }
                    (Fate::Forgotten, false) => counts.untraced += u64::from(reliable),
                    (Fate::Missing, _) | (Fate::Excused | Fate::Forgotten, true) => {}
                }
            }
        }
    }
}

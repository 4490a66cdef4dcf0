//! Hands out packet ids, and remembers what each is waiting for.

use std::collections::VecDeque;

use throng_model::Micros;

use super::session::{Answer, Event, SentMessage};

/// Ids run from 1 to this.
pub(super) const IDS: usize = u16::MAX as usize;

/// Ids are handed out in a circle, which stops short of the oldest one still in use.
pub(super) struct InFlight<Awaiting> {
    /// From the oldest id in use to the newest. `None` was answered out of turn.
    entries: VecDeque<Option<(Awaiting, SentMessage)>>,
    /// The id of the first entry, less one.
    first: u16,
    waiting: u16,
    /// When the oldest entry became the oldest.
    since: Micros,
}

impl<Awaiting> Default for InFlight<Awaiting> {
    fn default() -> Self {
        Self { entries: VecDeque::new(), first: 0, waiting: 0, since: 0 }
    }
}

impl<Awaiting: Copy + PartialEq> InFlight<Awaiting> {
    pub(super) fn has_room(&self, window: u16) -> bool {
        self.waiting < window && self.entries.len() < IDS
    }

    /// How many ids there are from the oldest in use to the newest.
    pub(super) fn span(&self) -> u64 {
        self.entries.len() as u64
    }

    /// Since when the oldest answer has been awaited, if any is.
    pub(super) fn waiting_since(&self) -> Option<Micros> {
        (self.waiting > 0).then_some(self.since)
    }

    pub(super) fn restart_clock(&mut self, now: Micros) {
        self.since = now;
    }

    /// From the oldest to the newest.
    pub(super) fn entries(&self) -> impl Iterator<Item = (u16, Awaiting, SentMessage)> {
        let entries = self.entries.iter().enumerate();
        entries.filter_map(|(position, entry)| {
            entry.map(|(awaiting, sent)| (self.id_at(position), awaiting, sent))
        })
    }

    fn id_at(&self, position: usize) -> u16 {
        ((usize::from(self.first) + position) % IDS + 1) as u16
    }

    pub(super) fn add(&mut self, awaiting: Awaiting, sent: SentMessage, now: Micros) -> u16 {
        if self.entries.is_empty() {
            self.since = now;
            self.entries.reserve_exact(1);
        }
        let id = self.id_at(self.entries.len());
        self.entries.push_back(Some((awaiting, sent)));
        self.waiting += 1;
        id
    }

    fn entry(&mut self, id: u16) -> Option<&mut Option<(Awaiting, SentMessage)>> {
        self.entries.get_mut((usize::from(id) + IDS - 1 - usize::from(self.first)) % IDS)
    }

    /// Has an id wait for another answer, if `answer` is the one that it was waiting for.
    pub(super) fn move_on(&mut self, id: u16, answer: Awaiting, next: Awaiting) {
        if let Some(Some((awaiting, _))) = self.entry(id)
            && *awaiting == answer
        {
            *awaiting = next;
        }
    }

    /// Starts afresh. What `is_message` picks is told that it will never be answered.
    pub(super) fn abandon(
        &mut self,
        is_message: fn(Awaiting) -> bool,
        events: &mut dyn FnMut(Event<'_>),
    ) {
        for (_, _, sent) in std::mem::take(self).entries().filter(|entry| is_message(entry.1)) {
            events(Event::Answered(sent, Answer::Never));
        }
    }

    /// Frees an id, if this is the answer that it was waiting for.
    pub(super) fn finish(&mut self, id: u16, answer: Awaiting, now: Micros) -> Option<SentMessage> {
        self.entry(id)?.filter(|(awaiting, _)| *awaiting == answer)?;
        self.take(id, now).map(|(_, sent)| sent)
    }

    /// Frees an id, whatever it was waiting for.
    pub(super) fn take(&mut self, id: u16, now: Micros) -> Option<(Awaiting, SentMessage)> {
        let taken = self.entry(id)?.take()?;
        self.waiting -= 1;
        while self.entries.pop_front_if(|entry| entry.is_none()).is_some() {
            self.first = ((usize::from(self.first) + 1) % IDS) as u16;
            self.since = now;
        }
        if self.entries.is_empty() {
            // An idle connection holds no buffer.
            self.entries = VecDeque::new();
        }
        Some(taken)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sent(due: u64) -> SentMessage {
        SentMessage { due, ..SentMessage::default() }
    }

    #[test]
    fn an_unanswered_id_is_never_handed_out_again() {
        let mut in_flight = InFlight::default();
        let stuck = in_flight.add('a', sent(0), 0);
        for due in 1..IDS as u64 {
            assert!(in_flight.has_room(u16::MAX));
            let id = in_flight.add('a', sent(due), 0);
            assert_ne!(id, stuck);
            assert_eq!(in_flight.finish(id, 'a', 0), Some(sent(due)));
        }
        assert!(!in_flight.has_room(u16::MAX));
        assert_eq!(in_flight.finish(stuck, 'a', 0), Some(sent(0)));
        assert!(in_flight.has_room(1));
    }

    #[test]
    fn reordered_answers_find_their_messages_across_the_wrap() {
        let mut in_flight = InFlight::default();
        for batch in 0..20_000 {
            let added: Vec<(u16, u64)> = (batch * 7..batch * 7 + 7)
                .map(|due| (in_flight.add('a', sent(due), 0), due))
                .collect();
            for &(id, due) in added.iter().rev() {
                assert_ne!(id, 0);
                assert_eq!(in_flight.finish(id, 'b', 0), None);
                assert_eq!(in_flight.finish(id, 'a', 0), Some(sent(due)));
                assert_eq!(in_flight.finish(id, 'a', 0), None);
            }
        }
        assert_eq!(in_flight.entries.capacity(), 0);
    }
}

//! Has the broker confirm that it has read QoS 0 messages, which a socket takes in any case.
//!
//! A client asks after its last message of a step, before it leaves by itself, and otherwise so
//! rarely that the load stays as it was described.

use throng_model::units::{MILLISECOND, SECOND};
use throng_model::{ArrivalModel, Conditions, FaultKind, Group, Micros, Qos};

use super::EventLoop;
use super::steps::Activity;
use crate::recorder::{Batch, Confirmation};
use crate::target::ClientRef;
use crate::transport::Host;

/// In mid-step a client asks once both have passed. Each has up to twice these, by its index, so
/// that a fleet does not ask all at once.
const MESSAGES_BETWEEN: u64 = 100;
const TIME_BETWEEN: Micros = 5 * SECOND;
/// A broker that answers within this, and two round trips of a shaped link, is keeping up.
const PROMPT: Micros = 500 * MILLISECOND;
/// A loop whose timers are this late has stood still.
const STALL: Micros = 100 * MILLISECOND;

#[derive(Default)]
pub(super) struct Confirming {
    /// By slot. Empty in a test that sends nothing at QoS 0.
    clients: Vec<Pending>,
    /// How many have asked, and have had no answer.
    awaited: u64,
    /// For how long the loop has stood still while it awaited any, and when it last did.
    stalled: Micros,
    stalled_until: Micros,
}

/// What a client has sent on its connection, and the broker has not confirmed.
#[derive(Clone, Copy, Default)]
struct Pending {
    asked: Batch,
    unasked: Batch,
    /// Those of `asked` that the server has dropped.
    unread: u32,
    /// When it last asked, less the loop's stalls until then.
    asked_at: Micros,
    first_unasked_at: Micros,
}

impl Confirming {
    pub(super) fn new(groups: &[Group], clients: usize) -> Self {
        let mut publications = groups.iter().flat_map(|group| &group.publications);
        let is_needed = publications.any(|publication| publication.qos == Qos::AtMostOnce);
        let clients = vec![Pending::default(); if is_needed { clients } else { 0 }];
        Self { clients, ..Self::default() }
    }

    pub(super) fn is_needed(&self) -> bool {
        !self.clients.is_empty()
    }

    fn of(&self, slot: u32) -> Pending {
        self.clients.get(slot as usize).copied().unwrap_or_default()
    }
}

impl<H: Host> EventLoop<H> {
    /// For a message at QoS 0 that has just been written.
    pub(super) fn expect_confirmation(&mut self, who: ClientRef, step: u8, now: Micros) {
        let slot = who.slot as usize;
        let earlier = self.confirming.clients[slot].unasked;
        if earlier.messages > 0 && earlier.step != step {
            // They have waited since their step behind a request that is still unanswered.
            let outcome = self.without_answer(who, now);
            self.recorder.confirmation(who, earlier, outcome);
            self.confirming.clients[slot].unasked = Batch::default();
        }
        let Pending { unasked, first_unasked_at, .. } = &mut self.confirming.clients[slot];
        if unasked.messages == 0 {
            (unasked.step, *first_unasked_at) = (step, now);
        }
        unasked.messages += 1;
        unasked.in_window += u32::from(self.recorder.is_in_window(step, now));
        let spread = |least: u64| least + least * (who.index * 37 % 100) / 100;
        if u64::from(unasked.messages) >= spread(MESSAGES_BETWEEN)
            && now >= *first_unasked_at + spread(TIME_BETWEEN)
        {
            self.ask_for_confirmation(who.slot, now);
        }
    }

    /// Gives whether it has asked, which begins a turn that the caller must end.
    fn ask_for_confirmation(&mut self, slot: u32, now: Micros) -> bool {
        let Pending { asked, unasked, .. } = self.confirming.of(slot);
        let client = &mut self.clients[slot as usize];
        if unasked.messages == 0 || asked.messages > 0 || !client.is_up() {
            return false;
        }
        let has_asked = client.session.request_confirmation(now, &mut self.output);
        let mut pending = Pending::default();
        if has_asked {
            (pending.asked, pending.asked_at) = (unasked, now - self.confirming.stalled);
            self.confirming.awaited += 1;
        } else {
            self.recorder.confirmation(self.client_ref(slot), unasked, Confirmation::Impossible);
        }
        self.confirming.clients[slot as usize] = pending;
        has_asked
    }

    pub(super) fn confirm_if_finished(&mut self, slot: u32, now: Micros) {
        if self.confirming.of(slot).unasked.messages > 0 && self.has_finished(slot, now) {
            self.ask_for_confirmation(slot, now);
        }
    }

    /// A client that reacts cannot know which of its messages is the last.
    fn has_finished(&self, slot: u32, now: Micros) -> bool {
        let Activity::Publishing(run) = self.activity else { return true };
        let client = &self.clients[slot as usize];
        let mut publications =
            self.job.scenario.groups[usize::from(client.group)].publications.iter();
        now >= run.start + run.duration
            || !(client.has_task
                || publications.any(|sent| matches!(sent.pace, ArrivalModel::Reaction(_))))
    }

    /// At the end of a step's duration, and of the step.
    pub(super) fn confirm_all(&mut self, now: Micros) {
        for slot in 0..self.confirming.clients.len() as u32 {
            if self.ask_for_confirmation(slot, now) {
                self.end_turn(slot, Ok(()));
            }
        }
    }

    /// Gives whether the client is free to leave. It waits as long as for an acknowledgement.
    pub(super) fn confirm_before_leaving(&mut self, slot: u32, now: Micros) -> bool {
        self.ask_for_confirmation(slot, now);
        let Pending { asked, asked_at, .. } = self.confirming.of(slot);
        let group = &self.job.scenario.groups[self.client_ref(slot).group];
        asked.messages == 0 || now >= asked_at + self.confirming.stalled + group.answer_timeout()
    }

    /// `at` is when the answer arrived.
    pub(super) fn on_confirmed(&mut self, slot: u32, at: Micros, now: Micros) {
        let (who, Pending { asked, unasked, unread, asked_at, .. }) =
            (self.client_ref(slot), self.confirming.of(slot));
        if asked.messages == 0 {
            return;
        }
        let since = self.owed_since(who, now).max(self.recorder.sending_end(asked.step));
        let late = at.saturating_sub(since);
        let is_late = late > self.patience(who.group);
        // Those behind the request were read no sooner.
        if is_late && asked.in_window + unasked.in_window > 0 {
            self.recorder.read_late(who, asked.step, late);
        }
        let (dropped, read) = asked.split_at(unread);
        self.recorder.confirmation(who, dropped, Confirmation::NeverCame);
        self.recorder.confirmation(who, read, Confirmation::Came);
        self.confirming.clients[slot as usize].asked = Batch::default();
        self.confirming.awaited -= 1;
        self.confirm_if_finished(slot, now);
        if is_late {
            // The next request has waited behind this one, and the broker has been behind as long.
            self.confirming.clients[slot as usize].asked_at = asked_at;
        }
    }

    /// The server has dropped this many of the datagrams that it is about to confirm.
    pub(super) fn on_unread(&mut self, slot: u32, messages: u32, now: Micros) {
        let (who, asked) = (self.client_ref(slot), self.confirming.of(slot).asked);
        let link_may_drop = self.job.scenario.network(who.group).is_some()
            || self.faults_so_far(now).any(|(_, kind)| matches!(kind, FaultKind::CutLinks { .. }));
        if !link_may_drop && asked.messages > 0 {
            self.confirming.clients[slot as usize].unread = messages.min(asked.messages);
        }
    }

    /// The client's connection is gone.
    pub(super) fn give_up_confirmation(&mut self, slot: u32) {
        let Pending { asked, unasked, .. } = self.confirming.of(slot);
        if asked.messages == 0 && unasked.messages == 0 {
            return;
        }
        let who = self.client_ref(slot);
        let outcome = self.without_answer(who, self.now());
        self.recorder.confirmation(who, asked, outcome);
        self.recorder.confirmation(who, unasked, outcome);
        self.confirming.clients[slot as usize] = Pending::default();
        self.confirming.awaited -= u64::from(asked.messages > 0);
    }

    /// Whether the drain is to go on. It gets a second at least, and a slow link's round trip.
    pub(super) fn awaits_confirmation(&self, now: Micros) -> bool {
        let Activity::Publishing(run) = self.activity else { return false };
        let drain = run.cutoff - run.start - run.duration;
        let round_trips = (0..self.group_shards.len()).map(|group| self.round_trip(group));
        self.confirming.awaited > 0
            && now < self.recorder.sending_end(run.step) + drain + round_trips.max().unwrap_or(0)
    }

    /// An answer that waited for the loop must not count as late.
    pub(super) fn discount_stall(&mut self) {
        if self.confirming.awaited == 0 {
            return;
        }
        let (now, Confirming { stalled, stalled_until, .. }) = (self.now(), &mut self.confirming);
        let due = self.timers.next(now, 0).unwrap_or(now).max(*stalled_until);
        if now > due + STALL {
            (*stalled, *stalled_until) = (*stalled + now - due, now);
        }
    }

    /// Silence counts against the broker only if it was asked, and had the chance to answer.
    fn without_answer(&self, who: ClientRef, now: Micros) -> Confirmation {
        let is_owed = self.confirming.of(who.slot).asked.messages > 0
            && now > self.owed_since(who, now) + self.patience(who.group);
        if is_owed { Confirmation::NeverCame } else { Confirmation::CutShort }
    }

    /// When the client asked, or when its link is back from a cut.
    fn owed_since(&self, who: ClientRef, now: Micros) -> Micros {
        let cut_ends = self.faults_so_far(now).filter_map(|(start, kind)| match kind {
            FaultKind::CutLinks { groups, duration } if groups.contains(&who.group) => {
                Some(start + duration)
            }
            _ => None,
        });
        cut_ends.fold(self.confirming.of(who.slot).asked_at + self.confirming.stalled, Micros::max)
    }

    /// Each with its start.
    fn faults_so_far(&self, now: Micros) -> impl Iterator<Item = (Micros, &FaultKind)> {
        self.job.scenario.faults.iter().filter_map(move |fault| {
            let start = self.recorder.start_if_begun(fault.step)? + fault.at;
            (start <= now).then_some((start, &fault.kind))
        })
    }

    fn patience(&self, group: usize) -> Micros {
        let stages = self.job.scenario.network(group).map_or(&[][..], |link| link.stages());
        let round_trip = |(_, Conditions { up, down, .. }): &(Micros, Conditions)| {
            up.delay + up.jitter + down.delay + down.jitter
        };
        PROMPT + 2 * stages.iter().map(round_trip).max().unwrap_or(0)
    }
}

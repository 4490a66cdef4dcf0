//! Sends the messages that are due.
//!
//! A message that cannot go on time keeps its due time and goes as soon as it can. A stall
//! therefore shows in the latency of every message that it held up, and shifts no later one.
//! One that leaves early, to spare a wake-up or its delay, is timed from when it left.
//! A message that is due while its client is away is skipped.

use throng_model::{ArrivalModel, Micros, Publication, Qos, Stamp, StreamEnd};

use super::EventLoop;
use super::batching::BURST_GAP;
use super::steps::Activity;
use super::streams::{Next, Owner, Run, Stream};
use super::timers::Task;
use crate::base::error::ConnectionError;
use crate::protocol::session::{Message, SentMessage};
use crate::recorder::Trigger;
use crate::target::ClientRef;
use crate::transport::Host;

/// A client that is catching up gives way to others after this many bytes, or messages.
const BYTES_PER_TURN: usize = 64 << 10;
const MESSAGES_PER_TURN: usize = 1024;

#[derive(Default)]
pub(super) struct Sending {
    /// The time of the timer that counts.
    at: Micros,
    /// Whether something other than its timer may let it send.
    waiting: bool,
    /// Whether the broker has made it wait, and it has not caught up since.
    held_back: bool,
}

impl Sending {
    pub(super) fn is_waiting(&self) -> bool {
        self.waiting
    }
}

impl<H: Host> EventLoop<H> {
    /// Where a client's streams are.
    fn streams_of(&self, who: ClientRef) -> std::ops::Range<usize> {
        let (group_shard, count) =
            (&self.group_shards[who.group], self.job.scenario.groups[who.group].publications.len());
        let first = group_shard.first_stream + (who.slot - group_shard.first_slot) as usize * count;
        first..first + count
    }

    pub(super) fn start_publishing(&mut self, group: usize, run: Run) {
        for slot in self.slots_of(group) {
            let who = self.client_ref(slot);
            let range = self.streams_of(who);
            let streams = &mut self.streams[range];
            for (stream, publication) in
                streams.iter_mut().zip(&self.job.scenario.groups[group].publications)
            {
                stream.start(Owner { publication, index: who.index, run });
            }
            self.clients[slot as usize].sending = Sending::default();
            if let Some(Next::Due(first)) = streams.iter().map(|stream| stream.next).min() {
                self.give_task(slot);
                self.publish_at(slot, first);
            }
        }
    }

    /// Notes what each stream sent, for the sake of subscribers that were away.
    pub(super) fn end_streams(&mut self, run: Run) {
        let job = self.job.clone();
        let step = &job.scenario.steps[usize::from(run.step)];
        if step.listening.is_empty() && step.queued.is_empty() {
            return;
        }
        for slot in step
            .groups
            .iter()
            .map(|&group| self.slots_of(group))
            .collect::<Vec<_>>()
            .into_iter()
            .flatten()
        {
            let who = self.client_ref(slot);
            let streams = self.streams[self.streams_of(who)]
                .iter()
                .zip(&job.scenario.groups[who.group].publications);
            let end = |(stream, publication): (&Stream, &Publication)| {
                StreamEnd(run.step, publication.stream(who.index), stream.sequence, stream.last_due)
            };
            self.stream_ends.extend(streams.filter(|(stream, _)| stream.sequence > 0).map(end));
        }
    }

    fn give_task(&mut self, slot: u32) {
        if !std::mem::replace(&mut self.clients[slot as usize].has_task, true) {
            self.outstanding += 1;
        }
    }

    fn publish_at(&mut self, slot: u32, at: Micros) {
        if std::mem::replace(&mut self.clients[slot as usize].sending.at, at) != at {
            self.timers.set(at, Task::Publish { slot });
        }
    }

    pub(super) fn on_publish_timer(&mut self, slot: u32, at: Micros, now: Micros) {
        let sending = &mut self.clients[slot as usize].sending;
        if sending.at == at {
            sending.at = 0;
            let outcome = self.publish_due(slot, now);
            self.end_turn(slot, outcome);
        }
    }

    pub(super) fn publish_if_waiting(&mut self, slot: u32) -> Result<(), ConnectionError> {
        if self.clients[slot as usize].sending.waiting {
            self.publish_due(slot, self.now())
        } else {
            Ok(())
        }
    }

    pub(super) fn on_answered(&mut self, slot: u32, sent: SentMessage, now: Micros) {
        let Activity::Publishing(run) = self.activity else { return };
        let (who, entry) = (self.client_ref(slot), usize::from(sent.publication));
        let stream = self.streams_of(who).start + entry;
        let owner = Owner {
            publication: &self.job.scenario.groups[who.group].publications[entry],
            index: who.index,
            run,
        };
        if let ArrivalModel::Window(_) = owner.publication.pace {
            self.batching.note_round_trip(who.group, now.saturating_sub(sent.due));
        }
        if sent.stamp.id.step == run.step && self.streams[stream].answered(owner) {
            self.clients[slot as usize].sending.waiting = true;
        }
    }

    pub(super) fn on_refused(&mut self, slot: u32, sent: SentMessage) {
        let who = self.client_ref(slot);
        let publications = &self.job.scenario.groups[who.group].publications;
        self.retained.refused(who, &publications[usize::from(sent.publication)], sent);
    }

    pub(super) fn on_trigger(
        &mut self,
        slot: u32,
        Trigger { stamp, matched }: Trigger,
        now: Micros,
    ) {
        let Activity::Publishing(run) = self.activity else { return };
        let who = self.client_ref(slot);
        let scenario = &self.job.scenario;
        if stamp.id.step != run.step
            || now > run.cutoff
            || !scenario.steps[usize::from(run.step)].groups.contains(&who.group)
        {
            return;
        }
        let mut reacts = false;
        for (stream, publication) in
            self.streams_of(who).zip(&scenario.groups[who.group].publications)
        {
            let ArrivalModel::Reaction(reaction) = &publication.pace else { continue };
            if matched.subscriptions >> reaction.subscription & 1 == 1 {
                let due = now + publication.reaction_delay(reaction, who.index, stamp.id);
                self.recorder.came_due(who, 1);
                reacts |= self.streams[stream].add_reaction(
                    Owner { publication, index: who.index, run },
                    due,
                    stamp.time,
                );
            }
        }
        if reacts {
            self.give_task(slot);
            self.clients[slot as usize].sending.waiting = true;
        }
    }

    pub(super) fn on_cutoff(&mut self, now: Micros) {
        if matches!(self.activity, Activity::Publishing(run) if now >= run.cutoff) {
            for slot in 0..self.clients.len() as u32 {
                if self.clients[slot as usize].has_task {
                    let outcome = self.publish_due(slot, now);
                    self.end_turn(slot, outcome);
                }
            }
        }
    }

    /// Writes the client's due messages to the send buffer, oldest first, and sets its next timer.
    fn publish_due(&mut self, slot: u32, now: Micros) -> Result<(), ConnectionError> {
        self.clients[slot as usize].sending.waiting = false;
        let (Activity::Publishing(run), true) =
            (self.activity, self.clients[slot as usize].has_task)
        else {
            return Ok(());
        };
        let (who, job) = (self.client_ref(slot), self.job.clone());
        let (streams, publications) =
            (self.streams_of(who), &job.scenario.groups[who.group].publications);
        let owner =
            |entry: usize| Owner { publication: &publications[entry], index: who.index, run };
        for (entry, stream) in streams.clone().enumerate() {
            self.stop_if_over(who, stream, owner(entry), now);
        }
        let send_until = now.max(self.send_until);
        for sent in 0..MESSAGES_PER_TURN {
            let client = &mut self.clients[slot as usize];
            let is_up = client.is_up();
            // A closed loop has no schedule to go on with while its client is away.
            let is_paused = |entry: usize| {
                !is_up && matches!(publications[entry].pace, ArrivalModel::Window(_))
            };
            let next = |(entry, stream): (usize, &Stream)| {
                (
                    if is_paused(entry) { stream.next.max(Next::AfterAnswer) } else { stream.next },
                    entry,
                )
            };
            let soonest = self.streams[streams.clone()].iter().enumerate().map(next).min();
            client.sending.waiting = !is_up;
            let (due, entry) = match soonest {
                Some((Next::Due(due), entry)) if due <= send_until => (due, entry),
                other => {
                    if sent > 0 && !self.group_shards[who.group].is_closed_loop {
                        let is_soon =
                            matches!(other, Some((Next::Due(due), _)) if due < now + BURST_GAP);
                        self.batching.note_turn(who.group, sent > 1 || is_soon);
                    }
                    client.sending.held_back = false;
                    match other {
                        Some((Next::Due(due), _)) => self.publish_at(slot, due),
                        Some((Next::AfterAnswer, _)) => client.sending.waiting = true,
                        _ => {
                            self.finish_task(slot);
                            self.confirm_if_finished(slot, now);
                        }
                    }
                    return Ok(());
                }
            };
            if self.output.size() >= BYTES_PER_TURN {
                break;
            }
            let unsent = self.output.size();
            let has_backlog = client
                .connection
                .as_ref()
                .is_some_and(|connection| connection.link.is_full(unsent));
            if is_up
                && (client.lifecycle.draining
                    || has_backlog
                    || !client.session.has_room(publications[entry].qos))
            {
                (client.sending.waiting, client.sending.held_back) =
                    (true, !client.lifecycle.draining);
                if !self.group_shards[who.group].is_closed_loop {
                    self.batching.stay_awake(now);
                }
                return Ok(());
            }
            self.take_turn(who, entry, owner(entry), due, now)
                .inspect_err(|_| self.clients[slot as usize].sending.waiting = true)?;
        }
        self.publish_at(slot, now);
        Ok(())
    }

    /// Ends a stream whose time is up, counting what it leaves unsent.
    fn stop_if_over(&mut self, who: ClientRef, stream: usize, owner: Owner<'_>, now: Micros) {
        let (stream, Owner { publication, run, .. }) = (&mut self.streams[stream], owner);
        match &publication.pace {
            _ if stream.next == Next::Nothing => return,
            ArrivalModel::Window(_) if !self.clients[who.slot as usize].lifecycle.is_expected() => {
                self.recorder.skipped(who, stream.remaining(owner));
            }
            ArrivalModel::Window(_) if now >= run.start + run.duration => {}
            _ if now < run.cutoff => return,
            ArrivalModel::Window(_) => {}
            ArrivalModel::Timed(_) | ArrivalModel::Reaction(_) => {
                let is_unplanned = owner.quota().is_none() && stream.origin().is_none();
                while let Next::Due(due) = stream.next {
                    self.recorder.came_due(who, is_unplanned.into());
                    self.recorder.never_sent(
                        who,
                        publication,
                        stream.turn(owner),
                        stream.audience,
                        due,
                    );
                    stream.advance(owner, due, false);
                }
            }
        }
        stream.next = Next::Nothing;
        if self.clients[who.slot as usize].sending.held_back {
            self.recorder.held_to_the_end(who);
        }
    }

    /// Sends or skips a stream's next message.
    fn take_turn(
        &mut self,
        who: ClientRef,
        entry: usize,
        owner: Owner<'_>,
        due: Micros,
        now: Micros,
    ) -> Result<(), ConnectionError> {
        let publication = owner.publication;
        let is_closed_loop = matches!(publication.pace, ArrivalModel::Window(_));
        let due = if is_closed_loop { now } else { due };
        let (position, client) =
            (self.streams_of(who).start + entry, &self.clients[who.slot as usize]);
        let (is_up, held_back) =
            (client.is_up(), client.sending.held_back && due <= now && !is_closed_loop);
        let early = due.saturating_sub(now) as u16;
        if is_up {
            let stream = &self.streams[position];
            let stamp = Stamp {
                run: self.job.tag,
                id: owner.id(stream.sequence),
                time: stream.origin().unwrap_or(due.min(now)),
            };
            let audience = stream.audience.unwrap_or_else(|| {
                self.recorder.audience(publication, publication.topic_index(stamp.id))
            });
            self.write(
                who,
                publication,
                SentMessage { stamp, due, early, audience, publication: entry as u8 },
                Attempt::First { held_back },
                now,
            )?;
        } else {
            let stream = &self.streams[position];
            self.recorder.skipped(who, 1);
            self.recorder.never_sent(who, publication, stream.turn(owner), stream.audience, due);
        }
        if owner.quota().is_none() && !matches!(publication.pace, ArrivalModel::Reaction(_)) {
            self.recorder.came_due(who, 1);
        }
        self.streams[position].advance(owner, due, is_up);
        Ok(())
    }

    /// Sends again what a resumed session had left unanswered.
    pub(super) fn resend(&mut self, slot: u32, now: Micros) -> Result<(), ConnectionError> {
        for (id, sent) in self.clients[slot as usize].session.take_resends() {
            let (who, job) = (self.client_ref(slot), self.job.clone());
            let publication =
                &job.scenario.groups[who.group].publications[usize::from(sent.publication)];
            self.write(who, publication, sent, Attempt::Again(id), now)?;
        }
        Ok(())
    }

    fn write(
        &mut self,
        who: ClientRef,
        publication: &Publication,
        sent: SentMessage,
        attempt: Attempt,
        now: Micros,
    ) -> Result<(), ConnectionError> {
        let id = sent.stamp.id;
        self.topic.clear();
        publication.topic.template.write(publication.topic_index(id), &mut self.topic);
        let payload = publication.compose(
            sent.stamp,
            sent.due.saturating_sub(self.recorder.start_of(id.step)),
            &mut self.payload,
        );
        let resend = if let Attempt::Again(id) = attempt { Some(id) } else { None };
        let message = Message { topic: &self.topic, payload, sent, resend };
        self.clients[who.slot as usize].session.publish(&message, now, &mut self.output)?;
        if let Attempt::First { held_back } = attempt {
            self.recorder.sent(who, &message, held_back, now);
            // An empty one stores nothing.
            if publication.retain && message.size() > 0 && self.retained.is_kept_for(who) {
                self.retained.sent(who, publication, sent);
            }
            if publication.qos == Qos::AtMostOnce {
                self.expect_confirmation(who, id.step, now);
            }
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
enum Attempt {
    First { held_back: bool },
    Again(u16),
}

//! Sends messages on an absolute schedule.
//!
//! A message that cannot go on time keeps its due time and goes as soon as it can. A stall
//! therefore shows in the latency of every message that it held up, and shifts no later one.

use throng_model::{Micros, Scenario, Stamp};

use super::EventLoop;
use super::steps::Activity;
use super::timers::Task;
use crate::cause::Cause;
use crate::clock::now;
use crate::session::{Message, Ticket};

/// A client that is catching up gives way to others after this many bytes.
const BYTES_PER_TURN: usize = 64 << 10;

/// One publication of one client, in the current step.
pub(super) struct Stream {
    /// When its next message is due; `FINISHED` if it has none.
    due: Micros,
    sequence: u32,
    audience: u32,
}

const FINISHED: Micros = Micros::MAX;

impl Stream {
    pub(super) fn new(audience: u32) -> Self {
        Self { due: FINISHED, sequence: 0, audience }
    }
}

/// What follows the stamp in a payload. It is noise, so that compression cannot flatter a broker.
pub(super) fn filler(scenario: &Scenario) -> Vec<u8> {
    let publications = scenario.groups.iter().flat_map(|group| &group.publications);
    let size = publications.map(|publication| publication.payload_size).max().unwrap_or(0);
    let mut state: u64 = 1;
    let noise = std::iter::repeat_with(|| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 56) as u8
    });
    noise.take(size).collect()
}

impl EventLoop {
    pub(super) fn start_publishing(&mut self, group: usize, start: Micros) {
        let publications = &self.job.scenario.groups[group].publications;
        let cohort = &self.cohorts[group];
        for nth in 0..cohort.shard.clients() {
            let slot = cohort.first_slot + nth as u32;
            let client = &mut self.clients[slot as usize];
            if !client.is_up() {
                continue;
            }
            let streams =
                &mut self.streams[cohort.first_stream + nth as usize * publications.len()..];
            let mut first = FINISHED;
            for (stream, publication) in streams.iter_mut().zip(publications) {
                (stream.due, stream.sequence) =
                    (start + cohort.shard.turn(nth, publication.every), 0);
                first = first.min(stream.due);
            }
            (client.has_task, client.publish_at) = (true, Some(first));
            self.outstanding += 1;
            self.timers.set(first, Task::Publish { slot });
        }
    }

    pub(super) fn on_publish_timer(&mut self, slot: u32, at: Micros, now: Micros) {
        if self.clients[slot as usize].publish_at == Some(at) {
            let outcome = self.publish_due(slot, now);
            self.settle(slot, outcome);
        }
    }

    pub(super) fn publish_held_back(&mut self, slot: u32) -> Result<(), Cause> {
        let client = &self.clients[slot as usize];
        if client.has_task && client.publish_at.is_none() {
            return self.publish_due(slot, now());
        }
        Ok(())
    }

    /// Writes the client's due messages to the outbox, oldest first, and sets its next timer.
    fn publish_due(&mut self, slot: u32, now: Micros) -> Result<(), Cause> {
        let Activity::Publishing { step, duration, cutoff } = self.activity else { return Ok(()) };
        let who = self.who(slot);
        let client = &mut self.clients[slot as usize];
        let Some(connection) = client.connection.as_mut().filter(|_| client.has_task) else {
            return Ok(());
        };
        let publications = &self.job.scenario.groups[who.group].publications;
        let cohort = &self.cohorts[who.group];
        let first = cohort.first_stream + (slot - cohort.first_slot) as usize * publications.len();
        let streams = &mut self.streams[first..];
        loop {
            let next = streams.iter_mut().zip(publications).min_by_key(|(stream, _)| stream.due);
            let Some((stream, publication)) =
                next.filter(|(stream, _)| stream.due != FINISHED && now <= cutoff)
            else {
                self.finish_task(slot);
                return Ok(());
            };
            if stream.due > now || self.output.bytes().len() >= BYTES_PER_TURN {
                let at = stream.due.max(now);
                client.publish_at = Some(at);
                self.timers.set(at, Task::Publish { slot });
                return Ok(());
            }
            if connection.link.has_backlog() || !connection.session.has_room(publication.qos) {
                client.publish_at = None;
                return Ok(());
            }
            self.topic.clear();
            publication.topic.template.write(who.index, &mut self.topic);
            let Stream { due, sequence, audience } = *stream;
            let stamp = Stamp {
                run: self.job.tag,
                step,
                stream: publication.stream(who.index),
                sequence,
                due,
            };
            let message = Message {
                topic: &self.topic,
                qos: publication.qos,
                stamp: stamp.to_bytes(),
                filler: &self.filler[Stamp::SIZE..publication.payload_size],
                ticket: Ticket { due, audience, step },
            };
            connection.session.publish(&message, now, &mut self.output)?;
            self.books.sent(who, message.qos, message.ticket, now);
            stream.sequence += 1;
            let more = u64::from(stream.sequence) < publication.messages_in(duration);
            stream.due = if more { due + publication.every } else { FINISHED };
        }
    }
}

//! What a stream of messages does: when each goes, to which topic, and with what in it.

use std::ops::Range;

use super::payload::Payload;
use super::qos::Qos;
use super::schedule::{PhaseSchedule, Quotas, Schedule};
use super::shard::Shard;
use crate::address::topic::Topic;
use crate::base::rng::{KeyedRng, RngStream};
use crate::base::stamp::{MessageId, Stamp};
use crate::base::units::Micros;

/// One stream of messages from each client of a group.
#[derive(Debug, Clone)]
pub struct Publication {
    /// Its index is that of [`Self::topic_index`], which is the client's unless there are `topics`.
    pub topic: Topic,
    pub(crate) topics: Option<Topics>,
    pub qos: Qos,
    pub pace: ArrivalModel,
    /// A fixed number of messages for each client and step.
    pub(crate) count: Option<u32>,
    pub payload: Payload,
    pub retain: bool,
    pub expiry_seconds: Option<u32>,
    pub user_properties: Vec<(String, String)>,
    pub(crate) fleet: Fleet,
}

/// The clients that have a publication.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Fleet {
    pub(crate) seed: u64,
    pub(crate) clients: u64,
    /// The number of client 0's stream. Those of the other clients follow it.
    pub(crate) first_stream: u64,
}

#[derive(Debug, Clone)]
pub enum ArrivalModel {
    /// Open loop: messages are due whatever the broker does.
    Timed(Schedule),
    /// Closed loop, with this many unacknowledged.
    Window(u16),
    Reaction(Reaction),
}

#[derive(Debug, Clone, Copy)]
pub struct Reaction {
    /// The position of the group's subscription that sets it off.
    pub subscription: usize,
    pub(crate) delay: Micros,
    pub(crate) exponential: bool,
}

/// A range of topics to pick from for each message.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Topics {
    pub(crate) count: u64,
    pub(crate) picking: Picking,
    /// Whether each client has a range of its own.
    pub(crate) per_client: bool,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Picking {
    RoundRobin,
    Uniform,
    Zipf { exponent: f64 },
}

impl Fleet {
    pub(super) fn index(&self, id: MessageId) -> u64 {
        u64::from(id.stream) - self.first_stream
    }

    pub(super) fn rng(&self, purpose: RngStream, id: MessageId) -> KeyedRng {
        KeyedRng::new(self.seed, purpose, id)
    }
}

impl Publication {
    /// The number, unique in the run, of client `index`'s stream.
    pub fn stream(&self, index: u64) -> u32 {
        (self.fleet.first_stream + index) as u32
    }

    /// Whether the messages of one stream go to different topics.
    pub fn has_topic_range(&self) -> bool {
        self.topics.is_some()
    }

    /// The index at which the topic template gives a message's topic.
    pub fn topic_index(&self, id: MessageId) -> u64 {
        let index = self.fleet.index(id);
        let Some(Topics { count, picking, per_client }) = self.topics else { return index };
        let picked = match picking {
            // Clients start evenly spread, so that together they cover the range.
            Picking::RoundRobin => {
                (index * count / self.fleet.clients + u64::from(id.sequence)) % count
            }
            Picking::Uniform => self.fleet.rng(RngStream::Topic, id).below(count),
            Picking::Zipf { exponent } => {
                self.fleet.rng(RngStream::Topic, id).zipf(count, exponent)
            }
        };
        if per_client { index * count + picked } else { picked }
    }

    /// How many values [`Self::topic_index`] can have.
    pub(crate) fn topic_indices(&self) -> u64 {
        match self.topics {
            Some(Topics { count, per_client: true, .. }) => count * self.fleet.clients,
            Some(Topics { count, .. }) => count,
            None => self.fleet.clients,
        }
    }

    /// The clients that can send to some of these topic indices.
    pub(crate) fn senders_of(&self, indices: Range<u64>) -> Range<u64> {
        match self.topics {
            _ if indices.is_empty() => 0..0,
            Some(Topics { count, per_client: true, .. }) => {
                indices.start / count..indices.end.div_ceil(count)
            }
            Some(_) => 0..self.fleet.clients,
            None => indices,
        }
    }

    /// How many messages client `index` has in a step, where that is known beforehand.
    pub fn quota(&self, index: u64, duration: Micros) -> Option<u64> {
        let Quotas { each, extra_below, extra } = self.quotas(duration)?;
        Some(each + if index < extra_below { extra } else { 0 })
    }

    /// The sum of the quotas of a shard's clients.
    pub(crate) fn planned(&self, shard: Shard, duration: Micros) -> Option<u64> {
        let Quotas { each, extra_below, extra } = self.quotas(duration)?;
        Some((shard.clients() * each).saturating_add(shard.below(extra_below).clients() * extra))
    }

    fn quotas(&self, duration: Micros) -> Option<Quotas> {
        match self.count {
            Some(count) => Some(Quotas::equal(count.into())),
            None => self.schedule(duration)?.quotas(),
        }
    }

    /// Its schedule in a phase of this length, unless the broker or other clients set the pace.
    pub fn schedule(&self, duration: Micros) -> Option<PhaseSchedule<'_>> {
        match &self.pace {
            ArrivalModel::Timed(schedule) => {
                Some(PhaseSchedule { schedule, fleet: &self.fleet, duration })
            }
            ArrivalModel::Window(_) | ArrivalModel::Reaction(_) => None,
        }
    }

    /// The first of a stream's sequence numbers that cannot have been due before `time`, counted
    /// from the start of the step. `None` if the pace proves that of none.
    pub fn first_due_from(&self, stream: MessageId, time: Micros) -> Option<u32> {
        match &self.pace {
            _ if time == 0 => Some(0),
            // A skipped turn only makes later numbers later still.
            ArrivalModel::Timed(schedule) => schedule.first_turn_from(&self.fleet, stream, time),
            ArrivalModel::Window(_) | ArrivalModel::Reaction(_) => None,
        }
    }

    /// About how many draws [`Self::first_due_from`] takes for a time near message `sequence`.
    pub fn replay_cost(&self, sequence: u32) -> u64 {
        if matches!(&self.pace, ArrivalModel::Timed(schedule) if !schedule.is_constant()) {
            sequence.into()
        } else {
            1
        }
    }

    #[doc(hidden)]
    pub fn has_constant_gaps(&self) -> bool {
        matches!(&self.pace, ArrivalModel::Timed(schedule) if schedule.is_constant())
    }

    /// How long client `index` takes to answer `trigger`.
    pub fn reaction_delay(&self, reaction: &Reaction, index: u64, trigger: MessageId) -> Micros {
        if !reaction.exponential {
            return reaction.delay;
        }
        let seed = self.fleet.seed ^ u64::from(self.stream(index)) << 32;
        KeyedRng::new(seed, RngStream::Delay, trigger).exponential(reaction.delay as f64).round()
            as Micros
    }

    /// The payload of a message that was due at `offset` in its step, in three parts. Only the
    /// first is made for it, in `scratch`. No other code makes a published payload.
    pub fn compose<'a>(
        &'a self,
        stamp: Stamp,
        offset: Micros,
        scratch: &'a mut Vec<u8>,
    ) -> [&'a [u8]; 3] {
        self.payload.compose(&self.fleet, stamp, offset, scratch)
    }

    /// The payload that was sent with a stamp, for one that has arrived with `size` bytes.
    #[doc(hidden)]
    pub fn recompose<'a>(
        &'a self,
        stamp: Stamp,
        size: usize,
        scratch: &'a mut Vec<u8>,
    ) -> [&'a [u8]; 3] {
        self.payload.recompose(&self.fleet, stamp, size, scratch)
    }
}

//! Keeps each group's links as its `network` and the faults want them, and serves shaped ones.

use rustc_hash::FxHashMap;
use throng_model::units::SECOND;
use throng_model::{Conditions, KeyedRng, MessageId, Micros, Network, RngStream};

use super::timers::Task;
use super::{BATCH, EventLoop};
use crate::target::ClientRef;
use crate::transport::{Closing, Host, Link, LinkStats, Shaping};

/// A goodbye gets its round trip, but the end of a run does not wait long.
const LONGEST_ROUND_TRIP: Micros = 4 * SECOND;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum LinkTask {
    /// A group's `network` comes to one of its stages.
    Stage {
        group: u8,
        stage: u16,
    },
    /// The clients of a group, from a slot on, take its conditions.
    Reshape {
        group: u8,
        from: u32,
    },
    Serve {
        slot: u32,
    },
    Close {
        number: u32,
    },
}

pub(super) struct Links<H: Host> {
    /// By group, the stage of its `network`.
    stages: FxHashMap<usize, usize>,
    /// A group is here once for each cut that holds it.
    pub(super) cuts: Vec<usize>,
    /// By slot, the time of the timer that counts.
    alarms: FxHashMap<u32, Micros>,
    /// Links that were given up with something still on its way to the broker.
    closing: FxHashMap<u32, (ClientRef, Link<H>)>,
    given_up: u32,
    shaped: u32,
}

impl<H: Host> Default for Links<H> {
    fn default() -> Self {
        Self {
            stages: FxHashMap::default(),
            cuts: Vec::new(),
            alarms: FxHashMap::default(),
            closing: FxHashMap::default(),
            given_up: 0,
            shaped: 0,
        }
    }
}

impl<H: Host> EventLoop<H> {
    fn conditions(&self, group: usize) -> Conditions {
        let stage = self.links.stages.get(&group).copied().unwrap_or(0);
        let network = self.job.scenario.network(group);
        let mut conditions = network.map_or_else(Conditions::default, |it| it.stages()[stage].1);
        conditions.cut = self.links.cuts.contains(&group);
        conditions
    }

    /// For a new connection, unless it can do without.
    pub(super) fn shaping(&mut self, who: ClientRef) -> Option<Shaping> {
        let is_plain = self.job.scenario.network(who.group).is_none() && self.links.cuts.is_empty();
        (!is_plain).then(|| self.shaping_now(who))
    }

    fn shaping_now(&mut self, who: ClientRef) -> Shaping {
        self.links.shaped = self.links.shaped.wrapping_add(1);
        let sequence = u32::MAX - self.links.shaped;
        let id = MessageId { step: who.group as u8, stream: who.index as u32, sequence };
        Shaping {
            conditions: self.conditions(who.group),
            seed: KeyedRng::new(self.job.scenario.seed, RngStream::Connection, id).below(u64::MAX),
            is_lossy: self.job.scenario.network(who.group).is_some_and(Network::loses),
            tag: self.job.firewall.as_ref().map_or(0, |firewall| firewall.tag),
        }
    }

    pub(super) fn round_trip(&self, group: usize) -> Micros {
        let Conditions { up, down, .. } = self.conditions(group);
        (up.delay + up.jitter + down.delay + down.jitter).min(LONGEST_ROUND_TRIP)
    }

    /// Sets the timer for the stage after the one that a group is in.
    pub(super) fn await_stage(&mut self, group: usize, stage: usize) {
        let network = self.job.scenario.network(group);
        if let Some((at, _)) = network.and_then(|network| network.stages().get(stage + 1)) {
            let task = LinkTask::Stage { group: group as u8, stage: stage as u16 + 1 };
            self.timers.set(self.recorder.start_of(0) + at, Task::Link(task));
        }
    }

    pub(super) fn on_link_task(&mut self, task: LinkTask, at: Micros, now: Micros) {
        match task {
            LinkTask::Stage { group, stage } => {
                self.links.stages.insert(group.into(), stage.into());
                self.await_stage(group.into(), stage.into());
                self.reshape(group.into(), now);
            }
            LinkTask::Reshape { group, from } => self.reshape_from(group.into(), from, now),
            LinkTask::Serve { slot } if self.links.alarms.get(&slot) == Some(&at) => {
                self.links.alarms.remove(&slot);
                self.serve(slot);
            }
            LinkTask::Serve { .. } => {}
            LinkTask::Close { number } => self.go_on_closing(number),
        }
    }

    /// Brings a group's open links in line with its conditions.
    pub(super) fn reshape(&mut self, group: usize, now: Micros) {
        let closing = self.links.closing.iter().filter(|(_, (who, _))| who.group == group);
        for (number, who) in closing.map(|(&number, (who, _))| (number, *who)).collect::<Vec<_>>() {
            let shaping = self.shaping_now(who);
            // Nobody is left to hear of a failure.
            self.links.closing.entry(number).and_modify(|(_, link)| _ = link.shape(shaping));
            self.go_on_closing(number);
        }
        self.reshape_from(group, self.slots_of(group).start, now);
    }

    fn reshape_from(&mut self, group: usize, from: u32, now: Micros) {
        let mut slots = from..self.slots_of(group).end;
        for slot in slots.by_ref().take(BATCH) {
            let shaping = self.shaping_now(self.client_ref(slot));
            if let Some(connection) = &mut self.clients[slot as usize].connection {
                match connection.link.shape(shaping) {
                    Ok(()) => self.serve(slot),
                    failure => self.end_turn(slot, failure),
                }
            }
        }
        if let Some(from) = slots.next() {
            self.timers.set(now, Task::Link(LinkTask::Reshape { group: group as u8, from }));
        }
    }

    /// Ends a turn with a shaped link.
    pub(super) fn watch_link(&mut self, slot: u32) {
        // Sleeping for a batch would add to its delay.
        self.batching.stay_awake(self.now());
        let who = self.client_ref(slot);
        let Some(connection) = &mut self.clients[slot as usize].connection else { return };
        let (link_stats, deadline) =
            (connection.link.link_stats(false), connection.link.deadline());
        let is_waiting = self.clients[slot as usize].sending.is_waiting();
        self.record_link_stats(who, link_stats);
        // Messages that waited for datagrams which were then lost have nothing else to wake them.
        let at_once = (link_stats.dropped_datagrams > 0 && is_waiting).then(|| self.host.now());
        let Some(at) = at_once.or(deadline).map(|at| self.correction.apply(at)) else { return };
        if self.links.alarms.get(&slot).is_none_or(|&set| at < set) {
            self.links.alarms.insert(slot, at);
            self.timers.set(at, Task::Link(LinkTask::Serve { slot }));
        }
    }

    /// What a client has written still reaches the broker after it has closed its socket.
    pub(super) fn give_up_link(&mut self, slot: u32, mut link: Link<H>, was_up: bool) {
        let who = self.client_ref(slot);
        self.record_link_stats(who, link.link_stats(true));
        if was_up {
            link.hang_up();
            self.links.given_up = self.links.given_up.wrapping_add(1);
            self.links.closing.insert(self.links.given_up, (who, link));
            self.go_on_closing(self.links.given_up);
        }
    }

    fn go_on_closing(&mut self, number: u32) {
        let Some((_, link)) = self.links.closing.get_mut(&number) else { return };
        match link.go_on_closing() {
            Closing::Done => _ = self.links.closing.remove(&number),
            Closing::Until(Some(at)) => {
                self.timers.set(self.correction.apply(at), Task::Link(LinkTask::Close { number }));
            }
            Closing::Until(None) => {}
        }
    }

    fn record_link_stats(&mut self, who: ClientRef, link_stats: LinkStats) {
        if link_stats != LinkStats::default() {
            self.recorder.add_link_stats(who, link_stats);
        }
    }
}

//! What each fault costs, and what lossy links do to packets.

use rustc_hash::FxHashMap;
use throng_model::{Account, FaultCounts, MessageCounts, Micros, Toll};

use super::{Books, Who, grown_to};
use crate::session::Ticket;
use crate::transport::Damage;

#[derive(Default)]
pub(super) struct Outages {
    /// When each fault of the steps so far is due.
    starts: Vec<Micros>,
    /// By slot, the fault since which a client has been out.
    out: FxHashMap<u32, usize>,
}

/// [`FaultCounts`] while they are being counted.
#[derive(Default)]
pub(crate) struct FaultEntries {
    messages: FxHashMap<Account, MessageCounts>,
    tolls: Vec<Toll>,
}

impl FaultEntries {
    pub(crate) fn add(&mut self, news: &Self) {
        for (key, counts) in &news.messages {
            *self.messages.entry(*key).or_default() += counts;
        }
        for (fault, toll) in news.tolls.iter().enumerate() {
            *grown_to(&mut self.tolls, fault) += toll;
        }
    }

    pub(crate) fn counts(&self) -> FaultCounts {
        let mut counts = FaultCounts::default();
        counts.messages.extend(self.messages.iter().map(|(key, counted)| (*key, *counted)));
        counts.tolls.clone_from(&self.tolls);
        counts
    }
}

impl Books {
    pub(super) fn expect_faults(&mut self, start: Micros) {
        let step = self.current_step();
        let own = self.job.scenario.faults.iter().filter(|fault| fault.step == step);
        self.outages.starts.extend(own.map(|fault| start + fault.at));
    }

    fn latest_fault(&self, now: Micros) -> Option<usize> {
        self.outages.starts.iter().rposition(|&start| start <= now)
    }

    pub(crate) fn toll(&mut self, fault: usize) -> &mut Toll {
        grown_to(&mut self.entries.faults.tolls, fault)
    }

    pub(super) fn went_out(&mut self, who: Who, now: Micros) {
        if let Some(fault) = self.latest_fault(now) {
            self.outages.out.insert(who.slot, fault);
            self.toll(fault).out += 1;
        }
    }

    pub(super) fn came_back(&mut self, who: Who, now: Micros) {
        if let Some(fault) = self.outages.out.remove(&who.slot) {
            let toll = self.toll(fault);
            (toll.back, toll.last_back) = (toll.back + 1, now);
        }
    }

    /// Both ends go by the time in the stamp, so they agree on the fault.
    fn message_counts(&mut self, step: usize, group: usize, due: Micros) -> &mut MessageCounts {
        let offset = self.timings.get(step).map_or(0, |timing| due.saturating_sub(timing.start));
        let fault = self.job.scenario.fault_over(step, offset, group);
        self.entries.faults.messages.entry((step, group, fault)).or_default()
    }

    /// Adds the deliveries that a message calls for to one of the counts.
    pub(super) fn charge(&mut self, ticket: Ticket, count: fn(&mut MessageCounts) -> &mut u64) {
        if self.job.scenario.faults.is_empty() {
            return;
        }
        let step = usize::from(ticket.stamp.id.step);
        for position in 0..self.audiences.get(ticket.audience).len() {
            let (group, fan_out) = self.audiences.get(ticket.audience)[position];
            if self.job.scenario.steps[step].addresses(group) {
                *count(self.message_counts(step, group, ticket.stamp.time)) += fan_out.clients;
            }
        }
    }

    pub(super) fn credit(&mut self, who: Who, step: usize, due: Micros) {
        if !self.job.scenario.faults.is_empty() {
            self.message_counts(step, who.group, due).settled += 1;
        }
    }

    pub(super) fn charge_duplicate(&mut self, who: Who, step: usize, now: Micros) {
        if !self.job.scenario.faults.is_empty() {
            let key = (step, who.group, self.latest_fault(now));
            self.entries.faults.messages.entry(key).or_default().duplicated += 1;
        }
    }

    pub(crate) fn damaged(&mut self, who: Who, damage: Damage) {
        let counters = &mut self.current(who.group).counters;
        counters.link_readings += damage.readings;
        counters.retransmitted += damage.retransmitted;
        counters.dropped_segments += damage.dropped_segments;
        counters.dropped_datagrams += damage.dropped_datagrams;
    }
}

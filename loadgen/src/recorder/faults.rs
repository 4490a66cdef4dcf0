//! What each fault costs, and what lossy links do to packets.

use rustc_hash::FxHashMap;
use throng_model::{FaultCounts, FaultImpact, FaultKey, MessageCounts, Micros};

use super::Recorder;
use crate::base::vec::grown_to;
use crate::protocol::session::SentMessage;
use crate::target::ClientRef;
use crate::transport::LinkStats;

#[derive(Default)]
pub(super) struct Outages {
    /// When each fault of the steps so far is due.
    starts: Vec<Micros>,
    /// By slot, the fault since which a client has been out.
    out: FxHashMap<u32, usize>,
}

/// [`FaultCounts`] while they are being counted.
#[derive(Default)]
pub(crate) struct FaultStats {
    messages: FxHashMap<FaultKey, MessageCounts>,
    impacts: Vec<FaultImpact>,
}

impl FaultStats {
    pub(crate) fn add(&mut self, news: &Self) {
        for (key, counts) in &news.messages {
            *self.messages.entry(*key).or_default() += counts;
        }
        for (fault, fault_impact) in news.impacts.iter().enumerate() {
            *grown_to(&mut self.impacts, fault) += fault_impact;
        }
    }

    pub(crate) fn counts(&self) -> FaultCounts {
        let mut counts = FaultCounts::default();
        counts.messages.extend(self.messages.iter().map(|(key, counted)| (*key, *counted)));
        counts.tolls.clone_from(&self.impacts);
        counts
    }
}

impl Recorder {
    pub(super) fn expect_faults(&mut self, start: Micros) {
        let step = self.current_step();
        let own = self.job.scenario.faults.iter().filter(|fault| fault.step == step);
        self.outages.starts.extend(own.map(|fault| start + fault.at));
    }

    fn latest_fault(&self, now: Micros) -> Option<usize> {
        self.outages.starts.iter().rposition(|&start| start <= now)
    }

    pub(crate) fn fault_impact(&mut self, fault: usize) -> &mut FaultImpact {
        grown_to(&mut self.delta.faults.impacts, fault)
    }

    pub(super) fn went_out(&mut self, who: ClientRef, now: Micros) {
        if let Some(fault) = self.latest_fault(now) {
            self.outages.out.insert(who.slot, fault);
            self.fault_impact(fault).out += 1;
        }
    }

    pub(super) fn came_back(&mut self, who: ClientRef, now: Micros) {
        if let Some(fault) = self.outages.out.remove(&who.slot) {
            let fault_impact = self.fault_impact(fault);
            (fault_impact.back, fault_impact.last_back) = (fault_impact.back + 1, now);
        }
    }

    /// Both ends go by the time in the stamp, so they agree on the fault.
    fn message_counts(&mut self, step: usize, group: usize, due: Micros) -> &mut MessageCounts {
        let offset = self.timings.get(step).map_or(0, |timing| due.saturating_sub(timing.start));
        let fault = self.job.scenario.fault_over(step, offset, group);
        self.delta.faults.messages.entry((step, group, fault)).or_default()
    }

    /// Adds the deliveries that a message calls for to one of the counts.
    pub(super) fn count_for_fault(
        &mut self,
        sent: SentMessage,
        count: fn(&mut MessageCounts) -> &mut u64,
    ) {
        if self.job.scenario.faults.is_empty() {
            return;
        }
        let step = usize::from(sent.stamp.id.step);
        for position in 0..self.audiences.get(sent.audience).len() {
            let (group, fan_out) = self.audiences.get(sent.audience)[position];
            if self.job.scenario.steps[step].addresses(group) {
                *count(self.message_counts(step, group, sent.stamp.time)) += fan_out.clients;
            }
        }
    }

    pub(super) fn count_arrival_for_fault(&mut self, who: ClientRef, step: usize, due: Micros) {
        if !self.job.scenario.faults.is_empty() {
            self.message_counts(step, who.group, due).settled += 1;
        }
    }

    pub(super) fn count_duplicate_for_fault(&mut self, who: ClientRef, step: usize, now: Micros) {
        if !self.job.scenario.faults.is_empty() {
            let key = (step, who.group, self.latest_fault(now));
            self.delta.faults.messages.entry(key).or_default().duplicated += 1;
        }
    }

    pub(crate) fn add_link_stats(&mut self, who: ClientRef, link_stats: LinkStats) {
        let counters = &mut self.current(who.group).counters;
        counters.link_readings += link_stats.readings;
        counters.retransmitted += link_stats.retransmitted;
        counters.dropped_segments += link_stats.dropped_segments;
        counters.dropped_datagrams += link_stats.dropped_datagrams;
    }
}

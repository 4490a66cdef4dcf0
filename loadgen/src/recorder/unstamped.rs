//! What a delivery with no stamp counts as. It is known only by its topic and its size.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;
use throng_model::{Action, MessageId, Micros, Publication, Qos, Scenario, SubscriptionMatch};

use super::Recorder;
use super::deliveries::{carries, count_passed_over};
use super::integrity::holds;
use crate::job::EARLIEST_SEND;
use crate::protocol::session::Delivery;
use crate::target::ClientRef;

/// One topic, as one subscriber hears it.
#[derive(Clone, Copy, Default)]
pub(super) struct Heard {
    matched: Option<SubscriptionMatch>,
    copies: u64,
    /// How many were due when that was last worked out.
    most: u64,
}

impl Recorder {
    /// Gives the outcome for the raw log, unless it cannot be one of the run's.
    pub(super) fn unstamped(
        &mut self,
        who: ClientRef,
        delivery: Delivery<'_>,
        now: Micros,
    ) -> Option<&'static str> {
        let topic = str::from_utf8(delivery.topic).ok()?;
        let scenario = &self.job.scenario;
        let mut groups = scenario.groups.iter();
        if groups.any(|group| group.could_have_will(topic, delivery.head, delivery.size)) {
            return Some(self.will_came(who, now));
        }
        let sources = sources(scenario, topic, delivery.size);
        if delivery.retained && !sources.is_empty() {
            return Some(self.retained_came(who, delivery.topic, true, now));
        }
        let step = (0..self.timings.len()).rfind(|&step| {
            sources.iter().any(|&(sender, _)| carries(scenario, step, sender, who.group))
        })?;
        let is_damaged = sources.iter().all(|(_, sent)| {
            sent.payload.constant().is_some_and(|payload| !holds(&delivery, &[payload]))
        });
        let (receivers, key) = (&scenario.groups[who.group], FxBuildHasher.hash_one(topic));
        let mut heard = self.unstamped.get(who.slot, key).copied().unwrap_or_else(|| Heard {
            matched: receivers.matching(who.index, topic),
            ..Heard::default()
        });
        let Some(matched) = heard.matched else { return Some(self.misrouted(who)) };
        if heard.copies >= heard.most {
            heard.most = self.most_due(who, topic, now).unwrap_or(u64::MAX);
        }
        let is_duplicate = heard.copies >= heard.most;
        heard.copies += u64::from(!is_duplicate);
        *self.unstamped.get_or_make(who.slot, key, Heard::default) = heard;
        let least_qos = sources.iter().map(|(_, sent)| sent.least_qos(receivers, matched)).min()?;
        let counters = &mut self.delta.stats(step, who.group).counters;
        counters.damaged += u64::from(is_damaged);
        if is_duplicate {
            counters.duplicated += 1;
            counters.duplicated_exactly_once += u64::from(least_qos == Qos::ExactlyOnce);
            self.count_duplicate_for_fault(who, step, now);
            return Some("duplicate");
        }
        counters.downgraded += u64::from(delivery.qos.is_some_and(|qos| qos < least_qos));
        counters.received_unstamped += 1;
        count_passed_over(counters, delivery.passed_over, delivery.reliable);
        self.received(who, step, delivery.reliable, now);
        self.count_arrival_for_fault(who, step, now);
        Some(if is_damaged { "damaged" } else { "ok" })
    }

    /// The most messages with no stamp that can have been sent to a subscriber on a topic by now, if
    /// the schedules tell. A further one is a duplicate, and must not make up for a lost one.
    fn most_due(&self, who: ClientRef, topic: &str, now: Micros) -> Option<u64> {
        let scenario = &self.job.scenario;
        // Other workers may have begun a step that this one has not heard of.
        let steps = scenario.steps.iter().enumerate().take(self.timings.len() + 1);
        let mut most = 0_u64;
        for (step, planned) in steps.filter(|(_, planned)| planned.addresses(who.group)) {
            let Action::Publish { duration, .. } = planned.action else { continue };
            let elapsed = self.timings.get(step).map(|timing| {
                (now + self.clock_error + 2 * EARLIEST_SEND).saturating_sub(timing.start)
            });
            let streams = planned.groups.iter().flat_map(|&it| &scenario.groups[it].publications);
            for sent in streams.filter(|sent| !sent.payload.is_stamped()) {
                if let senders @ 1.. = sent.senders_to(topic) {
                    let each = most_sent(sent, step as u8, duration, elapsed)?;
                    most = most.saturating_add(senders.saturating_mul(each));
                }
            }
        }
        Some(most)
    }
}

/// The publications that it could be of, each with its group.
fn sources<'a>(scenario: &'a Scenario, topic: &str, size: usize) -> Vec<(usize, &'a Publication)> {
    let groups = scenario.groups.iter().enumerate();
    let all = groups.flat_map(|(group, it)| it.publications.iter().map(move |sent| (group, sent)));
    all.filter(|(_, sent)| sent.could_be(topic, size)).collect()
}

/// By any one client. With constant gaps, the first is ahead of all others.
fn most_sent(
    sent: &Publication,
    step: u8,
    duration: Micros,
    elapsed: Option<Micros>,
) -> Option<u64> {
    let first = MessageId { step, stream: sent.stream(0), sequence: 0 };
    let so_far =
        elapsed.filter(|_| sent.has_constant_gaps()).and_then(|it| sent.first_due_from(first, it));
    Some(sent.quota(0, duration)?.min(so_far.map_or(u64::MAX, u64::from)))
}

//! What each message that arrives counts as.

use throng_model::{
    Action, ArrivalModel, Counts, LastValue, MessageId, Micros, Scenario, Stamp, SubscriptionMatch,
};

use super::audit::Case;
use super::raw_log::Row;
use super::receipts::{Arrival, Pair, Receipt};
use super::{Arrived, Recorder};
use crate::protocol::session::Delivery;
use crate::target::ClientRef;

/// A first delivery of one of the run's messages, which a client may react to.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Trigger {
    pub(crate) stamp: Stamp,
    pub(crate) matched: SubscriptionMatch,
}

impl Recorder {
    pub(crate) fn delivered(
        &mut self,
        who: ClientRef,
        delivery: Delivery<'_>,
        arrived @ Arrived { now, .. }: Arrived,
    ) -> Option<Trigger> {
        let is_ours = |stamp: &Stamp| stamp.run == self.job.tag;
        let in_text = self.has_text_stamps.then(|| Stamp::find(delivery.head, now)).flatten();
        let stamp =
            in_text.filter(is_ours).or_else(|| Stamp::read(delivery.head, now).filter(is_ours));
        let mut trigger = None;
        let stamped =
            stamp.and_then(|stamp| self.stamped(who, stamp, delivery, arrived, &mut trigger));
        let outcome = stamped.or_else(|| self.unstamped(who, delivery, now));
        // Where a topic always has a value, that may be left from before the run.
        if outcome.is_none()
            && delivery.retained
            && self.job.scenario.groups[who.group].capabilities().last_value == LastValue::Always
        {
            return None;
        }
        let outcome = outcome.unwrap_or_else(|| {
            self.current(who.group).counters.foreign += 1;
            "foreign"
        });
        let message = stamp
            .filter(|_| stamped.is_some_and(|outcome| outcome != "will"))
            .map(|stamp| (stamp.id, stamp.time));
        self.log(who, arrived.at, |_| Row {
            event: "received",
            outcome,
            topic: String::from_utf8_lossy(delivery.topic).into(),
            message,
        });
        trigger
    }

    /// Gives the outcome for the raw log, unless the message was not meant for this subscriber:
    /// a misrouted message must not make up for a lost one.
    fn stamped(
        &mut self,
        who: ClientRef,
        stamp: Stamp,
        delivery: Delivery<'_>,
        arrived: Arrived,
        trigger: &mut Option<Trigger>,
    ) -> Option<&'static str> {
        let id = stamp.id;
        if id == (MessageId { step: MessageId::WILL_STEP, stream: 0, sequence: 0 }) {
            self.current(who.group).counters.wills += 1;
            return Some("will");
        }
        let scenario = &self.job.scenario;
        let (sender, publication, _) = scenario
            .stream(id.stream)
            .filter(|(_, publication, _)| publication.payload.is_stamped())?;
        let matcher = self.matchers.get_or_make(who.slot, publication.stream(0), || {
            publication.matcher(&scenario.groups[who.group], who.index)
        });
        let matched = matcher.matches(publication.topic_index(id))?;
        if delivery.retained {
            self.current(who.group).counters.retained += 1;
            return Some("retained");
        }
        let step = usize::from(id.step);
        if !carries(scenario, step, sender, who.group) {
            return None;
        }
        let pair = Pair { slot: who.slot, stream: id.stream, step: id.step };
        let mut passed_over = delivery.passed_over;
        // Where the stamps can tell how many were left out, the server's word goes no further.
        if passed_over > 0
            && str::from_utf8(delivery.topic).is_ok_and(|topic| scenario.has_own_stream(topic))
        {
            passed_over =
                passed_over.min(id.sequence.saturating_sub(self.receipts.position(pair).0));
        }
        let counters = &mut self.delta.stats(step, who.group).counters;
        count_passed_over(counters, passed_over, matched.reliable);
        let receipt = if matched.shared {
            // Duplicates are found later, from the sketches of all workers.
            self.sketches.entry((step, who.group)).or_default().remove(id);
            Receipt::First { in_order: true, was_excused: false }
        } else {
            let absence = self.absences.get(who.slot, id.step);
            let arrival = Arrival {
                sequence: id.sequence,
                matched,
                sparse: publication.has_topic_range(),
                epoch: absence.map_or(0, |absence| absence.epoch_of(stamp.time)),
            };
            self.receipts.note(
                pair,
                arrival,
                |sequence| {
                    matcher.matches(publication.topic_index(MessageId { sequence, ..id })).is_some()
                },
                |gap, last_epoch| {
                    let absence = absence.filter(|absence| absence.has_intervened(last_epoch))?;
                    let case = Case {
                        absence,
                        publication,
                        matcher,
                        latest: (id, stamp.time),
                        step_start: self.timings[step].start,
                        overtaken: true,
                    };
                    Some(self.auditor.excuse(&case, gap, counters))
                },
            )
        };
        let (in_order, was_excused) = match receipt {
            Receipt::First { in_order, was_excused } => (in_order, was_excused),
            Receipt::Overlap => return Some("overlap"),
            Receipt::Duplicate | Receipt::Unsure => {
                counters.duplicated += 1;
                counters.maybe_late += u64::from(receipt == Receipt::Unsure);
                self.count_duplicate_for_fault(who, step, arrived.now);
                return Some("duplicate");
            }
        };
        counters.out_of_order += u64::from(!in_order);
        counters.found += u64::from(was_excused);
        counters.found_reliable += u64::from(was_excused && matched.reliable);
        let is_reaction = matches!(publication.pace, ArrivalModel::Reaction(_));
        self.received(who, step, matched.reliable, arrived.now);
        self.count_arrival_for_fault(who, step, stamp.time);
        self.time(who, stamp, is_reaction, arrived);
        *trigger = Some(Trigger { stamp, matched });
        Some(if in_order { "ok" } else { "outOfOrder" })
    }

    /// With no stamp, a message is known by its topic and size.
    fn unstamped(
        &mut self,
        who: ClientRef,
        delivery: Delivery<'_>,
        now: Micros,
    ) -> Option<&'static str> {
        let topic = str::from_utf8(delivery.topic).ok()?;
        let scenario = &self.job.scenario;
        if scenario
            .groups
            .iter()
            .any(|group| group.could_have_will(topic, delivery.head, delivery.size))
        {
            self.current(who.group).counters.wills += 1;
            return Some("will");
        }
        let sends = |sender: &usize| {
            scenario.groups[*sender]
                .publications
                .iter()
                .any(|publication| publication.could_be(topic, delivery.size))
        };
        let senders: Vec<usize> = (0..scenario.groups.len()).filter(sends).collect();
        if delivery.retained && !senders.is_empty() {
            self.current(who.group).counters.retained += 1;
            return Some("retained");
        }
        let step = (0..self.timings.len()).rfind(|&step| {
            senders.iter().any(|&sender| carries(scenario, step, sender, who.group))
        })?;
        self.received(who, step, delivery.reliable, now);
        self.count_arrival_for_fault(who, step, now);
        let counters = &mut self.delta.stats(step, who.group).counters;
        counters.received_unstamped += 1;
        count_passed_over(counters, delivery.passed_over, delivery.reliable);
        Some("ok")
    }

    fn received(&mut self, who: ClientRef, step: usize, reliable: bool, now: Micros) {
        let unannounced = self.is_measured_unannounced(step);
        let counters = &mut self.delta.stats(step, who.group).counters;
        counters.received_in_window += u64::from(unannounced);
        counters.received += 1;
        counters.received_reliable += u64::from(reliable);
        if let Some(timing) =
            self.timings.get_mut(step).filter(|timing| timing.window.contains(&now))
        {
            counters.received_in_window += 1;
            timing.last_received = now;
        }
        let traffic = &mut self.interval(now).traffic;
        traffic.received += 1;
        traffic.received_reliable += u64::from(reliable);
        self.delta.last_delivery = now;
    }

    /// A loop that hears of a step late gets messages before it knows their window. They are the
    /// step's first, and so are measured unless it has a warm-up.
    fn is_measured_unannounced(&self, step: usize) -> bool {
        step >= self.timings.len()
            && matches!(self.job.scenario.steps[step].action, Action::Publish { warmup: 0, .. })
    }

    fn time(
        &mut self,
        who: ClientRef,
        stamp: Stamp,
        is_reaction: bool,
        Arrived { at, now }: Arrived,
    ) {
        let (step, latency) = (usize::from(stamp.id.step), at.saturating_sub(stamp.time));
        let is_measured = self.is_measured_unannounced(step)
            || self.timings.get(step).is_some_and(|timing| stamp.time >= timing.window.start);
        let stats = self.delta.stats(step, who.group);
        stats.counters.early += u64::from(at < stamp.time);
        if is_measured {
            if is_reaction { &mut stats.latency.round_trip } else { &mut stats.latency.end_to_end }
                .record(latency);
        }
        if !is_reaction {
            self.interval(now).end_to_end.record(latency);
        }
    }
}

fn count_passed_over(counters: &mut Counts, updates: u32, reliable: bool) {
    counters.passed_over += u64::from(updates);
    counters.passed_over_reliable += if reliable { updates.into() } else { 0 };
}

/// Whether a step has messages from one group for another.
fn carries(scenario: &Scenario, step: usize, sender: usize, receiver: usize) -> bool {
    scenario.steps.get(step).is_some_and(|step| {
        matches!(step.action, Action::Publish { .. })
            && step.groups.contains(&sender)
            && step.addresses(receiver)
    })
}

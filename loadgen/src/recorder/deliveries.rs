//! What each message that arrives counts as.

use throng_model::units::SECOND;
use throng_model::{
    Action, ArrivalModel, Counts, LastValue, MessageId, Micros, Publication, Qos, Scenario, Stamp,
    SubscriptionMatch,
};

use super::audit::Case;
use super::raw_log::Row;
use super::receipts::{Arrival, Pair, Receipt};
use super::skips::Update;
use super::{Arrived, Recorder, fingerprint};
use crate::protocol::session::Delivery;
use crate::target::ClientRef;

/// Beyond the length of the run. A stamp's time that is further off has been changed.
const LONGEST_DELAY: Micros = 3600 * SECOND;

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
            let is_ours =
                stamp.is_none() && !delivery.retained && self.is_stamped_topic(delivery.topic);
            let counters = &mut self.current(who.group).counters;
            counters.foreign += 1;
            counters.unrecognised += u64::from(is_ours);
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

    /// Gives the outcome for the raw log, unless nothing can be said for or against the delivery.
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
            return Some(self.will_came(who, arrived.now));
        }
        let scenario = &self.job.scenario;
        let (sender, publication, _) = scenario
            .stream(id.stream)
            .filter(|(_, publication, _)| publication.payload.is_stamped())?;
        let matcher = self.matchers.get_or_make(who.slot, publication.stream(0), || {
            publication.matcher(&scenario.groups[who.group], who.index)
        });
        let is_moved = !self.inspector.has_its_topic(publication, id, &delivery);
        let may_move = scenario.spec.target.rewrites_topics == Some(true);
        let matched =
            matcher.matches(publication.topic_index(id)).filter(|_| may_move || !is_moved);
        let (step, is_intact) =
            (usize::from(id.step), self.inspector.is_intact(publication, stamp, &delivery));
        // A stamp that was changed itself names no message, and must not stand in for one.
        if !could_be_sent(scenario, sender, publication, id)
            || (!is_intact
                && stamp.time.abs_diff(arrived.now) > scenario.duration() + LONGEST_DELAY)
        {
            self.current(who.group).counters.damaged += 1;
            return Some("damaged");
        }
        let Some(matched) = matched else {
            // Its new topic may well be one that the subscriber has asked for.
            return (!(is_moved && may_move)).then(|| self.misrouted(who));
        };
        // One broker flags all that a session has queued, though none of it was published so.
        let is_queued = !publication.retain && scenario.groups[who.group].mqtt.is_persistent();
        if delivery.retained && !is_queued {
            let can_be_due = publication.is_stored();
            self.current(who.group).counters.damaged += u64::from(!is_intact);
            return Some(self.retained_came(who, delivery.topic, can_be_due, arrived.now));
        }
        if !scenario.steps[step].addresses(who.group) {
            return self.has_unsubscribed(who, step).then(|| self.misrouted(who));
        }
        let pair = Pair { slot: who.slot, stream: id.stream, step: id.step };
        let is_notable = |it: &_| !self.skips.is_plain(pair, delivery.passed_over, *it);
        let passed_over = delivery.numbering.filter(is_notable).map_or(0, |numbering| {
            let is_alone =
                str::from_utf8(delivery.topic).is_ok_and(|it| scenario.has_own_stream(it));
            let update = Update {
                passed_over: delivery.passed_over,
                numbering,
                gap: is_alone.then(|| id.sequence.saturating_sub(self.receipts.position(pair).0)),
                is_acknowledged: publication.qos != Qos::AtMostOnce,
                sent_at: stamp.time,
                arrived_at: arrived.now,
            };
            self.skips.note(pair, update)
        });
        let counters = &mut self.delta.stats(step, who.group).counters;
        count_passed_over(counters, passed_over, matched.reliable);
        let missing = self.receipts.missing();
        let receipt = if matched.shared {
            // Duplicates are found later, from the sketches of all workers.
            let copy = id.for_share(matcher.share(publication.topic_index(id)));
            self.sketches.entry((step, who.group)).or_default().remove(copy);
            counters.shared_settled += fingerprint(copy);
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
        counters.overtaken += self.receipts.missing().saturating_sub(missing);
        counters.overtaken_received += missing.saturating_sub(self.receipts.missing());
        counters.damaged += u64::from(!is_intact);
        // A broker may send a copy for each matching filter, at that filter's QoS.
        let least_qos = publication.least_qos(&scenario.groups[who.group], matched);
        let (in_order, was_excused) = match receipt {
            Receipt::First { in_order, was_excused } => (in_order, was_excused),
            Receipt::Overlap => return Some("overlap"),
            Receipt::Duplicate | Receipt::Unsure => {
                counters.duplicated += 1;
                counters.duplicated_exactly_once +=
                    u64::from(least_qos == Qos::ExactlyOnce && receipt == Receipt::Duplicate);
                counters.maybe_late += u64::from(receipt == Receipt::Unsure);
                self.count_duplicate_for_fault(who, step, arrived.now);
                return Some("duplicate");
            }
        };
        let is_downgraded = delivery.qos.is_some_and(|qos| qos < least_qos);
        counters.downgraded += u64::from(is_downgraded);
        counters.out_of_order += u64::from(!in_order);
        counters.found += u64::from(was_excused);
        counters.found_reliable += u64::from(was_excused && matched.reliable);
        let is_reaction = matches!(publication.pace, ArrivalModel::Reaction(_));
        self.received(who, step, matched.reliable, arrived.now);
        self.count_arrival_for_fault(who, step, stamp.time);
        self.time(who, stamp, is_reaction, arrived);
        *trigger = Some(Trigger { stamp, matched });
        let flaws =
            [(!is_intact, "damaged"), (is_downgraded, "downgraded"), (!in_order, "outOfOrder")];
        Some(flaws.iter().find(|(applies, _)| *applies).map_or("ok", |(_, outcome)| outcome))
    }

    fn is_stamped_topic(&self, topic: &[u8]) -> bool {
        let mut publications =
            self.job.scenario.groups.iter().flat_map(|group| &group.publications);
        str::from_utf8(topic).is_ok_and(|topic| {
            publications.any(|sent| sent.payload.is_stamped() && sent.senders_to(topic) > 0)
        })
    }

    /// It is not received, since it must not make up for a lost one.
    pub(super) fn misrouted(&mut self, who: ClientRef) -> &'static str {
        let counters = &mut self.current(who.group).counters;
        counters.misrouted += 1;
        counters.foreign += 1;
        "misrouted"
    }

    /// Whether a client has been there without its subscriptions ever since a step. One that was away
    /// may have had messages queued, and one that subscribes again may get a late one.
    fn has_unsubscribed(&self, who: ClientRef, since: usize) -> bool {
        let steps = &self.job.scenario.steps[since..=self.current_step().max(since)];
        let was_subscribed =
            self.job.scenario.steps[..since].iter().any(|it| it.addresses(who.group));
        was_subscribed
            && !self.absences.has_been_away(who.slot)
            && !steps.iter().any(|step| step.addresses(who.group))
    }

    pub(super) fn received(&mut self, who: ClientRef, step: usize, reliable: bool, now: Micros) {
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

pub(super) fn count_passed_over(counters: &mut Counts, updates: u32, reliable: bool) {
    counters.passed_over += u64::from(updates);
    counters.passed_over_reliable += if reliable { updates.into() } else { 0 };
}

/// Whether a message with this id is among those that the phases call for.
fn could_be_sent(scenario: &Scenario, sender: usize, sent: &Publication, id: MessageId) -> bool {
    scenario.steps.get(usize::from(id.step)).is_some_and(|step| {
        let Action::Publish { duration, .. } = step.action else { return false };
        let index = u64::from(id.stream - sent.stream(0));
        step.groups.contains(&sender)
            && sent.quota(index, duration).is_none_or(|quota| u64::from(id.sequence) < quota)
    })
}

/// Whether a step has messages from one group for another.
pub(super) fn carries(scenario: &Scenario, step: usize, sender: usize, receiver: usize) -> bool {
    scenario.steps.get(step).is_some_and(|step| {
        matches!(step.action, Action::Publish { .. })
            && step.groups.contains(&sender)
            && step.addresses(receiver)
    })
}

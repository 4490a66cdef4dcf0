//! Counts the retained messages and the wills that subscribers are sure to be due.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashSet};
use throng_model::{Action, Micros, PROMISE_WAIT, Publication, Qos, Scenario};

use super::Recorder;
use crate::protocol::session::SentMessage;
use crate::target::ClientRef;

/// A range of topics can be far larger than memory. Further ones are not counted.
const MOST_TOPICS: usize = 1_000_000;

pub(super) struct Promises {
    /// A retained message is due only to one who subscribes after a publish step.
    has_late_subscribers: bool,
    /// By stream and topic index.
    stored: FxHashSet<(u32, u64)>,
    /// Since the latest step that subscribes: by slot, a hash of each topic whose stored copy came.
    came: FxHashSet<(u32, u64)>,
    /// By group. Empty if the broker may not notice that a client has gone.
    wills: Vec<Option<Publication>>,
}

impl Promises {
    pub(super) fn new(scenario: &Scenario) -> Self {
        let actions = scenario.steps.iter().map(|step| step.action);
        let mut later = actions.skip_while(|action| !matches!(action, Action::Publish { .. }));
        let groups = scenario.groups.iter().filter(|_| scenario.shows_every_departure());
        Self {
            has_late_subscribers: later
                .any(|action| matches!(action, Action::Connect { .. } | Action::Subscribe { .. })),
            stored: FxHashSet::default(),
            came: FxHashSet::default(),
            wills: groups.map(|group| group.will_as_publication()).collect(),
        }
    }

    pub(super) fn begin_step(&mut self, action: Action) {
        if matches!(action, Action::Connect { .. } | Action::Subscribe { .. }) {
            self.came.clear();
        }
    }
}

impl Recorder {
    /// A second copy of one topic, or one that cannot be due, must not make up for one that is missing.
    pub(super) fn retained_came(
        &mut self,
        who: ClientRef,
        topic: &[u8],
        can_be_due: bool,
        now: Micros,
    ) -> &'static str {
        let Promises { has_late_subscribers, came, .. } = &mut self.promises;
        let is_first = *has_late_subscribers
            && can_be_due
            && (came.len() >= MOST_TOPICS
                || came.insert((who.slot, FxBuildHasher.hash_one(topic))));
        let counters = &mut self.current(who.group).counters;
        counters.retained += 1;
        counters.retained_first += u64::from(is_first);
        self.delta.last_delivery = now;
        "retained"
    }

    pub(super) fn will_came(&mut self, who: ClientRef, now: Micros) -> &'static str {
        self.current(who.group).counters.wills += 1;
        self.delta.last_delivery = now;
        "will"
    }

    /// The broker has taken a message, which it must keep if it is a retained one.
    pub(super) fn stored(&mut self, who: ClientRef, sent: SentMessage) {
        if !self.promises.has_late_subscribers {
            return;
        }
        let (scenario, entry, id) =
            (&self.job.scenario, usize::from(sent.publication), sent.stamp.id);
        let publication = &scenario.groups[who.group].publications[entry];
        if !publication.is_stored() || self.promises.stored.len() >= MOST_TOPICS {
            return;
        }
        let may_be_lost = !scenario.faults.is_empty()
            || scenario.network(who.group).is_some()
            || scenario.groups[who.group].capabilities().transport.is_datagram();
        if publication.qos == Qos::AtMostOnce && may_be_lost {
            return;
        }
        let topic_index = publication.topic_index(id);
        if self.promises.stored.insert((id.stream, topic_index)) {
            for (group, copies) in
                scenario.stored_copies((who.group, entry), who.index, topic_index)
            {
                self.delta.stats(id.step.into(), group).counters.retained_due += copies;
            }
        }
    }

    /// A client has closed its connection with no goodbye.
    pub(crate) fn vanished(&mut self, who: ClientRef, now: Micros) {
        let (scenario, step) = (&self.job.scenario, self.current_step());
        let Some(Some(will)) = self.promises.wills.get(who.group) else { return };
        // Nothing waits for a will at the end of a wait.
        if let Action::Wait { duration } = scenario.steps[step].action
            && now + PROMISE_WAIT > self.timings[step].start + duration
        {
            return;
        }
        let listened_before =
            |group: &&usize| step > 0 && scenario.steps[step - 1].listening.contains(group);
        for &group in scenario.steps[step].listening.iter().filter(listened_before) {
            let receivers = &scenario.groups[group];
            if receivers.protocol == scenario.groups[who.group].protocol {
                let due = will.fan_out(who.index, receivers).clients;
                self.delta.stats(step, group).counters.wills_due += due;
            }
        }
    }
}

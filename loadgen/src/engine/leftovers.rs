//! Works out what a loop's clients have made on the broker, and what they are to remove of it.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;

use rustc_hash::{FxHashMap, FxHashSet};
use throng_model::{Group, Leftovers, Publication, Qos};

use super::EventLoop;
use crate::protocol::session::{Remains, SentMessage, SessionOrigin};
use crate::target::ClientRef;
use crate::transport::Host;

/// Bounds what a loop remembers to about 50 MB.
const MOST_TOPICS: usize = 900_000;

/// The topics that a loop has sent retained messages to.
pub(super) struct RetainedTopics {
    /// By group, whether its retained messages outlast the run. XMPP's go with their nodes.
    are_kept: Vec<bool>,
    /// By group, publication and topic index.
    written: FxHashMap<(u8, u8, u64), Written>,
    has_forgotten: bool,
}

struct Written {
    /// A broker may let only the client that wrote a topic clear it.
    slot: u32,
    /// Those that the broker has not refused.
    messages: u32,
}

/// What one client comes back for.
pub(super) struct Errand {
    pub(super) slot: u32,
    pub(super) leaves_shares: bool,
    pub(super) removes_session: bool,
    /// Whether the broker has a session for it that is to stay.
    pub(super) keeps_session: bool,
    pub(super) topics: Vec<(String, Qos)>,
    pub(super) failures: usize,
}

fn key(who: ClientRef, publication: &Publication, sent: SentMessage) -> (u8, u8, u64) {
    (who.group as u8, sent.publication, publication.topic_index(sent.stamp.id))
}

impl RetainedTopics {
    pub(super) fn new(groups: &[Group]) -> Self {
        let are_kept = groups.iter().map(Group::leaves_retained_messages).collect();
        Self { are_kept, written: FxHashMap::default(), has_forgotten: false }
    }

    pub(super) fn is_kept_for(&self, who: ClientRef) -> bool {
        self.are_kept[who.group]
    }

    pub(super) fn sent(&mut self, who: ClientRef, publication: &Publication, sent: SentMessage) {
        let has_room = self.written.len() < MOST_TOPICS;
        match self.written.entry(key(who, publication, sent)) {
            Entry::Occupied(known) => {
                let written = known.into_mut();
                written.messages = written.messages.saturating_add(1);
            }
            Entry::Vacant(new) if has_room => {
                _ = new.insert(Written { slot: who.slot, messages: 1 })
            }
            Entry::Vacant(_) => self.has_forgotten = true,
        }
    }

    /// A topic that took none of the run's messages still holds what it held before.
    pub(super) fn refused(&mut self, who: ClientRef, publication: &Publication, sent: SentMessage) {
        if publication.retain
            && let Some(written) = self.written.get_mut(&key(who, publication, sent))
        {
            written.messages = written.messages.saturating_sub(1);
        }
    }
}

impl<H: Host> EventLoop<H> {
    /// For a loop that has closed. Gives what is on the broker, and the errands that this calls for.
    pub(super) fn take_stock(&mut self) -> (Leftovers, Vec<Errand>) {
        let (mut left, mut errands) = (Leftovers::default(), Vec::new());
        left.has_forgotten_topics = self.retained.has_forgotten;
        let mut topics = self.take_retained_topics();
        let cleans_up = self.job.scenario.cleans_up();
        for (client, slot) in self.clients.iter().zip(0..) {
            let group = &self.job.scenario.groups[usize::from(client.group)];
            let Remains { session, .. } = client.session.remains();
            let is_member = session.is_some()
                && group.subscriptions.iter().any(|wanted| wanted.share.is_some());
            let is_ours = session == Some(SessionOrigin::Made);
            let topics = topics.remove(&slot).unwrap_or_default();
            left.share_members += u64::from(is_member);
            left.sessions += u64::from(is_ours);
            left.retained_topics += topics.len() as u64;
            let errand = Errand {
                slot,
                leaves_shares: is_member,
                removes_session: is_ours && cleans_up,
                keeps_session: session.is_some() && !(is_ours && cleans_up),
                topics: if cleans_up { topics } else { Vec::new() },
                failures: 0,
            };
            if errand.leaves_shares || errand.removes_session || !errand.topics.is_empty() {
                errands.push(errand);
            }
        }
        (left, errands)
    }

    /// By slot, each topic once.
    fn take_retained_topics(&mut self) -> BTreeMap<u32, Vec<(String, Qos)>> {
        let written = std::mem::take(&mut self.retained.written);
        let groups = &self.job.scenario.groups;
        let published = written.into_iter().filter_map(|((group, entry, index), written)| {
            let sent = &groups[usize::from(group)].publications[usize::from(entry)];
            (written.messages > 0)
                .then(|| (written.slot, sent.topic.template.render(index), sent.qos))
        });
        let wills = self.clients.iter().zip(0..).filter_map(|(client, slot)| {
            let will = groups[usize::from(client.group)].mqtt.will.as_ref()?;
            let is_stored = will.retain && will.payload.as_deref() != Some("");
            (is_stored && client.session.remains().will)
                .then(|| (slot, will.topic.template.render(self.client_ref(slot).index), will.qos))
        });
        let (mut seen, mut by_slot) = (FxHashSet::default(), BTreeMap::<u32, Vec<_>>::new());
        for (slot, topic, qos) in published.chain(wills) {
            if seen.insert(topic.clone()) {
                by_slot.entry(slot).or_default().push((topic, qos));
            }
        }
        by_slot
    }
}

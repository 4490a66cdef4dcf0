//! What a broker promises beside a message's arrival: its QoS, stored copies, and wills.

use std::sync::Arc;

use super::deliveries::SubscriptionMatch;
use super::faults::FaultKind;
use super::{Action, Group, Scenario, Subscription, wiring};
use crate::address::topic::Topic;
use crate::base::protocol::capabilities::LastValue;
use crate::workload::payload::{Content, Payload};
use crate::workload::publication::{ArrivalModel, Fleet, Publication};
use crate::workload::qos::Qos;

impl Publication {
    /// The lowest QoS at which one of a client's matching subscriptions is due a message.
    #[doc(hidden)]
    pub fn least_qos(&self, receivers: &Group, matched: SubscriptionMatch) -> Qos {
        let subscriptions = receivers.subscriptions.iter().enumerate();
        let matching =
            subscriptions.filter(|(position, _)| matched.subscriptions >> position & 1 == 1);
        matching.fold(self.qos, |least, (_, subscription)| least.min(subscription.qos))
    }

    /// Whether its latest message is sure to be kept. An empty one removes what was there.
    #[doc(hidden)]
    pub fn is_stored(&self) -> bool {
        self.retain && self.expiry_seconds.is_none() && *self.payload.sizes().start() > 0
    }

    /// How many clients can send to a topic.
    #[doc(hidden)]
    pub fn senders_to(&self, topic: &str) -> u64 {
        let holders = self.topic.template.holders(topic, self.topic_indices());
        if self.has_topic_range() && holders > 0 { self.fleet.clients } else { holders }
    }
}

impl Group {
    /// The subscriptions of client `index` that a topic matches, if any does.
    #[doc(hidden)]
    pub fn matching(&self, index: u64, topic: &str) -> Option<SubscriptionMatch> {
        let topic = Topic::parse(&topic.replace('{', "{{").replace('}', "}}")).ok()?;
        let matches =
            |it: &Subscription| it.expected_topics().of_client(index).against(&topic).is_some();
        let bits = self.subscriptions.iter().enumerate().filter(|(_, it)| matches(it));
        let subscriptions = bits.fold(0, |all, (position, _)| all | 1 << position);
        (subscriptions > 0)
            .then(|| SubscriptionMatch { subscriptions, ..SubscriptionMatch::default() })
    }

    /// Its will, in a form whose receivers can be counted.
    #[doc(hidden)]
    pub fn will_as_publication(&self) -> Option<Publication> {
        let will = self.mqtt.will.as_ref()?;
        Some(Publication {
            topic: will.topic.clone(),
            topics: None,
            qos: will.qos,
            pace: ArrivalModel::Window(1),
            count: Some(1),
            payload: Payload::new(Content::Bytes(Arc::default())),
            retain: will.retain,
            expiry_seconds: None,
            user_properties: Vec::new(),
            fleet: Fleet { clients: self.count, ..Fleet::default() },
        })
    }
}

impl Scenario {
    /// For each group, the stored copies that client `index` accounts for by a message with this
    /// topic index. Of all that write one topic only the first does, so no copy counts twice.
    #[doc(hidden)]
    pub fn stored_copies(
        &self,
        (senders, entry): (usize, usize),
        index: u64,
        topic_index: u64,
    ) -> Vec<(usize, u64)> {
        let publication = &self.groups[senders].publications[entry];
        let topic = publication.topic.template.render(topic_index);
        let has_precedence = |(place, other): (wiring::Place, &Publication)| {
            let comes_first = place < (senders, entry) || !other.is_stored();
            other.retain && comes_first && other.senders_to(&topic) > 0
        };
        let may_replace = |group: &Group| {
            let will = group.mqtt.will.as_ref().filter(|will| will.retain);
            will.is_some_and(|will| will.topic.template.holders(&topic, group.count) > 0)
        };
        let is_first = publication.senders_of(topic_index..topic_index + 1).start == index
            && publication.topic.template.holders(&topic, topic_index) == 0
            && !wiring::publications(&self.groups).any(has_precedence)
            && !self.groups.iter().any(may_replace);
        let copies = |(position, group): (usize, &Group)| {
            let keeps = group.protocol == self.groups[senders].protocol
                && group.capabilities().last_value != LastValue::Never;
            let fan_out = (is_first && keeps).then(|| publication.fan_out(topic_index, group))?;
            (fan_out.clients > 0 && !fan_out.shared).then_some((position, fan_out.clients))
        };
        self.groups.iter().enumerate().filter_map(copies).collect()
    }

    /// Whether a step gives a group subscriptions that are new to the broker.
    pub(crate) fn subscribes_anew(&self, step: usize, group: usize) -> bool {
        let Some(planned) = self.steps.get(step) else { return false };
        let resumes = self.groups[group].mqtt.is_persistent()
            && self.steps[..step].iter().any(|earlier| earlier.listening.contains(&group));
        let subscribes = match planned.action {
            Action::Connect { .. } => !resumes,
            // A client that churn has taken away may never get to it.
            Action::Subscribe { .. } => self.groups[group].churn.is_none(),
            _ => false,
        };
        subscribes && planned.groups.contains(&group)
    }

    /// Whether the broker is sure to see at once that a client has gone.
    #[doc(hidden)]
    pub fn shows_every_departure(&self) -> bool {
        let only_drops =
            self.faults.iter().all(|fault| matches!(fault.kind, FaultKind::DropClients { .. }));
        only_drops && !self.spec.shapes_links()
    }
}

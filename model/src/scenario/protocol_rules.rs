//! What only one protocol has: its own settings, and the limits of its wire format.
//!
//! Each match names every protocol, so that the compiler asks what a new one needs.

use super::{Group, MqttVersion, Scenario};
use crate::address::template::Template;
use crate::base::problem::Problems;
use crate::base::protocol::Protocol;
use crate::base::units::{Micros, SECOND, format_count};
use crate::spec::{GroupSpec, Mechanism};
use crate::workload::publication::{ArrivalModel, Publication};
use crate::workload::qos::Qos;

/// AMQP's routing key, and a segment of a CoAP path.
const LONGEST_NAME: usize = 255;
/// With a block of 1 KiB, that fills a datagram that needs no fragments on Ethernet.
const LONGEST_COAP_PATH: usize = 384;
const MOST_COAP_BLOCKS: usize = 1 << 20;
/// A port has 65,536 message ids, and a server may remember each for 247 s. Some are kept spare.
const COAP_MESSAGES_PER_SECOND: f64 = 255.0;
/// One client creates them all before the run.
const MOST_XMPP_NODES: u64 = 1_000_000;

pub(super) struct Rule {
    pub(super) is_broken: bool,
    pub(super) field: &'static str,
    /// Follows the protocol's name in the refusal.
    pub(super) lack: &'static str,
}

/// A group's settings for acknowledgements, under the protocol that it speaks.
pub(super) struct Acknowledgements {
    timeout: Micros,
    /// How long a client takes to acknowledge a delivery, if the protocol lets it be slow.
    pub(super) delay: Option<Micros>,
    /// The most deliveries that a client takes before it has acknowledged one.
    window: Option<u16>,
}

impl Group {
    pub(super) fn acknowledgements(&self) -> Acknowledgements {
        let (mqtt, options) = (&self.mqtt, &self.options);
        let (timeout, delay, window) = match self.protocol {
            Protocol::Mqtt => (mqtt.ack_timeout, Some(mqtt.ack_delay), mqtt.receive_maximum),
            Protocol::Amqp => {
                (options.amqp.ack_timeout, Some(options.amqp.ack_delay), options.amqp.prefetch)
            }
            Protocol::Coap => (options.coap.longest_wait(), None, None),
            Protocol::Xmpp => (options.xmpp.ack_timeout, None, None),
            Protocol::Zmq => (30 * SECOND, None, None),
        };
        Acknowledgements { timeout, delay, window }
    }

    /// Whether the broker is to wait for its acknowledgements, as for a slow consumer's.
    pub fn paces_deliveries(&self) -> bool {
        let Acknowledgements { delay, window, .. } = self.acknowledgements();
        delay > Some(0) || window.is_some()
    }

    /// Whether what it publishes with `retain` stays on the broker until a client clears it.
    pub fn leaves_retained_messages(&self) -> bool {
        match self.protocol {
            Protocol::Mqtt => true,
            Protocol::Amqp | Protocol::Coap | Protocol::Xmpp | Protocol::Zmq => false,
        }
    }

    /// The longest that a client waits for the answer to a request.
    pub fn answer_timeout(&self) -> Micros {
        self.acknowledgements().timeout
    }
}

/// Whether a group has the section that bears a protocol's name.
pub(crate) fn has_settings(spec: &GroupSpec, protocol: Protocol) -> bool {
    match protocol {
        Protocol::Mqtt => spec.mqtt.is_some(),
        Protocol::Amqp => spec.amqp.is_some(),
        Protocol::Coap => spec.coap.is_some(),
        Protocol::Xmpp => spec.xmpp.is_some(),
        Protocol::Zmq => spec.zmq.is_some(),
    }
}

/// Whether the server has a way to say that it refuses one of these messages.
pub(super) fn shows_refusal(group: &Group, sent: &Publication) -> bool {
    let is_answered = sent.qos != Qos::AtMostOnce;
    match group.protocol {
        Protocol::Mqtt => is_answered && group.mqtt.version == MqttVersion::V5,
        Protocol::Amqp => is_answered,
        Protocol::Coap | Protocol::Xmpp => true,
        Protocol::Zmq => false,
    }
}

/// Why a protocol cannot carry a topic or a filter, if it cannot.
pub(super) fn for_topic(protocol: Protocol, topic: &str) -> Option<&'static str> {
    let levels = || topic.split('/');
    match protocol {
        Protocol::Mqtt | Protocol::Zmq => None,
        Protocol::Amqp if topic.contains(['.', '*']) => {
            Some("would read `.` as a new level and `*` as a wildcard; use another character")
        }
        Protocol::Amqp => {
            (topic.len() > LONGEST_NAME).then_some("takes 255 bytes as a routing key; shorten it")
        }
        Protocol::Coap if levels().any(|level| matches!(level, "" | "." | "..")) => {
            Some("has no empty, `.` or `..` segments in a path; rename that level")
        }
        Protocol::Coap => (topic.len() > LONGEST_COAP_PATH
            || levels().any(|level| level.len() > LONGEST_NAME))
        .then_some("takes 255 bytes for a level, and 384 for the path; shorten it"),
        Protocol::Xmpp => (topic.contains(['\u{FFFE}', '\u{FFFF}']))
            .then_some("cannot carry U+FFFE or U+FFFF in XML; remove it"),
    }
}

pub(super) fn for_publication(group: &Group, sent: &Publication) -> Vec<Rule> {
    let (coap, sizes) = (group.options.coap, sent.payload.sizes());
    match group.protocol {
        Protocol::Mqtt | Protocol::Xmpp | Protocol::Zmq => Vec::new(),
        Protocol::Amqp => vec![Rule {
            is_broken: sent.user_properties.iter().any(|(name, _)| name.len() > LONGEST_NAME),
            field: "userProperties",
            lack: "takes 255 bytes for a name; shorten it",
        }],
        Protocol::Coap => vec![
            Rule {
                is_broken: matches!(sent.pace, ArrivalModel::Window(size) if size > coap.nstart),
                field: "window",
                lack: "has at most coap.nstart messages unanswered; raise that, or lower this",
            },
            Rule {
                is_broken: *sizes.start() == 0,
                field: "payload",
                lack: "cannot tell an empty update from a new resource; send at least 1 byte",
            },
            Rule {
                is_broken: *sizes.end() > MOST_COAP_BLOCKS * usize::from(coap.block_size),
                field: "payload",
                lack: "cannot number that many blocks; lower the size, or raise coap.blockSize",
            },
        ],
    }
}

pub(super) fn for_login(group: &Group, has_name: bool) -> Vec<Rule> {
    let of_mechanism = |mechanism| {
        let (is_broken, lack) = match mechanism {
            Mechanism::Anonymous => (has_name, "would leave the credentials unused; remove one"),
            _ => (!has_name, "needs a user name and a password for it; add `credentials`"),
        };
        Rule { is_broken, field: "xmpp.mechanism", lack }
    };
    match group.protocol {
        Protocol::Mqtt | Protocol::Amqp | Protocol::Coap | Protocol::Zmq => Vec::new(),
        Protocol::Xmpp => group.options.xmpp.mechanism.map(of_mechanism).into_iter().collect(),
    }
}

/// A sentence on what is legal in a group's protocol, and may spoil the run.
pub(crate) fn warning(group: &Group) -> Option<String> {
    match group.protocol {
        Protocol::Mqtt | Protocol::Amqp | Protocol::Xmpp | Protocol::Zmq => None,
        Protocol::Coap => too_few_message_ids(group),
    }
}

/// A client that observes nothing takes a new port when its ids run short.
fn too_few_message_ids(group: &Group) -> Option<String> {
    let per_second = |sent: &Publication| {
        let ArrivalModel::Timed(schedule) = &sent.pace else { return 0.0 };
        let blocks = sent.payload.sizes().end().div_ceil(group.options.coap.block_size.into());
        blocks as f64 * SECOND as f64 / schedule.mean_gap(group.count)
    };
    let rate: f64 = group.publications.iter().map(per_second).sum();
    (rate > COAP_MESSAGES_PER_SECOND && !group.subscriptions.is_empty()).then(|| {
        format!(
            "Each client of group `{}` can send over {COAP_MESSAGES_PER_SECOND} CoAP datagrams a second, and cannot leave its port while it observes, so it stops after 65,000 for want of message ids; use more clients, or publish and subscribe in separate groups.",
            group.name
        )
    })
}

/// Groups that have one template share its nodes.
pub(super) fn check_xmpp_nodes(scenario: &Scenario, problems: &mut Problems) {
    let mut topics: Vec<(&Template, u64)> = Vec::new();
    for (template, count, _) in scenario.xmpp_topics() {
        match topics.iter_mut().find(|(known, _)| *known == template) {
            Some((_, most)) => *most = count.max(*most),
            None => topics.push((template, count)),
        }
    }
    if topics.iter().map(|(_, count)| count).sum::<u64>() > MOST_XMPP_NODES {
        let limit = format_count(MOST_XMPP_NODES);
        let message = format!("XMPP needs a node for each topic; use at most {limit} topics");
        problems.add("spec.groups", message);
    }
}

impl Scenario {
    /// The topics that need an XMPP node: a template, how many indices it has, and whether its
    /// messages are retained.
    pub fn xmpp_topics(&self) -> impl Iterator<Item = (&Template, u64, bool)> {
        let groups = || self.groups_speaking(Protocol::Xmpp).map(|(_, group)| group);
        let published = groups()
            .flat_map(|group| &group.publications)
            .map(|sent| (&sent.topic.template, sent.topic_indices(), sent.retain));
        let subscribed = groups().flat_map(|group| {
            group.subscriptions.iter().map(|wanted| (&wanted.filter.template, group.count, false))
        });
        published.chain(subscribed).map(|(template, indices, retained)| {
            (template, template.distinct_within(indices), retained)
        })
    }
}

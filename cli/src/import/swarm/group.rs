//! What the scripts of all stages say about the clients of one group.

use serde_json::{Map, Value, json};
use throng_model::units::{Micros, SECOND, format_duration};

use super::definitions::Definitions;
use super::pattern::Pattern;
use super::publish::{self, Stream};
use super::values::{at_least_one, duration, ids, read_duration, user_properties};
use crate::import::tree::{Node, Read};

/// The longest duration that a spec takes.
const YEAR: Micros = 365 * 86_400 * SECOND;

pub(super) struct Group<'a> {
    pub(super) node: &'a Node,
    pub(super) name: &'a str,
    pub(super) count: u64,
    pub(super) is_mqtt5: bool,
    pub(super) brokers: Vec<&'a str>,
    client_id: Option<String>,
    /// `mqtt` and `reconnect`, as its first <connect> has them.
    connection: Option<Value>,
    ack_delay: Option<Micros>,
    subscriptions: Vec<(String, u64)>,
    /// The streams of each time that it publishes.
    rounds: Vec<Vec<Stream<'a>>>,
}

impl<'a> Group<'a> {
    pub(super) fn new(node: &'a Node) -> Read<Self> {
        let count = node.optional("count", at_least_one)?.unwrap_or(1);
        let client_id = Pattern::read(node, "clientIdPattern")?.map(|pattern| {
            let template = pattern.template('i', count, false, 0);
            if pattern.is_constant() && count > 1 {
                pattern.warn("has no [0-9] to count with, so each client's number is added");
                return template + "-{i}";
            }
            template
        });
        let versions = [("5", true), ("3", false), ("3.1.1", false)];
        Ok(Self {
            node,
            name: node.need("id")?.text()?,
            count,
            is_mqtt5: node.optional("mqttVersion", |node| node.choice(&versions))?.unwrap_or(true),
            brokers: Vec::new(),
            client_id,
            connection: None,
            ack_delay: None,
            subscriptions: Vec::new(),
            rounds: Vec::new(),
        })
    }

    pub(super) fn connects(&self) -> bool {
        self.connection.is_some()
    }

    pub(super) fn subscribes(&self) -> bool {
        !self.subscriptions.is_empty()
    }

    /// Takes the settings of a <connect>, and says whether it resumes a session.
    pub(super) fn connect(&mut self, connect: &'a Node, known: &Definitions<'a>) -> Read<bool> {
        let brokers: Vec<&str> = match connect.get("broker")? {
            Some(list) => ids(list)?
                .map(|id| known.brokers.find(id, list).map(|_| id))
                .collect::<Read<_>>()?,
            None => known.brokers.ids().collect(),
        };
        self.brokers.extend(brokers);
        self.brokers.sort_unstable();
        self.brokers.dedup();
        for login in
            ["username", "password", "securityProvider"].map(|name| connect.all(name)).concat()
        {
            if login.name != "securityProvider" || login.text()? != "standard" {
                login.leave_out("give the group `credentials`, or the target `tls`");
            }
        }
        let clean_start = connect.optional("cleanStart", Node::flag)?;
        let mut mqtt = json!({
            "version": if self.is_mqtt5 { "5" } else { "3.1.1" },
            "keepAlive": connect.optional("keepAlive", duration)?.map(format_duration),
            "cleanStart": clean_start,
            "will": connect.optional("will", |will| self.will(will, known))?,
        });
        if self.is_mqtt5 {
            // Swarm's default is 0s even without a clean start, where ours is an hour.
            let default = (clean_start == Some(false)).then_some(0);
            let expiry = connect.optional("sessionExpiry", session_expiry)?.or(default);
            mqtt["sessionExpiry"] = json!(expiry.map(format_duration));
            mqtt["userProperties"] = user_properties(connect)?;
        }
        let reconnects = connect.optional("autoReconnect", Node::flag)? == Some(true);
        let connection = json!({"mqtt": mqtt, "reconnect": reconnects.then(Map::new)});
        if *self.connection.get_or_insert_with(|| connection.clone()) != connection {
            connect.warn(
                "takes the settings of the group's first <connect>, and resumes the session if \
                 that one outlasts its connection",
            );
        }
        Ok(clean_start == Some(false))
    }

    fn will(&self, will: &Node, known: &Definitions<'a>) -> Read<Value> {
        Ok(json!({
            "topic": known.topics.of(will)?.one_each(self.count),
            "qos": will.optional("qos", Node::qos)?,
            "retain": will.optional("retain", Node::flag)?,
            "payload": publish::static_message(will)?,
        }))
    }

    pub(super) fn subscribe(&mut self, subscribe: &Node, known: &Definitions<'a>) -> Read<()> {
        let qos = subscribe.optional("qos", Node::qos)?.unwrap_or(2);
        for filter in known.topics.filters(subscribe.need("to")?, self.count)? {
            match self.subscriptions.iter().find(|(earlier, _)| *earlier == filter) {
                Some(&(_, earlier)) if earlier == qos => {}
                Some(_) => subscribe.warn("keeps the QoS of the first subscription to its filter"),
                None => self.subscriptions.push((filter, qos)),
            }
        }
        let delay = subscribe.optional("ackDelay", duration)?.unwrap_or(0);
        if *self.ack_delay.get_or_insert(delay) != delay {
            subscribe.warn("takes the ackDelay of the group's first <subscribe>");
        }
        Ok(())
    }

    pub(super) fn unsubscribe(&self, unsubscribe: &Node, known: &Definitions<'a>) -> Read<()> {
        let ended = known.topics.filters(unsubscribe.need("from")?, self.count)?;
        if self.subscriptions.iter().any(|(filter, _)| !ended.contains(filter)) {
            unsubscribe.warn("ends all of the group's subscriptions, and not only these");
        }
        Ok(())
    }

    pub(super) fn publish(&mut self, streams: Vec<Stream<'a>>) {
        self.rounds.push(streams);
    }

    /// Whether every publish phase can be the same, as in a LoadTest it must.
    pub(super) fn always_publishes_alike(&self) -> bool {
        self.rounds.iter().all(|round| Some(round) == self.rounds.first())
    }

    pub(super) fn spec(&self, has_subscribers: bool) -> Value {
        let rounds = if self.always_publishes_alike() { 1 } else { self.rounds.len() };
        let streams = self.rounds.iter().take(rounds).flatten();
        let subscriptions = self.subscriptions.iter();
        let mut spec = self.connection.clone().unwrap_or_default();
        spec["name"] = json!(self.name);
        spec["count"] = json!(self.count);
        spec["clientId"] = json!(self.client_id);
        spec["mqtt"]["ackDelay"] = json!(self.ack_delay.filter(|&it| it > 0).map(format_duration));
        spec["publish"] = streams.map(|stream| stream.spec(has_subscribers)).collect();
        spec["subscribe"] =
            subscriptions.map(|(topic, qos)| json!({"topic": topic, "qos": qos})).collect();
        spec
    }
}

/// MQTT's "never" is written as 4294967295s.
fn session_expiry(node: &Node) -> Read<Micros> {
    let text = node.text()?;
    let seconds = text.strip_suffix('s').and_then(|seconds| seconds.parse::<u64>().ok());
    if seconds.is_some() && read_duration(text).is_none() {
        node.warn("shortened to 365d, the longest that a LoadTest takes");
        return Ok(YEAR);
    }
    duration(node)
}

//! What the scripts of all stages say about the clients of one group.

use serde_json::{Map, Value, json};
use throng_model::units::{Micros, SECOND, format_duration};

use super::definitions::Definitions;
use super::pattern::Pattern;
use super::publish::{self, Stream};
use super::values::{at_least_one, duration, ids, read_duration, since_mqtt_5, user_properties};
use crate::import::draft::{MAX_TOPICS, literal};
use crate::import::origins::Origins;
use crate::import::tree::{Node, Read, clipped};

/// The longest duration that a spec takes.
const YEAR: Micros = 365 * 86_400 * SECOND;

pub(super) struct Group<'a> {
    pub(super) node: &'a Node,
    pub(super) name: &'a str,
    pub(super) count: u64,
    pub(super) is_mqtt5: bool,
    pub(super) brokers: Vec<&'a str>,
    /// Each <connect>, with the number of brokers that it names.
    pub(super) connects: Vec<(&'a Node, usize)>,
    pub(super) client_id: Option<String>,
    /// `mqtt` and `reconnect`, as its first <connect> has them.
    connection: Option<Value>,
    ack_delay: Option<Micros>,
    subscriptions: Vec<Subscription<'a>>,
    /// Those of its settings.
    origins: Origins<'a>,
    /// The streams of each time that it publishes.
    rounds: Vec<Vec<Stream<'a>>>,
}

struct Subscription<'a> {
    filter: String,
    qos: u64,
    /// The first <subscribe> that has it.
    command: &'a Node,
    /// Where the filter is written.
    definition: &'a Node,
}

/// A bit for each of a group's subscriptions.
pub(super) type Filters = u16;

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
        let mut origins = Origins::default();
        origins.add_with(
            "",
            node,
            &[("name", "id"), ("count", "count"), ("clientId", "clientIdPattern")],
        );
        Ok(Self {
            node,
            name: node.need("id")?.text()?,
            count,
            is_mqtt5: is_mqtt5(node)?,
            brokers: Vec::new(),
            connects: Vec::new(),
            origins,
            client_id,
            connection: None,
            ack_delay: None,
            subscriptions: Vec::new(),
            rounds: Vec::new(),
        })
    }

    pub(super) fn prefix_ids(&mut self) {
        let prefix = literal(self.name) + "-";
        let own = self.client_id.take().unwrap_or_else(|| format!("{prefix}{{i}}"));
        self.client_id = Some(prefix + &own);
        self.node.all("clientIdPattern").first().unwrap_or(&self.node).warn(format!(
            "another group has the same client ids, which a LoadTest does not allow, so these get \
             the prefix `{}-`; they no longer take over that group's connections or sessions",
            clipped(self.name)
        ));
    }

    pub(super) fn connects(&self) -> bool {
        self.connection.is_some()
    }

    pub(super) fn subscribes(&self) -> bool {
        !self.subscriptions.is_empty()
    }

    /// Takes the settings of a <connect>, and says whether it resumes a session.
    pub(super) fn connect(&mut self, connect: &'a Node, known: &Definitions<'a>) -> Read<bool> {
        let mut brokers: Vec<&str> = match connect.get("broker")? {
            Some(list) => ids(list)?
                .map(|id| known.brokers.find(id, list).map(|_| id))
                .collect::<Read<_>>()?,
            None => known.brokers.ids().collect(),
        };
        brokers.sort_unstable();
        brokers.dedup();
        self.connects.push((connect, brokers.len()));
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
        let mut outlasts = false;
        if self.is_mqtt5 {
            // Swarm's default is 0s even without a clean start, where ours is an hour.
            let default = (clean_start == Some(false)).then_some(0);
            let expiry = connect.optional("sessionExpiry", session_expiry)?.or(default);
            mqtt["sessionExpiry"] = json!(expiry.map(format_duration));
            mqtt["userProperties"] = user_properties(connect)?;
            mqtt["receiveMaximum"] = json!(connect.optional("receiveMaximum", receive_maximum)?);
            outlasts = expiry > Some(0);
        } else {
            since_mqtt_5(connect, &["sessionExpiry", "userProperties", "receiveMaximum"]);
        }
        if self.connection.is_none() {
            let fields =
                ["keepAlive", "sessionExpiry", "userProperties", "will"].map(|it| (it, it));
            self.origins.add_with(".mqtt", connect, &fields);
        } else if outlasts && clean_start != Some(false) {
            connect.warn("resumes the session that outlasts the last connection: only a group's first start is clean");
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
            "topic": known.topics.published_by(will)?.one_each(self.count),
            "qos": will.optional("qos", Node::qos)?,
            "retain": will.optional("retain", Node::flag)?,
            "payload": publish::static_message(will)?,
        }))
    }

    /// Gives the subscriptions that it makes.
    pub(super) fn subscribe(
        &mut self,
        subscribe: &'a Node,
        known: &Definitions<'a>,
    ) -> Read<Filters> {
        let qos = subscribe.optional("qos", Node::qos)?.unwrap_or(2);
        let mut made = 0;
        for (filter, definition) in
            known.topics.filters(references(subscribe, "to")?, self.count)?
        {
            let earlier = self.subscriptions.iter().position(|earlier| earlier.filter == filter);
            let position = earlier.unwrap_or(self.subscriptions.len());
            match self.subscriptions.get(position) {
                Some(earlier) if earlier.qos == qos => {}
                Some(_) => subscribe.warn("keeps the QoS of the first subscription to its filter"),
                None if position == MAX_TOPICS => {
                    return Err(subscribe.error(format!(
                        "gives each client over {MAX_TOPICS} filters, the most that a LoadTest takes; use a <wildCard>, or more groups"
                    )));
                }
                None => self.subscriptions.push(Subscription {
                    filter,
                    qos,
                    command: subscribe,
                    definition,
                }),
            }
            made |= 1 << position;
        }
        let delay = subscribe.optional("ackDelay", duration)?.unwrap_or(0);
        if *self.ack_delay.get_or_insert(delay) != delay {
            subscribe.warn("takes the ackDelay of the group's first <subscribe>");
        }
        Ok(made)
    }

    /// The <subscribe> of each subscription that is not among these.
    pub(super) fn subscribed_beyond(&self, filters: Filters) -> impl Iterator<Item = &'a Node> {
        let others = self
            .subscriptions
            .iter()
            .enumerate()
            .filter(move |(position, _)| filters >> position & 1 == 0);
        others.map(|(_, subscription)| subscription.command)
    }

    pub(super) fn unsubscribe(&self, unsubscribe: &Node, known: &Definitions<'a>) -> Read<()> {
        let ended = known.topics.filters(references(unsubscribe, "from")?, self.count)?;
        if self
            .subscriptions
            .iter()
            .any(|own| ended.iter().all(|(filter, _)| *filter != own.filter))
        {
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

    fn streams(&self) -> impl Iterator<Item = &Stream<'a>> {
        let rounds = if self.always_publishes_alike() { 1 } else { self.rounds.len() };
        self.rounds.iter().take(rounds).flatten()
    }

    pub(super) fn origins(&self) -> Origins<'a> {
        let mut origins = self.origins.clone();
        for (entry, stream) in self.streams().enumerate() {
            origins.nest(&format!(".publish[{entry}]"), &stream.origins);
        }
        for (entry, subscription) in self.subscriptions.iter().enumerate() {
            origins.add(format!(".subscribe[{entry}]"), subscription.command);
            origins.add(format!(".subscribe[{entry}].topic"), subscription.definition);
        }
        origins
    }

    pub(super) fn spec(&self, has_subscribers: bool) -> Read<Value> {
        if let Some(stream) = self.streams().nth(MAX_TOPICS) {
            return Err(stream.node.error(format!(
                "is one more than the {MAX_TOPICS} streams that a group can have in a LoadTest; move it to another group"
            )));
        }
        let subscriptions = self.subscriptions.iter();
        let mut spec = self.connection.clone().unwrap_or_default();
        spec["name"] = json!(self.name);
        spec["count"] = json!(self.count);
        spec["clientId"] = json!(self.client_id);
        spec["mqtt"]["ackDelay"] = json!(self.ack_delay.filter(|&it| it > 0).map(format_duration));
        spec["publish"] = self.streams().map(|stream| stream.spec(has_subscribers)).collect();
        spec["subscribe"] =
            subscriptions.map(|it| json!({"topic": it.filter, "qos": it.qos})).collect();
        Ok(spec)
    }
}

/// The older dialect has `<mqtt><version>`.
fn is_mqtt5(group: &Node) -> Read<bool> {
    let older = group.optional("mqtt", |mqtt| mqtt.get("version"))?.flatten();
    let versions = [("5", true), ("5.0", true), ("3", false), ("3.1.1", false)];
    match (group.get("mqttVersion")?, older) {
        (Some(_), Some(second)) => Err(second.error("is given as <mqttVersion> too; keep one")),
        (newer, older) => newer.or(older).map_or(Ok(true), |version| version.choice(&versions)),
    }
}

/// The attribute with the ids of a command's subscriptions, which the older dialect names otherwise.
fn references<'a>(command: &'a Node, name: &str) -> Read<&'a Node> {
    match (command.get(name)?, command.get("subscription")?) {
        (Some(_), Some(second)) => Err(second.error(format!("is given as `{name}` too; keep one"))),
        (newer, older) => newer.or(older).map_or_else(|| command.need(name), Ok),
    }
}

fn receive_maximum(node: &Node) -> Read<u16> {
    node.parse("a whole number from 1 to 65535", |text| text.parse().ok().filter(|&most| most > 0))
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

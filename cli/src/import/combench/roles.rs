//! What the clients of a role publish and subscribe to.

use serde_json::{Value, json};
use throng_model::units::{MILLISECOND, format_duration};

use super::clients::{Clients, Protocol};
use super::values::{entries, time};
use crate::import::draft::{MAX_TOPICS, literal, refuse_wildcards};
use crate::import::origins::Origins;
use crate::import::tree::{Node, Read};

/// ComBench begins each message with a UUID, and pads that to `payload_size`.
const ID_SIZE: u64 = 36;
/// Ten connections' worth. It also bounds the work of matching topics.
const MAX_ENTRIES: usize = 10 * MAX_TOPICS;

/// What one connection does.
pub(super) struct Traffic<'a> {
    pub(super) publish: Vec<Entry<'a>>,
    pub(super) subscribe: Vec<Entry<'a>>,
}

/// A stream or a subscription.
pub(super) struct Entry<'a> {
    pub(super) fields: Value,
    pub(super) origins: Origins<'a>,
}

pub(super) fn check_size(role: &Node) -> Read<()> {
    if ["subscriptions", "publishings"].iter().any(|list| entries(role, list).len() > MAX_ENTRIES) {
        let message =
            format!("has over {MAX_ENTRIES} subscriptions or publishings; split the role");
        return Err(role.error(message));
    }
    Ok(())
}

/// A role too large for one group is split over several. Each reaction stays with its subscription,
/// so the same messages are sent and delivered.
pub(super) fn traffic<'a>(
    clients: &Clients<'a>,
    fleet: &[Clients<'_>],
    protocol: Protocol,
) -> Read<Vec<Traffic<'a>>> {
    let mut streams = publications(clients, fleet, protocol)?;
    let subscriptions = subscriptions(clients, fleet, protocol)?;
    if streams.len().max(subscriptions.len()) <= MAX_TOPICS {
        return Ok(vec![Traffic { publish: streams, subscribe: subscriptions }]);
    }
    let mut bundles = Vec::new();
    for subscription in subscriptions {
        let answers = |stream: &mut Entry<'_>| {
            stream.fields.pointer("/reactTo/topic") == subscription.fields.get("topic")
        };
        let publish = streams.extract_if(.., answers).collect();
        bundles.push(Traffic { publish, subscribe: vec![subscription] });
    }
    bundles.extend(
        streams.into_iter().map(|stream| Traffic { publish: vec![stream], subscribe: Vec::new() }),
    );
    let mut parts: Vec<Traffic<'_>> = Vec::new();
    for bundle in bundles {
        let has_room = |part: &&mut Traffic<'_>| {
            part.publish.len() + bundle.publish.len() <= MAX_TOPICS
                && part.subscribe.len() + bundle.subscribe.len() <= MAX_TOPICS
        };
        match parts.iter_mut().find(has_room) {
            Some(part) => {
                part.publish.extend(bundle.publish);
                part.subscribe.extend(bundle.subscribe);
            }
            None => parts.push(bundle),
        }
    }
    clients.role.warn(format!(
        "each client becomes {} with the same traffic in all and a link each: a group has at most {MAX_TOPICS} \
         streams and {MAX_TOPICS} subscriptions",
        parts.len()
    ));
    Ok(parts)
}

fn subscriptions<'a>(
    clients: &Clients<'a>,
    fleet: &[Clients<'_>],
    protocol: Protocol,
) -> Read<Vec<Entry<'a>>> {
    let mut subscriptions: Vec<Entry<'a>> = Vec::new();
    for node in entries(clients.role, "subscriptions") {
        let topic = filter(node.need("topic")?, fleet, protocol)?;
        let (fields, mut origins) =
            (json!({"topic": topic, "qos": clients.qos}), Origins::default());
        origins.add_with("", node, &[("topic", "topic")]);
        if subscriptions.iter().any(|earlier| earlier.fields == fields) {
            node.leave_out("it repeats an earlier subscription");
        } else {
            subscriptions.push(Entry { fields, origins });
        }
    }
    Ok(subscriptions)
}

fn subscribes_to(role: &Node, name: &str) -> bool {
    let is_it = |entry: &&Node| entry.all("topic").iter().any(|it| it.verbatim() == Ok(name));
    entries(role, "subscriptions").iter().any(is_it)
}

/// Over AMQP, ComBench gives each topic one queue, for which its subscribers compete.
fn filter(topic: &Node, fleet: &[Clients<'_>], protocol: Protocol) -> Read<String> {
    let name = topic.verbatim()?;
    if protocol != Protocol::Amqp {
        return Ok(literal(name));
    }
    let hears = |clients: &&Clients<'_>| subscribes_to(clients.role, name);
    if name.contains(['#', '+']) {
        topic.warn("is a wildcard here, where ComBench takes it as the name of one queue");
    }
    let name = routing_key(topic)?;
    Ok(match fleet.iter().filter(hears).collect::<Vec<_>>()[..] {
        [Clients { amount: 2.., .. }] => format!("$share/combench/{name}"),
        [_, _, ..] => {
            topic.warn(
                "every subscriber gets each message, where ComBench's compete for it: a share \
                 cannot span groups",
            );
            name
        }
        _ => name,
    })
}

/// A queue's name may hold what a topic over AMQP may not.
fn routing_key(topic: &Node) -> Read<String> {
    let name = topic.verbatim()?;
    if name.contains('.') {
        topic.warn("each `.` becomes `/`, which is sent as `.` over AMQP");
    }
    Ok(literal(&name.replace('.', "/")))
}

fn publications<'a>(
    clients: &Clients<'a>,
    fleet: &[Clients<'_>],
    protocol: Protocol,
) -> Read<Vec<Entry<'a>>> {
    let subscription = |topic: &Node| {
        if !subscribes_to(clients.role, topic.verbatim()?) {
            return Err(topic.error(
                "is not among the role's `subscriptions`; add it there, or name one of them",
            ));
        }
        filter(topic, fleet, protocol)
    };
    let publication = |node: &'a Node| {
        let (topic, trigger) = (node.need("topic")?, node.need("trigger")?);
        refuse_wildcards(topic, topic.verbatim()?)?;
        let mut stream = pace(trigger, subscription)?;
        let mut origins = Origins::default();
        origins.add_with(
            "",
            node,
            &[("topic", "topic"), ("payload", "payload_size"), ("reactTo", "trigger")],
        );
        let delay = trigger.need("timed_variable")?.need("delay")?;
        for field in [".every", ".gaps", ".reactTo.delay"] {
            origins.add(field, delay);
        }
        stream["topic"] = json!(match protocol {
            Protocol::Amqp => routing_key(topic)?,
            _ => literal(topic.verbatim()?),
        });
        // ComBench's PUTs are confirmable.
        stream["qos"] = json!(if protocol == Protocol::Coap { 1 } else { clients.qos });
        stream["payload"] = json!({"size": size(node.need("payload_size")?)?});
        Ok(Entry { fields: stream, origins })
    };
    entries(clients.role, "publishings").into_iter().map(publication).collect()
}

fn size(node: &Node) -> Read<u64> {
    let size = node.count()?;
    if size < ID_SIZE {
        node.warn(format!("raised to {ID_SIZE} bytes, the least that ComBench itself sends"));
    }
    Ok(size.max(ID_SIZE))
}

fn pace(trigger: &Node, filter: impl Fn(&Node) -> Read<String>) -> Read<Value> {
    let kinds = [("interval", false), ("reaction", true), ("response", true)];
    let is_reaction = trigger.need("type")?.choice(&kinds)?;
    let variable = trigger.need("timed_variable")?;
    let constant = if is_reaction { "fixedDelay" } else { "rate" };
    let kinds = [(constant, false), ("exponentialDistribution", true)];
    let distribution = variable.need("type")?.choice(&kinds)?.then_some("exponential");
    let delay = match time(variable.need("delay")?, MILLISECOND)? {
        0 if !is_reaction || distribution.is_some() => {
            return Err(variable.need("delay")?.error("must be above 0 for this type; raise it"));
        }
        delay => format_duration(delay),
    };
    Ok(if is_reaction {
        let topic = filter(trigger.need("subscription")?)?;
        json!({"reactTo": {"topic": topic, "delay": delay, "distribution": distribution}})
    } else {
        json!({"every": delay, "gaps": distribution.map(|name| json!({"distribution": name}))})
    })
}

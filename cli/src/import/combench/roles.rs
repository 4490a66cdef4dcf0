//! What the clients of a role publish and subscribe to.

use serde_json::{Value, json};
use throng_model::Stamp;
use throng_model::units::{MILLISECOND, format_duration};

use super::{Clients, Protocol, entries, time};
use crate::import::literal;
use crate::import::tree::{Node, Read};

pub(super) fn subscriptions(
    clients: &Clients<'_>,
    fleet: &[Clients<'_>],
    protocol: Protocol,
) -> Read<Vec<Value>> {
    let mut subscriptions = Vec::new();
    for node in entries(clients.role, "subscriptions") {
        let topic = filter(node.need("topic")?, fleet, protocol)?;
        let subscription = json!({"topic": topic, "qos": clients.qos});
        if subscriptions.contains(&subscription) {
            node.leave_out("it repeats an earlier subscription");
        } else {
            subscriptions.push(subscription);
        }
    }
    Ok(subscriptions)
}

/// Over AMQP, ComBench gives each topic one queue, for which its subscribers compete.
fn filter(topic: &Node, fleet: &[Clients<'_>], protocol: Protocol) -> Read<String> {
    let name = topic.verbatim()?;
    if protocol != Protocol::Amqp {
        return Ok(literal(name));
    }
    let is_it = |entry: &&Node| entry.all("topic").iter().any(|it| it.verbatim() == Ok(name));
    let hears = |clients: &&Clients<'_>| entries(clients.role, "subscriptions").iter().any(is_it);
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

pub(super) fn publications(
    clients: &Clients<'_>,
    fleet: &[Clients<'_>],
    protocol: Protocol,
) -> Read<Vec<Value>> {
    let publication = |node: &Node| {
        let topic = node.need("topic")?;
        let mut stream = pace(node.need("trigger")?, |topic| filter(topic, fleet, protocol))?;
        stream["topic"] = json!(match protocol {
            Protocol::Amqp => routing_key(topic)?,
            _ => literal(topic.verbatim()?),
        });
        // ComBench's PUTs are confirmable.
        stream["qos"] = json!(if protocol == Protocol::Coap { 1 } else { clients.qos });
        stream["payload"] = json!({"size": size(node.need("payload_size")?)?});
        Ok(stream)
    };
    entries(clients.role, "publishings").into_iter().map(publication).collect()
}

fn size(node: &Node) -> Read<u64> {
    let (size, least) = (node.count()?, Stamp::SIZE as u64);
    node.warn("ComBench sends a 36-byte id on top of this; add 36 to payload.size to send as much");
    if size < least {
        node.warn(format!("raised to {least} bytes, the least that can be timed and answered"));
    }
    Ok(size.max(least))
}

fn pace(trigger: &Node, filter: impl Fn(&Node) -> Read<String>) -> Read<Value> {
    let kinds = [("interval", false), ("reaction", true), ("response", true)];
    let is_reaction = trigger.need("type")?.choice(&kinds)?;
    let variable = trigger.need("timed_variable")?;
    let constant = if is_reaction { "fixedDelay" } else { "rate" };
    let kinds = [(constant, false), ("exponentialDistribution", true)];
    let distribution = variable.need("type")?.choice(&kinds)?.then_some("exponential");
    let delay = format_duration(time(variable.need("delay")?, MILLISECOND)?);
    Ok(if is_reaction {
        let topic = filter(trigger.need("subscription")?)?;
        json!({"reactTo": {"topic": topic, "delay": delay, "distribution": distribution}})
    } else {
        json!({"every": delay, "gaps": distribution.map(|name| json!({"distribution": name}))})
    })
}

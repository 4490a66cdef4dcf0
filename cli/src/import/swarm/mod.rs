//! HiveMQ Swarm's scenarios, and those of the Device Simulator before it.
//!
//! Swarm gives each client a script in each stage. A LoadTest says once what a group's clients
//! are like, and has phases for when they act. So each script is read into a group and a list of
//! actions, and the actions of a stage are then merged into phases.

mod definitions;
mod group;
mod pattern;
mod publish;
mod script;
mod stages;
mod topics;
mod values;

use serde_json::json;

use self::definitions::Definitions;
use self::group::Group;
use self::script::{Action, Script};
use self::topics::Topics;
use super::draft::{Draft, broker_url};
use super::tree::{Catalog, Node, Read};

pub(super) fn translate(root: &Node) -> Read<Draft<'_>> {
    if root.name != "scenario" {
        return Err(root.error("is not a HiveMQ Swarm scenario, whose root is <scenario>"));
    }
    let brokers = [root.list("brokers", "broker"), root.list("brokers", "websocket-broker")];
    let definitions = Definitions {
        brokers: Catalog::new("broker", brokers.concat())?,
        topics: Topics::new(root)?,
    };
    let known = Catalog::new("clientGroup", root.list("clientGroups", "clientGroup"))?;
    let mut groups: Vec<Group<'_>> = Vec::new();
    let mut stages: Vec<Vec<Vec<Action<'_>>>> = Vec::new();
    let mut commands_left = script::MAX_COMMANDS;
    for stage in root.list("stages", "stage") {
        stage.optional("id", Node::text)?;
        let mut scripts = Vec::new();
        for life_cycle in stage.all("lifeCycle") {
            life_cycle.optional("id", Node::text)?;
            let node = known.named_by(life_cycle.need("clientGroup")?)?;
            let position = groups.iter().position(|group| std::ptr::eq(group.node, node));
            let position = position.unwrap_or(groups.len());
            if position == groups.len() {
                groups.push(Group::new(node)?);
            }
            let script =
                Script::new(position, &mut groups[position], &definitions, &mut commands_left);
            scripts.push(script.read(life_cycle)?);
        }
        stages.push(scripts);
    }
    let phases = stages::phases(stages, &groups)?;

    for idle in groups.iter().filter(|group| !group.connects()) {
        idle.node.leave_out("it never connects");
    }
    groups.retain(Group::connects);
    if groups.is_empty() {
        return Err(root.error("connects no client; add a <stage> with a <connect>"));
    }
    // As the file defines them.
    let order: Vec<&str> = known.ids().collect();
    groups.sort_by_key(|group| order.iter().position(|id| *id == group.name));
    let urls = urls(root, &groups, &definitions.brokers)?;
    known.leave_out_unused();
    definitions.brokers.leave_out_unused();
    definitions.topics.leave_out_unused();
    let has_subscribers = groups.iter().any(Group::subscribes);
    let specs: Vec<_> = groups.iter().map(|group| group.spec(has_subscribers)).collect();
    let spec = json!({"target": {"urls": urls}, "groups": specs, "phases": phases});
    Ok(Draft { spec, origins: groups.iter().map(|group| group.node).collect() })
}

fn urls(root: &Node, groups: &[Group<'_>], brokers: &Catalog<'_>) -> Read<Vec<String>> {
    let is_used = |id: &&str| groups.iter().any(|group| group.brokers.contains(id));
    let used: Vec<&str> = brokers.ids().filter(is_used).collect();
    for group in groups.iter().filter(|group| group.brokers.len() < used.len()) {
        group.node.warn("is spread over the other groups' brokers too: a LoadTest has one target");
    }
    let mut urls = Vec::new();
    for broker in used.iter().filter_map(|id| brokers.get(id)) {
        match url(broker)? {
            url if urls.contains(&url) => broker.leave_out("an earlier broker has its address"),
            url => urls.push(url),
        }
    }
    if urls.is_empty() {
        let place = root.all("brokers").first().copied().unwrap_or(root);
        place.warn("names no broker, so the target is mqtt://127.0.0.1:1883; set target.urls");
        urls.push("mqtt://127.0.0.1:1883".into());
    }
    Ok(urls)
}

fn url(broker: &Node) -> Read<String> {
    let transports = [("TCP", false), ("TLS", true)];
    let tls = broker.optional("transport", |node| node.choice(&transports))?.unwrap_or(false);
    let port = |node: &Node| node.parse("a port", |text| text.parse::<std::num::NonZeroU16>().ok());
    let port = port(broker.need("port")?)?;
    let address = broker.need("address")?;
    if broker.name == "broker" {
        return broker_url(if tls { "mqtts" } else { "mqtt" }, address, &format!(":{port}"));
    }
    let path = broker.optional("path", Node::text)?.unwrap_or("mqtt").trim_start_matches('/');
    broker_url(if tls { "wss" } else { "ws" }, address, &format!(":{port}/{path}"))
}

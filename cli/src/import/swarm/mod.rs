//! HiveMQ Swarm's scenarios, and those of the Device Simulator before it.
//!
//! Swarm gives each client a script in each stage. A LoadTest says once what a group's clients
//! are like, and has phases for when they act. So each script is read into a group and a list of
//! actions, and the actions of a stage are then merged into phases.

mod client_ids;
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
use super::draft::{Draft, MAX_GROUPS, broker_url};
use super::origins::Origins;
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
                if groups.len() == MAX_GROUPS {
                    return Err(node.error(format!(
                        "is one more than the {MAX_GROUPS} groups that a LoadTest takes; merge some"
                    )));
                }
                groups.push(Group::new(node)?);
            }
            let script =
                Script::new(position, &mut groups[position], &definitions, &mut commands_left);
            scripts.push(script.read(life_cycle)?);
        }
        stages.push(scripts);
    }
    let mut origins = Origins::default();
    let phases = stages::phases(stages, &groups, &mut origins)?;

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
    client_ids::keep_apart(&mut groups);
    origins.add_with(
        "spec",
        root,
        &[("target", "brokers"), ("groups", "clientGroups"), ("phases", "stages")],
    );
    let mut specs = Vec::new();
    for (position, group) in groups.iter().enumerate() {
        specs.push(group.spec(has_subscribers)?);
        origins.nest(&format!("spec.groups[{position}]"), &group.origins());
    }
    let spec = json!({"target": {"urls": urls}, "groups": specs, "phases": phases});
    Ok(Draft { spec, origins })
}

fn urls(root: &Node, groups: &[Group<'_>], brokers: &Catalog<'_>) -> Read<Vec<String>> {
    let is_used = |id: &&str| groups.iter().any(|group| group.brokers.contains(id));
    let used: Vec<&str> = brokers.ids().filter(is_used).collect();
    for group in groups.iter().filter(|group| group.brokers.len() < used.len()) {
        group.node.warn("is spread over the other groups' brokers too: a LoadTest has one target");
    }
    for group in groups {
        for (connect, _) in group.connects.iter().filter(|(_, own)| *own < group.brokers.len()) {
            connect.warn(
                "its `broker` is not kept: a LoadTest has one target, so each <connect> is spread \
                 over all brokers in use, and no client moves from one to another",
            );
        }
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

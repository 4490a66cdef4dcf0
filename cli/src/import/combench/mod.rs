//! ComBench's configuration. Each entry of its `clients` becomes a group.

mod clients;
mod links;
mod roles;
mod values;

use serde_json::{Value, json};
use throng_model::units::{SECOND, format_duration};

use self::clients::{Clients, Protocol, read_clients};
use self::values::{entries, time};
use super::draft::{Draft, MAX_GROUPS, broker_url};
use super::origins::Origins;
use super::tree::{Catalog, Node, Read};

pub(super) fn translate<'a>(root: &'a Node) -> Read<Draft<'a>> {
    if root.get("apiVersion")?.is_some() {
        return Err("is a Kubernetes resource already; give it to `throng plan`".into());
    }
    let protocols = [("MQTT", Protocol::Mqtt), ("AMQP", Protocol::Amqp), ("CoAP", Protocol::Coap)];
    let protocol = root.need("protocol")?.choice(&protocols)?;
    let roles = Catalog::new("role", entries(root, "roles"))?;
    let classes = Catalog::new("quality class", entries(root, "quality_classes"))?;
    let mut fleet = Vec::new();
    for node in entries(root, "clients") {
        match node.need("amount")?.count()? {
            0 => node.leave_out("its amount is 0"),
            amount => fleet.push(read_clients(node, amount, protocol, &roles)?),
        }
    }
    if fleet.is_empty() {
        return Err("has no clients; add an entry to `clients`".into());
    }
    if fleet.len() > MAX_GROUPS {
        return Err(format!(
            "has over {MAX_GROUPS} entries in `clients`; merge them with `amount`"
        ));
    }
    fleet.iter().try_for_each(|clients| roles::check_size(clients.role))?;
    let wait = root.optional("delay", |delay| time(delay, SECOND))?.filter(|&wait| wait > 0);
    let (mut groups, mut origins) = (Vec::new(), Origins::default());
    for (position, clients) in fleet.iter().enumerate() {
        let class = clients.node.optional("quality_class", |id| classes.named_by(id))?;
        let network = class.map(|class| links::network(class, wait.unwrap_or(0))).transpose()?;
        let name = name(&fleet, position)?;
        for (traffic, part) in roles::traffic(clients, &fleet, protocol)?.into_iter().zip(1..) {
            let path = format!("spec.groups[{}]", groups.len());
            origins.add_with(&path, clients.node, &[("count", "amount")]);
            origins.add(format!("{path}.name"), clients.role.need("id")?);
            if let Some(class) = class {
                let fields = [
                    ("loss", "packet_loss"),
                    ("bandwidth", "bandwidth"),
                    ("delay", "delay"),
                    ("series", "time_series"),
                ];
                origins.add_with(&format!("{path}.network"), class, &fields);
            }
            let mut list = |field: &str, entries: Vec<roles::Entry<'a>>| {
                for (position, entry) in entries.iter().enumerate() {
                    origins.nest(&format!("{path}.{field}[{position}]"), &entry.origins);
                }
                entries.into_iter().map(|entry| entry.fields).collect::<Value>()
            };
            groups.push(json!({
                "name": if part == 1 { name.clone() } else { format!("{name}-part-{part}") },
                "count": clients.amount,
                // ComBench's client library speaks this version.
                "mqtt": (protocol == Protocol::Mqtt).then(|| json!({"version": "3.1.1"})),
                "network": network,
                "publish": list("publish", traffic.publish),
                "subscribe": list("subscribe", traffic.subscribe),
            }));
        }
    }
    if groups.len() > MAX_GROUPS {
        return Err(root.need("clients")?.error(format!(
            "makes over {MAX_GROUPS} groups, with large roles split; merge its entries with `amount`"
        )));
    }
    roles.leave_out_unused();
    classes.leave_out_unused();

    let run_time = format_duration(time(root.need("run_time")?, SECOND)?);
    let mut phases = vec![json!({"connect": {}})];
    origins.add_with(
        "spec",
        root,
        &[("groups", "clients"), ("target", "broker_address"), ("startAt", "start_time")],
    );
    if let Some(wait) = wait {
        origins.add("spec.phases[1]", root.need("delay")?);
        phases.push(json!({"wait": format_duration(wait)}));
    }
    origins.add(format!("spec.phases[{}]", phases.len()), root.need("run_time")?);
    phases.push(if groups.iter().any(|group| group["publish"] != json!([])) {
        json!({"publish": {"duration": run_time}})
    } else {
        json!({"wait": run_time})
    });
    phases.push(json!({"disconnect": {}}));
    let spec = json!({
        "target": target(root, protocol, &fleet)?,
        "groups": groups,
        "phases": phases,
        "startAt": root.optional("start_time", start_time)?,
    });
    Ok(Draft { spec, origins })
}

fn name(fleet: &[Clients<'_>], position: usize) -> Read<String> {
    let role = fleet[position].role;
    let id = role.need("id")?.text()?;
    let is_shared = fleet.iter().filter(|other| std::ptr::eq(other.role, role)).nth(1).is_some();
    Ok(if is_shared { format!("role-{id}-clients-{position}") } else { format!("role-{id}") })
}

fn target(root: &Node, protocol: Protocol, fleet: &[Clients<'_>]) -> Read<Value> {
    let tls = fleet.iter().any(|clients| clients.tls);
    for clients in fleet {
        if clients.tls {
            clients.node.need("settings")?.need("tls")?.warn(
                "as in ComBench, the broker's certificate is not checked; set target.tls.ca in \
                 place of insecureSkipVerify to check it",
            );
        } else if tls {
            clients.node.warn("will use TLS as the other clients do: a LoadTest has one target");
        }
    }
    let (scheme, rest) = match protocol {
        Protocol::Mqtt if tls => ("mqtts", ":8883"),
        Protocol::Mqtt => ("mqtt", ":1883"),
        Protocol::Amqp => ("amqp", ":5672"),
        Protocol::Coap => ("coap", ":5683/ps"),
    };
    let url = broker_url(scheme, root.need("broker_address")?, rest)?;
    Ok(json!({"urls": [url], "tls": tls.then(|| json!({"insecureSkipVerify": true}))}))
}

fn start_time(node: &Node) -> Read<Value> {
    let text = node.text()?;
    if text.parse::<jiff::Timestamp>().is_err() {
        node.leave_out("it is not a time with a zone; set startAt, such as 2026-01-31T09:00:00Z");
        return Ok(Value::Null);
    }
    node.warn("clients begin to connect at this time, where ComBench's begin to publish");
    Ok(json!(text))
}

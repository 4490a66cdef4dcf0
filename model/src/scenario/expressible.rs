//! Refuses, by name, what a group asks for and its protocol has no capability for.

use super::{Group, Scenario, Subscription, protocol_rules};
use crate::address::template::Template;
use crate::base::problem::Problems;
use crate::base::protocol::Protocol;
use crate::base::protocol::capabilities::{Authentication, LastValue, Wildcards};
use crate::spec::{CredentialsSpec, GroupSpec};
use crate::workload::publication::Publication;
use crate::workload::qos::Qos;

/// Files what one group's protocol lacks.
struct Refusals<'a> {
    path: String,
    protocol: Protocol,
    problems: &'a mut Problems,
}

impl Refusals<'_> {
    fn add(&mut self, field: &str, lack: &str) {
        self.problems.add(format!("{}.{field}", self.path), format!("{} {lack}", self.protocol));
    }

    fn add_if(&mut self, applies: bool, field: &str, lack: &str) {
        if applies {
            self.add(field, lack);
        }
    }

    fn add_broken(&mut self, rules: Vec<protocol_rules::Rule>) {
        rules.iter().for_each(|rule| self.add_if(rule.is_broken, rule.field, rule.lack));
    }

    fn entry(&mut self, list: &str, position: usize) -> Refusals<'_> {
        let path = format!("{}.{list}[{position}]", self.path);
        Refusals { path, protocol: self.protocol, problems: self.problems }
    }
}

pub(super) fn check(scenario: &Scenario, problems: &mut Problems) {
    for (position, (spec, group)) in scenario.spec.groups.iter().zip(&scenario.groups).enumerate() {
        let path = format!("spec.groups[{position}]");
        let mut refusals = Refusals { path, protocol: group.protocol, problems };
        for (entry, sent) in group.publications.iter().enumerate() {
            check_publication(sent, group, &mut refusals.entry("publish", entry));
            check_bridged(scenario, sent, refusals.entry("publish", entry));
        }
        for (entry, subscription) in group.subscriptions.iter().enumerate() {
            check_subscription(subscription, group, &mut refusals.entry("subscribe", entry));
        }
        check_session(group, &mut refusals);
        check_login(spec, group, &mut refusals);
    }
    protocol_rules::check_xmpp_nodes(scenario, problems);
}

/// A topic must also suit the protocols over which it is read.
fn check_bridged(scenario: &Scenario, sent: &Publication, mut refusals: Refusals<'_>) {
    for &other in refusals.protocol.capabilities().bridges {
        if scenario.groups_speaking(other).any(|(_, group)| !group.reached_by(sent).is_empty()) {
            refusals.protocol = other;
            check_topic(&sent.topic.template, sent.topic_indices(), &mut refusals);
        }
    }
}

/// The `mqtt` settings that change the workload, and do not just tune MQTT.
fn check_session(group: &Group, refusals: &mut Refusals<'_>) {
    let (mqtt, can) = (&group.mqtt, group.capabilities());
    refusals.add_if(mqtt.will.is_some() && !can.wills, "mqtt.will", "has no wills; remove it");
    if !can.persistent_sessions {
        let lack = "keeps no session for a client that is away; remove it";
        refusals.add_if(!mqtt.clean_start, "mqtt.cleanStart", lack);
        refusals.add_if(mqtt.clean_start && mqtt.is_persistent(), "mqtt.sessionExpiry", lack);
    }
    let lack = match group.acknowledgements().delay {
        Some(1..) => return,
        Some(0) => format!("takes its own; set {}.ackDelay too", group.protocol.name()),
        None => "has no slow acknowledgements; remove it".to_owned(),
    };
    refusals.add_if(mqtt.ack_delay > 0, "mqtt.ackDelay", &lack);
}

fn check_login(spec: &GroupSpec, group: &Group, refusals: &mut Refusals<'_>) {
    let given = spec.credentials.clone().unwrap_or_default();
    let CredentialsSpec { username, username_from, password, password_template, list, .. } = &given;
    let has_name = username.is_some() || username_from.is_some() || list.is_some();
    let has_password = password.is_some() || password_template.is_some() || list.is_some();
    match group.capabilities().authentication {
        Authentication::None => {
            let lack = "is spoken with no login or encryption; remove it";
            refusals.add_if(spec.credentials.is_some(), "credentials", lack);
        }
        Authentication::NameAndPassword => {
            let lack = "needs a user name and a password together; add the other";
            refusals.add_if(has_name != has_password, "credentials", lack);
        }
        Authentication::NameOrPassword => {}
    }
    refusals.add_broken(protocol_rules::for_login(group, has_name));
}

fn check_publication(sent: &Publication, group: &Group, refusals: &mut Refusals<'_>) {
    let can = group.capabilities();
    check_topic(&sent.topic.template, sent.topic_indices(), refusals);
    check_qos(sent.qos, can.publish_qos, refusals);
    let keeps_none = can.last_value == LastValue::Never;
    refusals.add_if(sent.retain && keeps_none, "retain", "keeps no last value; remove it");
    if !can.message_properties {
        let (expires, tagged) = (sent.expiry_seconds.is_some(), !sent.user_properties.is_empty());
        refusals.add_if(expires, "messageExpiry", "has no message expiry; remove it");
        refusals.add_if(tagged, "userProperties", "has no message properties; remove them");
    }
    refusals.add_broken(protocol_rules::for_publication(group, sent));
}

fn check_subscription(wanted: &Subscription, group: &Group, refusals: &mut Refusals<'_>) {
    let (can, filter) = (group.capabilities(), &wanted.filter);
    check_topic(&filter.template, group.count, refusals);
    check_qos(wanted.qos, can.subscribe_qos, refusals);
    refusals.add_if(
        wanted.share.is_some() && !can.shared_subscriptions,
        "topic",
        "has no shared subscriptions; give each client topics of its own",
    );
    let has = |wildcard: char| filter.template.literals().any(|text| text.contains(wildcard));
    match can.wildcards {
        Wildcards::All => {}
        Wildcards::Prefix => refusals.add_if(
            has('+'),
            "topic",
            "matches prefixes only, and so has no wildcard `+`; use a full topic, or end it with `#`",
        ),
        Wildcards::None => refusals.add_if(
            has('+') || has('#'),
            "topic",
            "has no wildcards; name a full topic, with {i} where it differs per client",
        ),
    }
}

fn check_qos(qos: Qos, highest: u8, refusals: &mut Refusals<'_>) {
    let level = qos as u8;
    let remedy = if highest > 0 { "use 0 or 1" } else { "nothing is acknowledged here, so use 0" };
    refusals.add_if(level > highest, "qos", &format!("has no QoS {level}; {remedy}"));
}

fn check_topic(template: &Template, indices: u64, refusals: &mut Refusals<'_>) {
    let (longest, protocol) = (template.longest(indices), refusals.protocol);
    if longest.starts_with('$') && !protocol.capabilities().reserved_topics {
        refusals.add("topic", "has no reserved topics; do not begin it with `$`");
    } else if let Some(lack) = protocol_rules::for_topic(protocol, &longest) {
        refusals.add("topic", lack);
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use crate::testing::try_scenario;

    const URLS: [&str; 4] = ["amqp://[::1]", "coap://[::1]", "xmpp://[::1]", "zmq://[::1]?sub=1"];

    fn refusal(urls: &[&str], mut group: Value) -> Option<String> {
        (group["name"], group["count"]) = (json!("g"), json!(20));
        let spec = json!({"target": {"urls": urls}, "groups": [group]});
        try_scenario(spec).err().map(|problems| problems.to_string())
    }

    /// docs/protocols.md has the same table.
    #[test]
    fn each_protocol_refuses_exactly_what_it_lacks_and_names_the_field() {
        let sent =
            |field: &str, value: Value| json!({"publish": [{"topic": "a/{i}", field: value}]});
        let wanted = |topic: &str, qos: u8| json!({"subscribe": [{"topic": topic, "qos": qos}]});
        let login = json!({"username": "u", "password": {"env": "P"}});
        for (group, field, refused_by) in [
            (sent("qos", json!(0)), "", ""),
            (sent("qos", json!(1)), "publish[0].qos", "zmq"),
            (sent("qos", json!(2)), "publish[0].qos", "amqp coap xmpp zmq"),
            (sent("retain", json!(true)), "publish[0].retain", "amqp zmq"),
            (sent("messageExpiry", json!("1s")), "publish[0].messageExpiry", "coap xmpp zmq"),
            (sent("userProperties", json!({"a": "b"})), "publish[0].userProp", "coap xmpp zmq"),
            (sent("payload", json!({"size": 0})), "publish[0].payload", "coap"),
            (wanted("a/{i}", 1), "subscribe[0].qos", "xmpp zmq"),
            (wanted("a/+/b", 0), "subscribe[0].topic", "coap xmpp zmq"),
            (wanted("a/#", 0), "subscribe[0].topic", "coap xmpp"),
            (wanted("$share/s/a", 0), "subscribe[0].topic", "coap xmpp zmq"),
            (wanted("$SYS/a", 0), "subscribe[0].topic", "amqp coap xmpp zmq"),
            (wanted("a.b", 0), "subscribe[0].topic", "amqp"),
            (wanted("a//b", 0), "subscribe[0].topic", "coap"),
            (wanted(&("a".repeat(253) + "{i}"), 0), "", ""),
            (wanted(&("a".repeat(254) + "{i}"), 0), "subscribe[0].topic", "amqp coap"),
            (json!({"mqtt": {"version": "3.1.1", "keepAlive": "5s", "cleanStart": true}}), "", ""),
            (json!({"mqtt": {"cleanStart": false}}), "mqtt.cleanStart", "amqp coap xmpp zmq"),
            (json!({"mqtt": {"will": {"topic": "w"}}}), "mqtt.will", "amqp coap xmpp zmq"),
            (
                json!({"mqtt": {"ackDelay": "1s"}, "amqp": {"ackDelay": "1s"}}),
                "mqtt.ackDelay",
                "coap xmpp zmq",
            ),
            (json!({"credentials": login}), "credentials", "coap zmq"),
            (json!({"xmpp": {"mechanism": "PLAIN"}}), "xmpp.mechanism", "xmpp"),
        ] {
            let refusing = URLS.iter().filter_map(|url| {
                let refusal = refusal(&[url], group.clone())?;
                assert!(refusal.starts_with(&format!("spec.groups[0].{field}")), "{refusal}");
                url.split(':').next()
            });
            assert_eq!(refusing.collect::<Vec<_>>().join(" "), refused_by, "{group}");
        }
    }

    #[test]
    fn a_topic_takes_one_xmpp_node_however_many_use_it() {
        let fits = |heard: &str| {
            let group = json!({"name": "g", "count": 600_000, "publish": [{"topic": "a/{i}"}], "subscribe": [{"topic": heard}]});
            try_scenario(json!({"target": {"urls": [URLS[2]]}, "groups": [group]})).is_ok()
        };
        assert_eq!(["a/{i}", "b/{i}"].map(fits), [true, false]);
    }

    #[test]
    fn groups_and_urls_must_pair_up() {
        for (urls, group, expected) in [
            (&URLS[..1], json!({"protocol": "coap"}), "has no CoAP endpoint; write amqp, or add"),
            (&URLS[..2], json!({}), "urls[1]: no group speaks CoAP"),
            (&["amqp://[::1]/a", "amqp://[::1]:1/b"], json!({}), "would not meet"),
        ] {
            let refusal = refusal(urls, group).unwrap();
            assert!(refusal.contains(expected), "{refusal}");
        }
    }

    #[test]
    fn a_dot_is_refused_in_an_mqtt_topic_that_amqp_reads() {
        let spec = json!({"target": {"urls": ["mqtt://[::1]", URLS[0]]}, "groups": [
            {"name": "p", "count": 1, "publish": [{"topic": "a/v1.2"}, {"topic": "b/v1.2"}]},
            {"name": "s", "count": 1, "protocol": "amqp", "subscribe": [{"topic": "a/+"}]},
        ]});
        let problems = try_scenario(spec).unwrap_err();
        let paths: Vec<_> = problems.iter().map(|problem| &problem.path).collect();
        assert_eq!(paths, ["spec.groups[0].publish[0].topic"]);
    }
}

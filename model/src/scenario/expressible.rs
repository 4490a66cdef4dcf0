//! Refuses, by name, what a group asks for and its protocol cannot express.

use super::{Group, Scenario, Subscription};
use crate::address::template::Template;
use crate::base::problem::Problems;
use crate::base::protocol::Protocol;
use crate::base::protocol::Protocol::{Amqp, Coap, Mqtt, Xmpp, Zmq};
use crate::base::units::format_count;
use crate::spec::{CredentialsSpec, GroupSpec, Mechanism};
use crate::workload::publication::{ArrivalModel, Publication};
use crate::workload::qos::Qos;

/// AMQP's routing key, and a segment of a CoAP path.
const LONGEST_NAME: usize = 255;
/// With a block of 1 KiB, that fills a datagram that needs no fragments on Ethernet.
const LONGEST_COAP_PATH: usize = 384;
const MOST_COAP_BLOCKS: usize = 1 << 20;
/// One client creates them all before the run.
const MOST_XMPP_NODES: u64 = 1_000_000;

/// Files what one group's protocol lacks.
struct Refusals<'a> {
    path: String,
    protocol: Protocol,
    problems: &'a mut Problems,
}

impl Refusals<'_> {
    fn add_if(&mut self, applies: bool, field: &str, lack: &str) {
        if applies {
            self.problems
                .add(format!("{}.{field}", self.path), format!("{} {lack}", self.protocol));
        }
    }

    fn entry(&mut self, list: &str, position: usize) -> Refusals<'_> {
        let path = format!("{}.{list}[{position}]", self.path);
        Refusals { path, protocol: self.protocol, problems: self.problems }
    }
}

pub(super) fn check(scenario: &Scenario, problems: &mut Problems) {
    let is_read_over_amqp = |sent: &Publication| {
        let mut groups = scenario.groups.iter();
        groups.any(|group| group.protocol == Amqp && !group.reached_by(sent).is_empty())
    };
    for (position, (spec, group)) in scenario.spec.groups.iter().zip(&scenario.groups).enumerate() {
        let path = format!("spec.groups[{position}]");
        let mut refusals = Refusals { path, protocol: group.protocol, problems };
        for (entry, sent) in group.publications.iter().enumerate() {
            let mut refusals = refusals.entry("publish", entry);
            if group.protocol != Mqtt {
                check_publication(sent, group, &mut refusals);
            } else if is_read_over_amqp(sent) {
                refusals.protocol = Amqp;
                check_topic(&sent.topic.template, sent.topic_indices(), &mut refusals);
            }
        }
        if group.protocol == Mqtt {
            continue;
        }
        for (entry, subscription) in group.subscriptions.iter().enumerate() {
            check_subscription(subscription, group, &mut refusals.entry("subscribe", entry));
        }
        check_session(group, &mut refusals);
        check_login(spec, group, &mut refusals);
    }
    if xmpp_nodes(scenario) > MOST_XMPP_NODES {
        let limit = format_count(MOST_XMPP_NODES);
        let message = format!("XMPP needs a node for each topic; use at most {limit} topics");
        problems.add("spec.groups", message);
    }
}

/// Groups that have one template share its nodes.
fn xmpp_nodes(scenario: &Scenario) -> u64 {
    let mut topics: Vec<(&Template, u64)> = Vec::new();
    for (template, count, _) in scenario.xmpp_topics() {
        match topics.iter_mut().find(|(known, _)| *known == template) {
            Some((_, most)) => *most = count.max(*most),
            None => topics.push((template, count)),
        }
    }
    topics.iter().map(|(_, count)| count).sum()
}

/// The `mqtt` settings that change the workload, and do not just tune MQTT.
fn check_session(group: &Group, refusals: &mut Refusals<'_>) {
    let mqtt = &group.mqtt;
    let no_sessions = "keeps no session for a client that is away; remove it";
    refusals.add_if(mqtt.will.is_some(), "mqtt.will", "has no wills; remove it");
    refusals.add_if(!mqtt.clean_start, "mqtt.cleanStart", no_sessions);
    refusals.add_if(mqtt.clean_start && mqtt.is_persistent(), "mqtt.sessionExpiry", no_sessions);
    let (slow, lack) = match group.protocol {
        Amqp => (group.options.amqp.ack_delay > 0, "takes its own; set amqp.ackDelay too"),
        _ => (false, "has no slow acknowledgements; remove it"),
    };
    refusals.add_if(mqtt.ack_delay > 0 && !slow, "mqtt.ackDelay", lack);
}

fn check_login(spec: &GroupSpec, group: &Group, refusals: &mut Refusals<'_>) {
    let given = spec.credentials.clone().unwrap_or_default();
    let CredentialsSpec { username, username_from, password, password_template, list, .. } = &given;
    let has_name = username.is_some() || username_from.is_some() || list.is_some();
    let has_password = password.is_some() || password_template.is_some() || list.is_some();
    if matches!(group.protocol, Coap | Zmq) {
        let lack = "is spoken with no login or encryption; remove it";
        return refusals.add_if(spec.credentials.is_some(), "credentials", lack);
    }
    let lack = "needs a user name and a password together; add the other";
    refusals.add_if(has_name != has_password, "credentials", lack);
    if let (Xmpp, Some(mechanism)) = (group.protocol, group.options.xmpp.mechanism) {
        let (fits, lack) = match mechanism {
            Mechanism::Anonymous => (!has_name, "would leave the credentials unused; remove one"),
            _ => (has_name, "needs a user name and a password for it; add `credentials`"),
        };
        refusals.add_if(!fits, "xmpp.mechanism", lack);
    }
}

fn check_publication(sent: &Publication, group: &Group, refusals: &mut Refusals<'_>) {
    let protocol = group.protocol;
    check_topic(&sent.topic.template, sent.topic_indices(), refusals);
    check_qos(sent.qos, protocol != Zmq, refusals);
    let keeps_last = matches!(protocol, Coap | Xmpp);
    refusals.add_if(sent.retain && !keeps_last, "retain", "keeps no last value; remove it");
    if protocol == Amqp {
        let is_long = sent.user_properties.iter().any(|(name, _)| name.len() > LONGEST_NAME);
        refusals.add_if(is_long, "userProperties", "takes 255 bytes for a name; shorten it");
    } else {
        let (expires, tagged) = (sent.expiry_seconds.is_some(), !sent.user_properties.is_empty());
        refusals.add_if(expires, "messageExpiry", "has no message expiry; remove it");
        refusals.add_if(tagged, "userProperties", "has no message properties; remove them");
    }
    if protocol == Coap {
        let (options, sizes) = (group.options.coap, sent.payload.sizes());
        refusals.add_if(
            matches!(sent.pace, ArrivalModel::Window(window) if window > options.nstart),
            "window",
            "has at most coap.nstart messages unanswered; raise that, or lower this",
        );
        refusals.add_if(
            *sizes.start() == 0,
            "payload",
            "cannot tell an empty update from a new resource; send at least 1 byte",
        );
        refusals.add_if(
            *sizes.end() > MOST_COAP_BLOCKS * usize::from(options.block_size),
            "payload",
            "cannot number that many blocks; lower the size, or raise coap.blockSize",
        );
    }
}

fn check_subscription(wanted: &Subscription, group: &Group, refusals: &mut Refusals<'_>) {
    let (protocol, filter) = (group.protocol, &wanted.filter);
    check_topic(&filter.template, group.count, refusals);
    check_qos(wanted.qos, matches!(protocol, Amqp | Coap), refusals);
    refusals.add_if(
        wanted.share.is_some() && protocol != Amqp,
        "topic",
        "has no shared subscriptions; give each client topics of its own",
    );
    let has = |wildcard: char| filter.template.literals().any(|text| text.contains(wildcard));
    refusals.add_if(
        protocol == Zmq && has('+'),
        "topic",
        "matches prefixes only, and so has no wildcard `+`; use a full topic, or end it with `#`",
    );
    refusals.add_if(
        matches!(protocol, Coap | Xmpp) && (has('+') || has('#')),
        "topic",
        "has no wildcards; name a full topic, with {i} where it differs per client",
    );
}

fn check_qos(qos: Qos, is_acknowledged: bool, refusals: &mut Refusals<'_>) {
    let (level, highest) = (qos as u8, u8::from(is_acknowledged));
    let remedy =
        if is_acknowledged { "use 0 or 1" } else { "nothing is acknowledged here, so use 0" };
    refusals.add_if(level > highest, "qos", &format!("has no QoS {level}; {remedy}"));
}

fn check_topic(template: &Template, indices: u64, refusals: &mut Refusals<'_>) {
    let longest = template.longest(indices);
    let lack = match refusals.protocol {
        _ if longest.starts_with('$') => "has no reserved topics; do not begin it with `$`",
        Amqp if longest.contains(['.', '*']) => {
            "would read `.` as a new level and `*` as a wildcard; use another character"
        }
        Amqp if longest.len() > LONGEST_NAME => "takes 255 bytes as a routing key; shorten it",
        Coap if longest.split('/').any(|level| matches!(level, "" | "." | "..")) => {
            "has no empty, `.` or `..` segments in a path; rename that level"
        }
        Coap if longest.len() > LONGEST_COAP_PATH
            || longest.split('/').any(|level| level.len() > LONGEST_NAME) =>
        {
            "takes 255 bytes for a level, and 384 for the path; shorten it"
        }
        Xmpp if longest.contains(['\u{FFFE}', '\u{FFFF}']) => {
            "cannot carry U+FFFE or U+FFFF in XML; remove it"
        }
        _ => return,
    };
    refusals.add_if(true, "topic", lack);
}

impl Scenario {
    /// The topics that need an XMPP node: a template, how many indices it has, and whether its
    /// messages are retained.
    pub fn xmpp_topics(&self) -> impl Iterator<Item = (&Template, u64, bool)> {
        let groups = || self.groups.iter().filter(|group| group.protocol == Xmpp);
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

//! Refuses what a test asks of a BrokerCluster that its spec shows it cannot do.

use serde_json::Value;
use throng_model::{Group, MqttVersion, Problems, Protocol, Qos, Scenario};

use super::faults;
use crate::broker_cluster::{Broker, EngineImages, Lack, Limits};

/// `scenario` must have been fitted to the broker's endpoints, so that its groups have their protocols.
pub(crate) fn check(
    scenario: &Scenario,
    name: &str,
    spec: Value,
    images: &EngineImages,
) -> Result<(), Problems> {
    // Its own status says what is wrong with an invalid one.
    let Ok(broker) = Broker::new(spec.clone()) else { return Ok(()) };
    let mut problems = faults::check(scenario, name, spec).err().unwrap_or_default();
    // A test that asks for TLS must not quietly measure plain TCP.
    for path in scenario.spec.tls_fields().into_iter().filter(|_| !broker.has_tls()) {
        let message =
            format!("needs TLS, and BrokerCluster {name} has none; give it `tls`, or remove this");
        problems.add(path, message);
    }
    let limits = broker.limits(images);
    for (position, group) in scenario.groups_speaking(Protocol::Mqtt) {
        for Need { field, lack, feature, remedy } in unmet(group, &limits) {
            let message = match lack {
                Lack::OfRelease(release) => format!(
                    "BrokerCluster {name} runs {release}, which has no {feature}; {remedy}, or change the broker"
                ),
                Lack::Configured(setting) => format!(
                    "BrokerCluster {name} has no {feature}, by `{setting}` in its config; {remedy}, or change that"
                ),
            };
            problems.add(format!("spec.groups[{position}].{field}"), message);
        }
    }
    if problems.is_empty() { Ok(()) } else { Err(problems) }
}

struct Need<'a> {
    field: String,
    lack: &'a Lack,
    feature: String,
    remedy: &'static str,
}

fn unmet<'a>(group: &Group, limits: &'a Limits) -> Vec<Need<'a>> {
    let mut needs = Vec::new();
    let mut need = |field: String, lack: Option<&'a Lack>, feature: &str, remedy| {
        needs.extend(lack.map(|lack| Need { field, lack, feature: feature.into(), remedy }));
    };
    if group.mqtt.version == MqttVersion::V5 {
        let remedy = "set mqtt.version to \"3.1.1\"";
        need("mqtt.version".into(), limits.version_5.as_ref(), "MQTT 5", remedy);
    }
    let sent = group.publications.iter().enumerate();
    let sent = sent.map(|(entry, it)| (format!("publish[{entry}]"), it.qos, it.retain, false));
    let wanted = group.subscriptions.iter().enumerate();
    let wanted = wanted
        .map(|(entry, it)| (format!("subscribe[{entry}]"), it.qos, false, it.share.is_some()));
    let will = group.mqtt.will.iter().map(|it| ("mqtt.will".to_owned(), it.qos, it.retain, false));
    for (path, qos, is_retained, is_shared) in sent.chain(wanted).chain(will) {
        let too_high = limits
            .qos
            .as_ref()
            .filter(|&&(highest, _)| Qos::from_level(highest).is_some_and(|highest| qos > highest));
        need(
            format!("{path}.qos"),
            too_high.map(|(_, lack)| lack),
            &format!("QoS {}", qos as u8),
            "lower it",
        );
        let lack = limits.retained.as_ref().filter(|_| is_retained);
        need(format!("{path}.retain"), lack, "retained messages", "remove it");
        let lack = limits.shares.as_ref().filter(|_| is_shared);
        let remedy = "give each client topics of its own";
        need(format!("{path}.topic"), lack, "shared subscriptions over MQTT", remedy);
    }
    needs
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::broker_cluster_endpoints;
    use crate::load_test::validate::valid;
    use crate::testing::{fleet, object};

    /// Needs all that some broker lacks.
    fn demanding() -> Value {
        let mut spec = fleet(json!({}));
        spec["target"]["protocol"] = json!("mqtt");
        spec["groups"][0]["publish"] = json!([{"topic": "a", "qos": 2, "retain": true}]);
        spec["groups"][0]["subscribe"] = json!([{"topic": "$share/s/a", "qos": 1}]);
        spec
    }

    fn refusals(test: Value, broker: Value, images: &str) -> Problems {
        let scenario = valid(&object(test)).unwrap().scenario;
        let scenario = scenario.reaching(&broker_cluster_endpoints(broker.clone()).unwrap());
        check(&scenario.unwrap(), "plant", broker, &images.parse().unwrap())
            .err()
            .unwrap_or_default()
    }

    /// The last part of each refused path.
    fn refused(broker: Value, images: &str) -> String {
        let problems = refusals(demanding(), broker, images);
        let fields = problems.iter().filter_map(|problem| problem.path.rsplit('.').next());
        fields.collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn an_engine_is_refused_what_its_release_is_known_to_lack() {
        for (engine, image, expected) in [
            ("mosquitto", None, ""),
            ("emqx", None, ""),
            ("hivemq", None, ""),
            ("embedded", None, ""),
            ("ejabberd", None, "topic"),
            ("nats", None, "version topic"),
            ("nats", Some("nats:2.9.10-alpine"), "version qos topic"),
            ("rabbitmq", None, "qos topic"),
            (
                "rabbitmq",
                Some("localhost:5000/library/rabbitmq:3.12@sha256:0"),
                "version qos topic",
            ),
            ("nats", Some("nats:2.12.0-alpine"), ""),
            ("nats", Some("nats:alpine"), ""),
            ("rabbitmq", Some("our-rabbitmq:1.0"), ""),
        ] {
            assert_eq!(
                refused(json!({"engine": engine, "image": image}), ""),
                expected,
                "{engine} {image:?}"
            );
        }
        assert_eq!(refused(json!({"engine": "nats"}), "nats=nats:latest"), "");
        let said = refusals(demanding(), json!({"engine": "nats"}), "").to_string();
        assert!(said.starts_with(
            "spec.groups[0].mqtt.version: BrokerCluster plant runs NATS 2.11, which has no MQTT 5; set mqtt.version to \"3.1.1\""
        ));
    }

    #[test]
    fn a_config_that_turns_something_off_is_heeded_where_that_is_sure() {
        let shares = "<shared-subscriptions>\n  <enabled>false</enabled>\n</shared-subscriptions>";
        for (engine, config, expected) in [
            ("mosquitto", "max_qos 1\nretain_available  false", "qos retain"),
            ("mosquitto", "max_qos 0", "qos qos"),
            ("mosquitto", "max_qos 0\nmax_qos 2\n# retain_available false", ""),
            ("mosquitto", "listener 9001\nmax_qos 0", ""),
            ("emqx", "mqtt.max_qos_allowed = 1\nmqtt.shared_subscription=false", "qos topic"),
            ("emqx", "mqtt.retain_available = false", "retain"),
            ("emqx", "mqtt.retain_available = false\nzones.a.mqtt.retain_available = true", ""),
            ("hivemq", &format!("<mqtt>{shares}</mqtt>"), "topic"),
            ("hivemq", &format!("<mqtt><!-- {shares} --></mqtt>"), ""),
            (
                "hivemq",
                "<mqtt><quality-of-service><max-qos>1</max-qos></quality-of-service></mqtt>",
                "qos",
            ),
        ] {
            assert_eq!(
                refused(json!({"engine": engine, "config": config}), ""),
                expected,
                "{config}"
            );
        }
    }

    #[test]
    fn the_limits_of_mqtt_do_not_hold_for_another_protocol_and_tls_needs_a_listener() {
        let mut test = fleet(json!({}));
        test["groups"][0]["protocol"] = json!("amqp");
        test["groups"][0]["subscribe"] = json!([{"topic": "$share/s/a", "qos": 1}]);
        test["target"]["tls"] = json!({});
        let secure = json!({"engine": "rabbitmq", "tls": {"secretName": "s"}});
        assert!(refusals(test.clone(), secure, "").is_empty());
        let said = refusals(test, json!({"engine": "rabbitmq"}), "").to_string();
        assert!(said.starts_with("spec.target.tls: needs TLS"), "{said}");
    }
}

//! What a hub would answer by closing the connection, refused by name beforehand.

use super::hub::Expiry;
use crate::address::template::Template;
use crate::base::problem::Problems;
use crate::scenario::{Group, MqttVersion, Scenario, Target};
use crate::spec::{AzureIotHubSpec, CredentialsSpec, LoadTestSpec};
use crate::workload::qos::Qos;

const MAX_KEEP_ALIVE_SECONDS: u16 = 1177;
const MAX_MESSAGE_SIZE: usize = 256 << 10;
const MAX_DEVICE_ID_LENGTH: usize = 128;
const DEVICE_ID_PUNCTUATION: &str = "-.%_*?!(),:=@$'";
const SERVICE_FILTERS: [&str; 3] =
    ["$iothub/methods/POST/#", "$iothub/twin/res/#", "$iothub/twin/PATCH/properties/desired/#"];

pub(crate) fn check(spec: &LoadTestSpec, target: Option<&Target>, problems: &mut Problems) {
    let Some(hub) = &spec.target.azure_iot_hub else { return };
    Expiry::check(hub, problems);
    if let Some(Target::Urls(urls)) = target {
        for (position, _) in urls.iter().enumerate().filter(|(_, url)| !url.uses_tls()) {
            let message = "Azure IoT Hub takes only TLS; write mqtts:// or wss://";
            problems.add(format!("spec.target.urls[{position}]"), message);
        }
    }
    for (position, group) in spec.groups.iter().enumerate() {
        let Some(given) = group.credentials.clone() else { continue };
        if (CredentialsSpec { client_certificate: None, ..given }) != CredentialsSpec::default() {
            let hub = AzureIotHubSpec::PATH;
            let message = format!("{hub} gives the user names and passwords; remove these");
            problems.add(CredentialsSpec::path(position), message);
        }
    }
}

pub(crate) fn check_fit(scenario: &Scenario, problems: &mut Problems) {
    if scenario.spec.target.azure_iot_hub.is_none() {
        return;
    }
    for (position, (spec, group)) in scenario.spec.groups.iter().zip(&scenario.groups).enumerate() {
        let device = spec.client_id.clone().unwrap_or_else(|| format!("{}-{{i}}", group.name));
        check_group(group, &device, |field, message| {
            let path = format!("spec.groups[{position}].{field}");
            problems.add(path, format!("Azure IoT Hub {message}"));
        });
    }
}

/// `device` is the text of the group's template for client ids.
fn check_group(group: &Group, device: &str, mut refuse: impl FnMut(&str, &str)) {
    const NO_QOS_2: &str = "has no QoS 2; use 0 or 1";
    if group.mqtt.version != MqttVersion::V311 {
        refuse("mqtt.version", "speaks only MQTT 3.1.1; write \"3.1.1\"");
    }
    if group.mqtt.keep_alive_seconds > MAX_KEEP_ALIVE_SECONDS {
        refuse("mqtt.keepAlive", &format!("takes at most {MAX_KEEP_ALIVE_SECONDS}s; lower it"));
    }
    let last_id = group.client_id.render(group.count - 1);
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || DEVICE_ID_PUNCTUATION.contains(c);
    if last_id.len() > MAX_DEVICE_ID_LENGTH || !last_id.chars().all(is_allowed) {
        let message = format!(
            "takes device ids of up to {MAX_DEVICE_ID_LENGTH} ASCII letters, digits and \
             {DEVICE_ID_PUNCTUATION}; change the client id"
        );
        refuse("clientId", &message);
    }
    if let Some(will) = &group.mqtt.will {
        if own_topic(&will.topic.template, group, "events").is_none() {
            refuse(
                "mqtt.will.topic",
                &format!("takes a will only as telemetry; write devices/{device}/messages/events/"),
            );
        }
        if will.qos == Qos::ExactlyOnce {
            refuse("mqtt.will.qos", NO_QOS_2);
        }
    }
    for (entry, publication) in group.publications.iter().enumerate() {
        let rest = own_topic(&publication.topic.template, group, "events");
        // The last level is empty, or holds the message's properties.
        if publication.has_topic_range() || rest.is_none_or(|rest| rest.len() != 1) {
            let message = format!(
                "takes telemetry only on the device's own topic; write devices/{device}/messages/events/"
            );
            refuse(&format!("publish[{entry}].topic"), &message);
        }
        if publication.retain {
            refuse(&format!("publish[{entry}].retain"), "keeps no retained messages; remove it");
        }
        if publication.qos == Qos::ExactlyOnce {
            refuse(&format!("publish[{entry}].qos"), NO_QOS_2);
        }
        if *publication.payload.sizes().end() > MAX_MESSAGE_SIZE {
            let message = "takes messages of up to 256 KB (262,144 bytes); lower it";
            refuse(&format!("publish[{entry}].payload.size"), message);
        }
    }
    for (entry, subscription) in group.subscriptions.iter().enumerate() {
        let filter = &subscription.filter.template;
        let is_inbox = own_topic(filter, group, "devicebound")
            .is_some_and(|rest| matches!(&rest[..], [last] if last.constant() == Some("#")));
        let is_service = filter.constant().is_some_and(|text| SERVICE_FILTERS.contains(&text));
        if subscription.share.is_some() || !(is_inbox || is_service) {
            let message = format!(
                "lets no device subscribe to telemetry or to topics of its choice; \
                 remove it, or write devices/{device}/messages/devicebound/#"
            );
            refuse(&format!("subscribe[{entry}].topic"), &message);
        }
        if subscription.qos == Qos::ExactlyOnce {
            refuse(&format!("subscribe[{entry}].qos"), NO_QOS_2);
        }
    }
}

/// The levels after `devices/ID/messages/KIND`, if ID is each client's own.
fn own_topic(topic: &Template, group: &Group, kind: &str) -> Option<Vec<Template>> {
    let levels = topic.split('/');
    let [devices, id, messages, found, rest @ ..] = &levels[..] else { return None };
    let is_own =
        *id == group.client_id || group.count == 1 && id.render(0) == group.client_id.render(0);
    let fixed = [devices, messages, found].map(Template::constant);
    (is_own && fixed == ["devices", "messages", kind].map(Some)).then(|| rest.to_vec())
}

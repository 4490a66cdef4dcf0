//! The engines that run as one node.

use serde_json::json;

use super::fixtures::{PASSWORD, logged_in, trusting};
use super::lab::{Lab, traffic};
use crate::support::{alone, assert_ended, condition, eventually, text};

#[test]
fn mosquitto_takes_tls_credentials_ports_and_an_overlay() {
    let lab = Lab::new();
    lab.deploy(json!({
        "engine": "mosquitto",
        "ports": [8883, 8884, 8885],
        "tls": lab.add_certificate(2048),
        "credentials": {"secretName": "login"},
        "podTemplate": {"spec": {"containers": [
            {"name": "broker", "env": [{"name": "TEAM", "value": "iot"}]},
        ]}},
    }));
    assert_eq!(condition(&lab.await_broker("Stalled"), "Stalled")["reason"], "SecretNotFound");
    lab.add_login();
    // Secrets are not watched, and this saves waiting for the next look.
    lab.kubectl(&["annotate", "brokercluster/broker", "secret=added"]);

    let status = lab.await_broker("Ready");
    let endpoints = [8883, 8884, 8885].map(|port| format!("mqtts://{}:{port}", lab.host(0)));
    assert_eq!(status["endpoints"], json!(endpoints));
    assert_eq!(status["url"], format!("mqtts://broker.{}.svc:8883", lab.name));
    assert_eq!(lab.shell("echo $TEAM"), "iot\n");
    let anonymous = "mosquitto_pub -h $THRONG_HOST -p 8885 --cafile /etc/throng/tls/tls.crt \
                     -t topic -m text 2>&1 || true";
    assert!(lab.shell(anonymous).contains("not authorised"));

    lab.assert_delivers("secure", logged_in(trusting(traffic())), 3);
    let kinds = "brokerclusters,loadtests,statefulsets,pods,configmaps,events";
    let all = lab.get(kinds).to_string() + &lab.kubectl(&["logs", "broker-0"]);
    assert!(!all.contains(PASSWORD.split(' ').next().unwrap()));
}

#[test]
fn storage_keeps_a_retained_message_through_a_change_of_config() {
    let lab = Lab::new();
    lab.deploy(json!({"engine": "mosquitto", "storage": lab.add_volume()}));
    lab.await_broker("Ready");
    let first = lab.pod_id(0);
    lab.shell("mosquitto_pub -q 1 -r -t kept -m safe");

    lab.change(json!({"config": "sys_interval 5"}));
    lab.await_broker("Ready");
    assert_ne!(lab.pod_id(0), first);
    assert_eq!(lab.shell("mosquitto_sub -t kept -C 1 -W 30"), "safe\n");
    assert_eq!(lab.get("statefulset/broker")["metadata"]["generation"], 2);

    let second = lab.pod_id(0);
    for (change, words) in [
        (json!({"engine": "nats", "config": null}), "the volumes hold the data of mosquitto"),
        (json!({"engine": "mosquitto", "storage": {"size": "2Gi"}}), "spec.storage: "),
        (json!({"storage": null}), "spec.storage: "),
    ] {
        lab.change(change);
        let status = lab.await_broker("Stalled");
        assert!(text(&condition(&status, "Stalled")["message"]).contains(words), "{status:#}");
    }
    assert_eq!(lab.pod_id(0), second);
}

#[test]
fn hivemq_community_edition_delivers_over_tls_on_two_ports() {
    let _turn = alone();
    let lab = Lab::new();
    lab.deploy(json!({
        "engine": "hivemq",
        "ports": [8883, 8884],
        "tls": lab.add_certificate(2048),
        "config": "<restrictions><max-client-id-length>77</max-client-id-length></restrictions>",
    }));
    lab.await_broker("Ready");
    lab.assert_delivers("secure", trusting(traffic()), 2);
}

#[test]
fn a_custom_image_runs_and_two_unrelated_nodes_are_not_taken_for_a_cluster() {
    let lab = Lab::new();
    // Whichever image this cluster has for Mosquitto.
    lab.deploy(json!({"engine": "mosquitto"}));
    let image = eventually("the StatefulSet", || {
        let sets = lab.get("statefulsets");
        sets.pointer("/items/0/spec/template/spec/containers/0/image").cloned()
    });
    lab.change(json!({
        "engine": "custom",
        "image": image,
        "ports": [1999],
        "config": "listener 1999\nallow_anonymous true\n",
        "custom": {
            "command": ["/usr/sbin/mosquitto", "-c", "/etc/throng/config/config"],
            "user": 1883,
            "clusters": true,
        },
    }));
    lab.await_broker("Ready");
    lab.assert_delivers("alone", traffic(), 1);

    lab.scale(2);
    assert_eq!(lab.await_broker("Ready")["readyReplicas"], 2);
    let status = lab.run("split", traffic());
    assert_ended(&status, "Error", "BrokerNotClustered", "did not reach");
    assert!(status["summary"]["messages"]["sent"].as_u64().is_none_or(|sent| sent == 0));
}

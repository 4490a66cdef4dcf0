//! The engines for the other protocols than MQTT. RabbitMQ's AMQP is tested with its cluster.

use serde_json::{Value, json};

use super::fixtures::{logged_in, trusting};
use super::lab::{Lab, traffic};
use crate::support::assert_exact;

/// As [`traffic`], in terms that every protocol has: QoS 0, and a subscription for each topic.
fn plain_traffic() -> Value {
    let mut spec = traffic();
    spec["groups"][0]["publish"][0]["qos"] = json!(0);
    spec["groups"][1]["subscribe"] =
        (0..10).map(|topic| json!({"topic": format!("plant/{topic}")})).collect();
    spec
}

#[track_caller]
fn assert_all_arrived(status: &Value) {
    let messages = &status["summary"]["messages"];
    let counts = ["sent", "received", "lost", "duplicated"].map(|name| messages[name].as_u64());
    assert_eq!(
        (&status["verdict"], counts),
        (&json!("Passed"), [20, 40, 0, 0].map(Some)),
        "{status:#}"
    );
}

#[test]
fn the_same_test_passes_on_coap_and_on_zeromq_and_what_they_lack_is_refused() {
    for (engine, url) in [("coap", "coap://HOST:5683"), ("zeromq", "zmq://HOST:5555?sub=5556")] {
        let lab = Lab::new();
        lab.deploy(json!({"engine": engine}));
        assert_eq!(
            lab.await_broker("Ready")["endpoints"],
            json!([url.replace("HOST", &lab.host(0))])
        );
        assert_all_arrived(&lab.run("plain", plain_traffic()));
        let refused = lab.run("wildcard", traffic()).to_string();
        assert!(
            refused.contains("spec.groups[1].subscribe[0].topic: ") && refused.contains("wildcard"),
            "{refused}"
        );
    }
}

#[test]
fn ejabberd_is_one_cluster_for_xmpp_and_for_mqtt_also_after_a_rollout() {
    let lab = Lab::new();
    lab.deploy(json!({"engine": "ejabberd", "replicas": 2}));
    lab.await_broker("Ready");
    let status = lab.run("anonymous", plain_traffic());
    assert_all_arrived(&status);
    assert_eq!(lab.result(&status)["endpoints"].as_object().unwrap().len(), 2);

    lab.change(json!({"tls": lab.add_certificate(2048), "credentials": lab.add_login()}));
    lab.await_broker("Ready");
    assert_all_arrived(&lab.run("secure", logged_in(trusting(plain_traffic()))));
    let mut mqtt = logged_in(trusting(traffic()));
    mqtt["target"]["protocol"] = json!("mqtt");
    assert_exact(&lab.run("mqtt", mqtt), 2);
}

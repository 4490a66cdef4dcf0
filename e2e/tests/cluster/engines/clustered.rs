//! The engines whose nodes form one cluster. Each run's screens are on other nodes than most of
//! its sensors, so its exact counts show that messages cross.

use serde_json::{Value, json};

use super::fixtures::{logged_in, trusting};
use super::lab::{Lab, assert_spread, traffic};
use crate::support::{alone, assert_exact};

#[test]
fn rabbitmq_grows_to_three_nodes_and_stays_one_cluster_through_a_kill_and_a_rollout() {
    let _turn = alone();
    let lab = Lab::new();
    lab.deploy(json!({"engine": "rabbitmq"}));
    lab.await_broker("Ready");
    let founder = lab.pod_id(0);
    let mut growing = traffic();
    growing["faults"] = json!([{"at": "0s", "scale": {"replicas": 3}}]);
    assert_eq!(
        lab.assert_delivers("growing", growing, 1)["faults"][0]["description"],
        "scale broker to 3"
    );
    let status = lab.await_broker("Ready");
    assert_eq!(lab.pod_id(0), founder);
    assert_eq!(status["nodes"][2]["otherEndpoints"][0], format!("amqp://{}:5672", lab.host(2)));
    let mut amqp = traffic();
    amqp["target"]["protocol"] = json!("amqp");
    lab.assert_delivers("plain", amqp, 3);
    kill_a_node(&lab);

    lab.change(json!({
        "ports": [8883, 8884],
        "tls": lab.add_certificate(2048),
        "credentials": lab.add_login(),
        "config": "mqtt.prefetch = 77",
    }));
    lab.await_broker("Ready");
    assert_ne!(lab.pod_id(0), founder);
    let ask = "{length(rabbit_nodes:all_running()), application:get_env(rabbitmq_mqtt, prefetch)}.";
    assert_eq!(lab.shell(&format!("rabbitmqctl eval '{ask}'")), "{3,{ok,77}}\n");
    lab.assert_delivers("secure", logged_in(trusting(traffic())), 6);
    let mut mixed = logged_in(trusting(traffic()));
    mixed["groups"][1]["protocol"] = json!("amqp");
    assert_exact(&lab.run("mixed", mixed), 2);

    // The cluster still has the user that it was founded with.
    let mut guest = trusting(traffic());
    lab.kubectl(&["create", "secret", "generic", "guest", "--from-literal=password=guest"]);
    let password = json!({"secret": {"name": "guest", "key": "password"}});
    for group in guest["groups"].as_array_mut().unwrap() {
        group["credentials"] = json!({"username": "guest", "password": password});
    }
    lab.assert_refuses("guest", guest);
}

/// A third of the clients are on the node, and come back to others.
fn kill_a_node(lab: &Lab) {
    let pods = [0, 1, 2].map(|node| lab.pod_id(node));
    let mut spec = traffic();
    for group in spec["groups"].as_array_mut().unwrap() {
        group["reconnect"] = json!({"after": "3s", "upTo": "3s"});
    }
    spec["groups"][0]["publish"][0]["every"] = json!("100ms");
    spec["phases"][1]["publish"] = json!({"duration": "20s", "drain": "2s"});
    spec["faults"] = json!([{"at": "4s", "killPod": {"node": 1}}]);
    spec["thresholds"] = json!([
        "connections.dropped == 4",
        "connections.reconnected == 4",
        "messages.acked > 75%",
        "messages.lost < 25%"
    ]);
    let status = lab.run("kill", spec);
    let result = lab.result(&status);
    let (fault, points) =
        (&result["faults"][0], result["timeSeries"]["points"].as_array().unwrap());
    let received: Vec<u64> =
        points.iter().map(|point| point["received"].as_u64().unwrap()).collect();
    println!("{fault:#}\n{received:?}");
    assert_eq!(status["verdict"], "Passed", "{status:#}");
    assert_eq!(fault["description"], "kill pod broker-1");
    let [start, recovery] =
        ["startSecond", "recoverySeconds"].map(|it| fault[it].as_f64().unwrap());
    let dip = received[start as usize..=(start + recovery) as usize].iter().min();
    assert!(recovery >= 1.5 && dip < Some(&170));
    // The killed node starts again on the same cores, and can push deliveries into any later second.
    let publishing_ends = result["phases"][1]["startSecond"].as_f64().unwrap() + 20.0;
    let after = (start + recovery + 1.0).min(publishing_ends - 3.0).floor();
    let rest: u64 = received[after as usize..].iter().sum();
    assert!(rest as f64 >= 200.0 * (publishing_ends - after - 0.5), "{rest} from second {after}");
    assert_eq!(fault["lost"], status["summary"]["messages"]["lost"]);
    lab.await_broker("Ready");
    assert_eq!([0, 1, 2].map(|node| lab.pod_id(node) == pods[node]), [true, false, true]);
}

/// A page of a NATS node's monitor.
fn nats_page(lab: &Lab, node: usize, page: &str) -> Value {
    let url = format!("http://{}:8222/{page}", lab.host(node));
    serde_json::from_str(&lab.shell(&format!("wget -qO- '{url}'"))).unwrap()
}

/// A NATS 2.9 cluster now and then leaves out a delivery at QoS 1. Throng must report as lost just
/// as many as NATS's own counters lack. It takes nodes that have served no other run.
#[track_caller]
fn assert_agrees_with_nats(lab: &Lab, name: &str, spec: Value) {
    let status = lab.run(name, spec);
    let pages = [0, 1, 2].map(|node| nats_page(lab, node, "connz?state=all"));
    let counted: u64 = (pages.iter().flat_map(|page| page["connections"].as_array().unwrap()))
        .filter(|client| client["mqtt_client"].as_str().is_some_and(|id| id.contains("-screen-")))
        .map(|client| client["out_msgs"].as_u64().unwrap())
        .sum();
    // NATS counts each of the 40 as it is routed, and again as JetStream delivers it.
    assert!((41..=80).contains(&counted), "NATS counts {counted}: {status:#}");
    let (received, lost) = (counted - 40, 80 - counted);
    let counts = ["sent", "acked", "expected", "received", "lost", "duplicated", "outOfOrder"]
        .map(|name| status["summary"]["messages"][name].clone());
    assert_eq!(counts, [20, 20, 40, received, lost, 0, 0], "{status:#}");
    assert_eq!(status["verdict"], if lost == 0 { "Passed" } else { "Failed" }, "{status:#}");
    // Of a screen's 20, more than half come from other nodes.
    assert!(lost < 10, "messages do not cross: {status:#}");
    assert_spread(&lab.result(&status), 3);
}

#[test]
fn nats_is_rebuilt_as_three_nodes_and_stays_one_cluster_through_a_rollout() {
    let lab = Lab::new();
    lab.deploy(json!({"engine": "nats"}));
    lab.await_broker("Ready");
    lab.scale(3);
    let status = lab.await_broker("Ready");
    let endpoints = [0, 1, 2].map(|node| format!("mqtt://{}:1883", lab.host(node)));
    assert_eq!(status["endpoints"], json!(endpoints));
    assert_agrees_with_nats(&lab, "plain", traffic());

    lab.change(json!({
        "tls": lab.add_certificate(2048),
        "credentials": lab.add_login(),
        "config": "max_connections: 777",
    }));
    lab.await_broker("Ready");
    assert_eq!(nats_page(&lab, 0, "jsz")["meta_cluster"]["cluster_size"], 3);
    assert_eq!(nats_page(&lab, 0, "varz")["max_connections"], 777);
    assert_agrees_with_nats(&lab, "secure", logged_in(trusting(traffic())));
    lab.assert_refuses("anonymous", trusting(traffic()));
}

//! CoAP against libcoap's server.

use std::collections::BTreeMap;
use std::net::UdpSocket;

use serde_json::json;

use super::conformance::{conforms, keeps_last_values, pairs};
use crate::support::{Server, run};

#[test]
fn coap_conforms() {
    conforms(Server::coap(&[]), "aiocoap");
}

#[test]
fn updates_that_observe_passes_over_are_skipped_and_not_lost() {
    let mut groups = pairs(2, json!({"topic": "pair/{i}", "qos": 1, "every": "1s", "burst": 50}));
    groups[0]["coap"] = json!({"nstart": 50});
    groups[1]["subscribe"][0]["qos"] = json!(1);
    let server = Server::coap(&[]);
    let outcome = run(&server.spec(groups, json!({"duration": "1s"})));
    outcome.assert_counts("messages", json!({"sent": 100, "acked": 100, "lost": 0}));
    outcome.assert_verdict("Passed", 0);
    outcome.assert_reason("skipped for a later one");
    let skipped = outcome.figure("messages.skippedUpdates");
    assert!(skipped > 0.0 && skipped + outcome.figure("messages.received") == 100.0);
}

/// The server's first three datagrams admit the observer, and the fourth the publisher. Each
/// message then takes an answer and a notification.
#[test]
fn a_dropped_notification_is_lost_and_a_dropped_acknowledgement_is_made_up_for() {
    for (options, lost) in [(&["-l", "8", "-N"][..], 1), (&["-l", "7"], 0)] {
        let mut groups = pairs(1, json!({"topic": "pair/{i}", "qos": 1, "every": "500ms"}));
        groups[0]["coap"] = json!({"ackTimeout": "200ms"});
        let server = Server::coap(options);
        let outcome = run(&server.spec(groups, json!({"duration": "2s", "drain": "500ms"})));
        outcome.assert_counts(
            "messages",
            json!({"acked": 4, "received": 4 - lost, "lost": lost, "skippedUpdates": 0}),
        );
        assert!(lost == 1 || outcome.figure("latency.ack.maxMs") >= 200.0);
    }
}

#[test]
fn a_refusal_is_counted_also_for_a_non_confirmable_message() {
    let groups =
        json!([{"name": "g", "count": 1, "publish": [{"topic": "time/x", "every": "200ms"}]}]);
    let server = Server::coap(&["-d", "0"]);
    let outcome = run(&server.spec(groups, json!({"duration": "1s"})));
    outcome.assert_counts("messages", json!({"sent": 5, "acked": 0, "rejected": 5}));
    outcome.assert_reason("publish refused: 4.0");
}

#[test]
fn a_last_value_comes_in_blocks() {
    let sent = json!({"topic": "pair/{i}", "qos": 1, "every": "100ms", "payload": {"size": 3000}});
    keeps_last_values(&Server::coap(&[]), sent);
}

/// libcoap remembers no ids, and aiocoap would take a minute. This server repeats its first answer
/// to an id, as RFC 7252 asks, and the token in that fits no later message.
#[test]
fn a_client_sends_more_messages_than_one_port_has_ids() {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let url = format!("coap://{}", socket.local_addr().unwrap());
    std::thread::spawn(move || {
        let (mut answers, mut request) = (BTreeMap::new(), [0; 256]);
        while let Ok((_, client)) = socket.recv_from(&mut request) {
            let (token, is_ping) = (request[0] & 15, request[1] == 0);
            let start = if is_ping { [0x70, 0] } else { [0x60 | token, 0x44] };
            let answer = || [&start, &request[2..4 + usize::from(token)]].concat();
            let key = (client.port(), request[2], request[3]);
            socket.send_to(answers.entry(key).or_insert_with(answer), client).unwrap();
        }
    });
    let outcome = run(&json!({
        "target": {"urls": [url]},
        "groups": [{"name": "g", "count": 1, "coap": {"nstart": 32, "maxRetransmit": 2},
                    "publish": [{"topic": "a", "qos": 1, "window": 32, "count": 66_000, "payload": {"size": 36}}]}],
        "phases": [{"connect": {"over": "0s"}}, {"publish": {"duration": "100s"}}],
    }));
    outcome.assert_counts("messages", json!({"sent": 66_000, "acked": 66_000}));
    outcome.assert_counts("connections", json!({"established": 1, "dropped": 0}));
}

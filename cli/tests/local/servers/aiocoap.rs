//! CoAP against a second server, on aiocoap.

use serde_json::json;

use super::conformance::{keeps_last_values, pairs, recovers_from_a_restart};
use crate::support::{Server, run};

#[test]
fn aiocoap_delivers_keeps_last_values_refuses_and_comes_back() {
    let mut server = Server::aiocoap();
    delivers_what_was_sent_in_blocks(&server);
    keeps_last_values(&server, json!({"topic": "pair/{i}", "qos": 1, "every": "100ms"}));
    names_a_refusal(&server);
    recovers_from_a_restart(&mut server);
}

fn delivers_what_was_sent_in_blocks(server: &Server) {
    let sent = json!({"topic": "pair/{i}", "qos": 1, "every": "200ms", "payload": {"size": 3000}});
    let mut spec = server.spec(pairs(2, sent), json!({"duration": "400ms", "drain": "30s"}));
    spec["target"]["urls"][0] = json!(format!("{}/under/here", server.url));
    run(&spec).assert_exact(4, 4);
}

fn names_a_refusal(server: &Server) {
    let groups = json!([
        {"name": "sender", "count": 1, "publish": [{"topic": "locked/a", "qos": 1, "every": "100ms"}]},
        {"name": "receiver", "count": 1, "subscribe": [{"topic": "locked/b"}]},
    ]);
    let outcome = run(&server.spec(groups, json!({"duration": "200ms"})));
    outcome.assert_counts("messages", json!({"sent": 2, "rejected": 2}));
    outcome.assert_reason("publish refused: 4.03 (not authorized)");
    outcome.assert_reason("observe refused: 4.03 (not authorized)");
}

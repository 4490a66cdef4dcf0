//! XMPP against a second server, Prosody.

use serde_json::json;

use super::conformance::{keeps_last_values, names_a_refused_login, recovers_from_a_restart};
use crate::support::{Server, run};

#[test]
fn prosody_delivers_keeps_last_values_refuses_and_comes_back() {
    let mut server = Server::prosody();
    let sent = json!({"topic": "pair/{i}", "qos": 1, "every": "100ms", "retain": true});
    keeps_last_values(&server, sent);
    lets_an_ordinary_user_use_only_the_nodes_that_are_there(&server);
    names_a_refused_login(&server);
    recovers_from_a_restart(&mut server);
}

fn lets_an_ordinary_user_use_only_the_nodes_that_are_there(server: &Server) {
    let as_bob = |topic: &str| {
        let groups = json!([{
            "name": "both", "count": 1, "subscribe": [{"topic": topic}],
            "publish": [{"topic": topic, "qos": 1, "every": "100ms", "payload": {"size": 50_000}}],
        }]);
        let mut spec = server.spec(groups, json!({"duration": "300ms", "drain": "30s"}));
        spec["groups"][0]["credentials"]["username"] = json!("bob");
        run(&spec)
    };
    as_bob("standing").assert_exact(3, 3);
    let outcome = as_bob("other");
    outcome.assert_verdict("Error", 3);
    outcome.assert_reason("there is no node `other`, and the server refused: forbidden");
}

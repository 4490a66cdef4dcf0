//! XMPP against ejabberd.

use serde_json::{Value, json};

use super::conformance::{conforms, pairs};
use crate::support::{Server, run};

#[test]
fn xmpp_conforms_and_has_its_own_features() {
    let server = Server::ejabberd();
    logs_in_by_each_mechanism_over_starttls(&server);
    keeps_the_nodes_of_anonymous_clients_and_their_last_values(&server);
    names_what_is_missing(&server);
    conforms(server, "slixmpp");
}

fn logs_in_by_each_mechanism_over_starttls(server: &Server) {
    let group = |mechanism: &str| {
        let topic = format!("<{mechanism}> & 'é'");
        json!({"name": mechanism, "count": 1, "xmpp": {"mechanism": mechanism},
               "publish": [{"topic": topic, "qos": 1, "every": "500ms"}], "subscribe": [{"topic": topic}]})
    };
    let groups = ["PLAIN", "SCRAM-SHA-1", "SCRAM-SHA-256", "SCRAM-SHA-512"].map(group);
    let mut spec = server.spec(json!(groups), json!({"duration": "1s"}));
    spec["target"] = json!({"urls": [format!("xmpp://127.0.0.1:{}", server.ports[1])], "tls": {"ca": server.pki.source("ca.crt")}});
    run(&spec).assert_exact(8, 8);
    spec["target"]["tls"] = Value::Null;
    run(&spec).assert_reason("the server requires STARTTLS");
}

/// The nodes would go with the publishers, if those owned them.
fn keeps_the_nodes_of_anonymous_clients_and_their_last_values(server: &Server) {
    let (senders, receivers) = (json!({"groups": ["senders"]}), json!({"groups": ["receivers"]}));
    let outcome = run(&json!({
        "target": {"urls": [format!("{}?domain=guests.test", server.url)]},
        "groups": pairs(3, json!({"topic": "pair/{i}", "qos": 1, "every": "200ms", "retain": true})),
        "phases": [{"connect": senders}, {"publish": {"duration": "400ms"}}, {"disconnect": senders}, {"connect": receivers}, {"wait": "500ms"}],
    }));
    outcome.assert_counts("messages", json!({"acked": 6, "retained": 3, "foreign": 0}));
    outcome.assert_verdict("Passed", 0);
}

fn names_what_is_missing(server: &Server) {
    for (query, cause) in [
        ("?domain=other.test", "does not serve this domain"),
        ("", "anonymous clients are not authorized"),
    ] {
        let groups = pairs(1, json!({"topic": "pair/{i}"}));
        let outcome =
            run(&json!({"target": {"urls": [server.url.clone() + query]}, "groups": groups}));
        outcome.assert_verdict("Error", 3);
        outcome.assert_reason(cause);
    }
}

//! ZeroMQ against a proxy on libzmq.

use serde_json::json;

use super::conformance::{conforms, pairs};
use crate::support::{Server, run};

#[test]
fn zeromq_conforms() {
    conforms(Server::zeromq(), "zmq");
}

/// Each subscriber that comes back is a slow joiner, in the midst of its messages.
#[test]
fn prefixes_match_as_the_filters_do_and_late_joiners_lose_nothing() {
    let groups = json!([
        {"name": "senders", "count": 20, "publish": [{"topic": "a/{i}", "every": "10ms"}, {"topic": "a"}, {"topic": "ab"}]},
        {"name": "tree", "count": 1, "subscribe": [{"topic": "a/#"}]},
        {"name": "joiners", "count": 20, "subscribe": [{"topic": "a/{i}"}], "churn": {"every": "500ms", "away": "60ms"}},
    ]);
    let server = Server::zeromq();
    let outcome = run(&server.spec(groups, json!({"duration": "2s", "drain": "2s"})));
    outcome
        .assert_counts("messages", json!({"sent": 4080, "lost": 0, "foreign": 0, "duplicated": 0}));
    assert_eq!(outcome.result["groups"][1]["summary"]["messages"]["received"], 4040);
    assert!(outcome.figure("connections.reconnected") >= 20.0);

    let mut swapped = server.spec(pairs(1, json!({"topic": "pair/{i}"})), json!({}));
    swapped["target"]["urls"][0] =
        json!(format!("zmq://127.0.0.1:{}?sub={}", server.ports[1], server.ports[0]));
    run(&swapped).assert_verdict("Error", 3);
}

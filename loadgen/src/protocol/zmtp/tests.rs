//! What a real proxy cannot be made to show.

use serde_json::json;

use super::*;
use crate::fuzzing::scripts::zmtp;
use crate::fuzzing::stage::Stage;

#[test]
fn a_client_is_ready_only_once_the_proxy_has_taken_in_its_subscriptions() {
    let group =
        json!({"subscribe": [{"topic": "a/#"}, {"topic": "b/{i}"}], "publish": [{"topic": "c"}]});
    let (mut stage, lines) = (Stage::new(Protocol::Zmq, group), zmtp(b"XPUB"));
    stage.hear(&lines[..2].concat()).unwrap();
    assert!(!stage.said().contains("SUBSCRIBE"));
    stage.hear_on(SocketRole::Secondary, &zmtp(b"XSUB")[..2].concat()).unwrap();
    let said = stage.said();
    assert!(said.starts_with(r"\x04\x0c\tSUBSCRIBEa/\x04\x0c\tSUBSCRIBEa\x00\x04\x0e\tSUBSCRIBEb/7\x00\x04\x0c\x04PING"), "{said}");
    stage.hear(&[b"\x04\x05\x04PONG", &lines[2][..]].concat()).unwrap();
    assert!(!stage.is_ready && stage.said().contains("PING"));
    stage.hear(&lines[3]).unwrap();
    assert!(stage.is_ready);
}

#[test]
fn a_peer_of_version_3_0_gets_subscriptions_as_messages_and_its_pings_answered() {
    let (mut stage, mut lines) =
        (Stage::new(Protocol::Zmq, json!({"subscribe": [{"topic": "#"}]})), zmtp(b"XPUB"));
    lines[0][11] = 0;
    stage.hear(&lines[0]).unwrap();
    stage.said();
    stage.hear(&[&lines[1][..], b"\x04\x09\x04PING\0\0hi"].concat()).unwrap();
    let said = stage.said();
    assert!(said.starts_with(r"\x00\x01\x01") && said.ends_with("PONGhi"), "{said}");
}

#[test]
fn a_proxy_that_stops_answering_heartbeats_is_given_up() {
    let mut stage = Stage::new(Protocol::Zmq, json!({"zmq": {"heartbeat": "20s"}}));
    stage.hear(&zmtp(b"XSUB")[..2].concat()).unwrap();
    assert_eq!((stage.wait(), stage.said().ends_with(r"PING\x00\x00")), (Ok(()), true));
    assert_eq!(
        (stage.wait(), stage.now),
        (Err("the broker did not answer a ping".into()), 40_000_000)
    );
}

//! What a real proxy cannot be made to show.

use serde_json::json;

use super::*;
use crate::fuzzing::scripts::zmtp;
use crate::fuzzing::stage::Stage;
use crate::protocol::testing::{self, Content, SIZES};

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

/// It both subscribes and publishes, and its publishing socket has a peer of version 3.`minor`.
fn ready(minor: u8) -> Stage {
    let group = json!({"subscribe": [{"topic": "#"}], "publish": [{"topic": "c"}]});
    let (mut stage, mut lines) = (Stage::new(Protocol::Zmq, group), zmtp(b"XSUB"));
    lines[0][11] = minor;
    stage.hear_on(SocketRole::Secondary, &lines[..2].concat()).unwrap();
    stage.hear(&zmtp(b"XPUB")[..4].concat()).unwrap();
    assert_eq!(stage.take_seen(), ["Ready"]);
    stage.out.clear();
    stage
}

#[test]
fn a_confirmation_goes_on_the_publishing_socket_and_only_to_a_peer_that_must_answer() {
    let (mut stage, pong) = (ready(1), b"\x04\x09\x04PONGsent");
    assert!(stage.session.request_confirmation(0, &mut stage.out));
    assert_eq!(stage.out.secondary(), b"\x04\x0B\x04PING\0\0sent");
    stage.hear(pong).unwrap();
    stage.hear_on(SocketRole::Secondary, b"\x04\x05\x04PONG").unwrap();
    assert!(stage.seen.is_empty());
    stage.hear_on(SocketRole::Secondary, &pong.repeat(2)).unwrap();
    assert_eq!(stage.seen, ["Confirmed"]);

    let mut older = ready(0);
    assert!(!older.session.request_confirmation(0, &mut older.out) && older.out.size() == 0);
}

#[test]
fn a_message_comes_back_as_it_was_published_however_long_its_topic() {
    for (size, topic) in SIZES.into_iter().flat_map(|size| [(size, 2), (size, 65_535)]) {
        let (mut stage, payload, topic) = (ready(1), testing::noise(size), "t".repeat(topic));
        let said = testing::publish(&mut stage, &topic, &payload);
        assert_eq!(testing::hear(&mut stage, &said, 100).contents, [Content::of(&topic, &payload)]);
    }
}

#[test]
fn the_frames_after_the_topic_are_one_payload() {
    let payload = testing::noise(400);
    let parts = [b"\x01\x02a\0\x01\xC8", &payload[..200], b"\x01\0\0\xC8", &payload[200..]];
    let heard = testing::hear(&mut ready(1), &parts.concat(), 3);
    assert_eq!(heard.contents, [Content::of("a", &payload)]);
}

#[test]
fn a_refusal_has_the_proxys_own_words() {
    let lines = zmtp(b"XPUB");
    let greeting =
        |at: usize, bytes: &[u8]| [&lines[0][..at], bytes, &lines[0][at + bytes.len()..]].concat();
    for (heard, text, quote) in [
        (greeting(12, b"CURVE"), "asks for a login", "CURVE"),
        (greeting(10, b"\x01")[..12].into(), "before 3", ""),
        (lines[..2].concat(), "wrong type", "XPUB"),
        ([&lines[0][..], b"\x04\x0A\x05ERROR\x03400"].concat(), "refused", "400"),
    ] {
        let cause = testing::cause(&mut Stage::new(Protocol::Zmq, json!({})), &heard);
        assert!(cause[0].contains(text) && cause[2] == quote, "{cause:?}");
    }
}

#[test]
fn a_hang_up_may_be_for_want_of_a_login_only_before_the_greeting() {
    let blames_login = |heard: usize| {
        let mut stage = Stage::new(Protocol::Zmq, json!({}));
        stage.hear(&zmtp(b"XSUB")[0][..heard]).unwrap();
        stage.session.explain(ConnectionError::RESET).remedy.is_some_and(|it| it.contains("login"))
    };
    assert_eq!([0, 10, 64].map(blames_login), [true, true, false]);
}

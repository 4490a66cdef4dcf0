//! What the two standards ask of a client, and what it makes of a broker's refusals.

use super::*;

fn connack(resumed: bool, code: u8, properties: &[u8]) -> Vec<u8> {
    let length = properties.len() as u8;
    [&[0x20, 3 + length, resumed.into(), code, length], properties].concat()
}

fn text(id: u8, text: &str) -> Vec<u8> {
    [&[id, 0, text.len() as u8], text.as_bytes()].concat()
}

fn subscriber(filters: usize) -> Client {
    let filters: Value =
        (0..filters).map(|nth| json!({"topic": format!("f{nth:x}/{{i}}")})).collect();
    let mut client = Client::new(json!({"subscribe": filters}));
    client.said();
    client
}

impl Client {
    fn failure(&mut self, bytes: &[u8]) -> ConnectionError {
        self.session.receive(bytes, 0, &mut self.out, &mut |_| {}).unwrap_err()
    }

    /// The id and the number of filters of each SUBSCRIBE and UNSUBSCRIBE that it has sent.
    fn requests(&mut self) -> Vec<(u16, usize)> {
        let mut said = self.said();
        let packets = std::iter::from_fn(|| v5::Packet::read(&mut said, None).ok());
        let request = |packet| match packet {
            v5::Packet::Subscribe(it) => (it.pkid, it.filters.len()),
            v5::Packet::Unsubscribe(it) => (it.pkid, it.filters.len()),
            other => panic!("{other:?}"),
        };
        packets.map(request).collect()
    }

    fn answer(&mut self, kind: u8, id: u8, codes: &[u8]) -> Result<(), String> {
        self.hear(&[&[kind, 3 + codes.len() as u8, 0, id, 0], codes].concat())
    }

    fn reconnect(&mut self, connack: &[u8]) -> Result<(), String> {
        self.session.closed();
        self.session.open(&Login::default(), 0, &mut self.out);
        self.said();
        self.seen.clear();
        self.hear(connack)
    }

    fn resends(&mut self) -> Vec<u16> {
        self.session.take_resends().iter().map(|&(id, _)| id).collect()
    }
}

#[test]
fn a_qos_2_id_stands_for_one_delivery_until_its_release_even_without_dup() {
    for version in ["3.1.1", "5"] {
        let (mut client, packet) = (Client::ready(version), delivery(version, 2, 9, b"x"));
        for deliveries in [1, 2] {
            client.hear(&[&packet[..], &packet, &[0x62, 2, 0, 9]].concat()).unwrap();
            assert_eq!(client.seen.len(), deliveries);
            assert_eq!(client.said()[..], [0x50, 2, 0, 9, 0x50, 2, 0, 9, 0x70, 2, 0, 9]);
        }
    }
}

#[test]
fn filters_go_eight_to_a_packet_and_all_must_be_answered() {
    let mut client = subscriber(11);
    client.hear(&ACCEPTED).unwrap();
    assert_eq!(client.requests(), [(1, 8), (2, 3)]);
    client.answer(0x90, 2, &[0; 3]).unwrap();
    assert_eq!(client.seen, []);
    client.answer(0x90, 1, &[0; 8]).unwrap();
    client.session.want_subscriptions(false, 0, &mut client.out);
    assert_eq!(client.requests(), [(3, 8), (4, 3)]);
    client.answer(0xB0, 3, &[0; 8]).unwrap();
    assert_eq!(client.seen, [Seen::Ready]);
    client.answer(0xB0, 4, &[0, 0x11, 0]).unwrap();
    assert_eq!(client.seen, [Seen::Ready, Seen::Subscribed]);
}

#[test]
fn a_refused_filter_is_named_as_it_was_written_and_all_are_asked_for_again() {
    let mut client = Client::new(json!({
        "mqtt": {"cleanStart": false},
        "subscribe": (0..10).map(|nth| json!({"topic": format!("f{nth}/{{i % 4}}")})).collect::<Value>(),
    }));
    client.hear(&ACCEPTED).unwrap();
    assert_eq!(
        client.answer(0x90, 2, &[0, 0x87]),
        Err("subscribe refused: not authorized (0x87) for `f9/{i % 4}`".into())
    );
    client.unread.clear();
    client.reconnect(&connack(true, 0, &[])).unwrap();
    assert_eq!(client.requests(), [(3, 8), (4, 2)]);
}

#[test]
fn no_subscribe_is_larger_than_the_broker_takes() {
    // The header has 5 bytes, and each filter 7.
    let mut client = subscriber(5);
    client.hear(&connack(false, 0, &[0x27, 0, 0, 0, 19])).unwrap();
    assert_eq!(client.requests(), [(1, 2), (2, 2), (3, 1)]);
    let cause = subscriber(5).failure(&connack(false, 0, &[0x27, 0, 0, 0, 11]));
    assert_eq!(cause.text, "cannot subscribe to `f0/{i}`: the broker takes no packet that large");
}

#[test]
fn nothing_is_asked_for_that_the_broker_says_it_lacks() {
    for (property, filter, lack) in [(0x28, "a/+", "wildcard"), (0x2A, "$share/s/a", "shared")] {
        let client = || Client::new(json!({"subscribe": [{"topic": "b"}, {"topic": filter}]}));
        let mut refused = client();
        refused.said();
        assert_eq!(
            refused.failure(&connack(false, 0, &[property, 0])).text,
            format!("cannot subscribe to `{filter}`: the broker has no {lack} subscriptions")
        );
        assert_eq!(refused.requests(), []);
        client().hear(&connack(false, 0, &[property, 1, 0x28 + 0x2A - property, 0])).unwrap();
    }
}

#[test]
fn resends_keep_their_order_and_the_new_receive_maximum() {
    let mut client = Client::new(json!({"mqtt": {"sessionExpiry": "1h"}}));
    client.hear(&ACCEPTED).unwrap();
    (0..6).for_each(|due| client.publish(Qos::AtLeastOnce, &[], due).unwrap());
    assert!(client.resends().is_empty());
    client.reconnect(&connack(true, 0, &[0x21, 0, 2])).unwrap();
    assert_eq!([client.resends(), client.resends()], [vec![1, 2], vec![]]);
    // The second answer is to the copy from the first connection.
    for (answered, resent) in [(2, vec![3]), (4, vec![]), (1, vec![5]), (3, vec![6]), (5, vec![])] {
        assert!(!client.session.has_room(Qos::AtLeastOnce));
        client.hear(&[0x40, 2, 0, answered]).unwrap();
        assert_eq!(client.resends(), resent);
    }
    assert!(client.session.has_room(Qos::AtLeastOnce));
}

#[test]
fn a_session_is_not_taken_for_resumed_after_a_clean_start() {
    let cause = subscriber(1).failure(&connack(true, 0, &[]));
    assert_eq!(cause.text, "the broker resumed a session after a clean start");

    let mut old = Client::new(json!({"mqtt": {"version": "3.1.1"}, "subscribe": [{"topic": "t"}]}));
    old.hear(&[0x20, 2, 0, 0, 0x90, 3, 0, 1, 0]).unwrap();
    old.reconnect(&[0x20, 2, 1, 0]).unwrap();
    assert_eq!(old.said()[..], *b"\x82\x06\0\x02\0\x01t\0");
}

#[test]
fn a_client_pings_while_it_waits_for_its_suback() {
    let mut client = subscriber(1);
    assert_eq!(client.session.poll_handshake_timeout(), None);
    client.hear(&connack(false, 0, &[0x13, 0, 40])).unwrap();
    client.said();
    assert_eq!(client.session.poll_handshake_timeout(), Some(40 * SECOND));
    client.session.handle_timeout(40 * SECOND, &mut client.out).unwrap();
    assert_eq!(client.said()[..], [0xC0, 0]);
}

#[test]
fn a_forbidden_topic_ends_the_connection_and_mqtt_5_says_why() {
    for topic in [&b""[..], b"a\0", b"\xFF"] {
        for (version, rest, goodbye) in [("5", &[0][..], &[0xE0, 1, 0x82][..]), ("3.1.1", &[], &[])]
        {
            let mut client = Client::ready(version);
            let body = [&[0, topic.len() as u8], topic, rest].concat();
            let cause = client.failure(&[&[0x30, body.len() as u8][..], &body].concat());
            assert_eq!(cause.text, "the broker sent a malformed or unexpected packet");
            assert_eq!(client.said()[..], *goodbye);
        }
    }
}

#[test]
fn the_brokers_words_come_with_any_refusal() {
    let user_property = [text(0x26, "a"), vec![0, 1, b'b']].concat();
    let words = [user_property, text(0x1F, "moved\n\x1B"), text(0x1C, "b:1")].concat();
    let packet = |kind: u8, before: &[u8], after: &[u8]| {
        let body = [before, &[words.len() as u8], &words, after].concat();
        [&[kind, body.len() as u8][..], &body].concat()
    };
    for refusal in [
        connack(false, 0x9C, &words),
        [&ACCEPTED[..], &packet(0x90, &[0, 1], &[0x87])].concat(),
        [&ACCEPTED[..], &packet(0xE0, &[0x9D], &[])].concat(),
    ] {
        assert_eq!(subscriber(1).failure(&refusal).quote.as_deref(), Some("b:1: moved"));
    }
    for (qos, kind) in [(Qos::AtLeastOnce, 0x40), (Qos::ExactlyOnce, 0x50)] {
        let (mut client, mut quote) = (Client::ready("5"), None);
        client.publish(qos, &[], 0).unwrap();
        let note = &mut |event: Event<'_>| {
            if let Event::Answered(_, Answer::Rejected(cause)) = event {
                quote = cause.quote;
            }
        };
        client
            .session
            .receive(&packet(kind, &[0, 1, 0x97], &[]), 0, &mut client.out, note)
            .unwrap();
        assert_eq!(quote.as_deref(), Some("b:1: moved"));
    }
}

#[test]
fn each_way_of_lacking_mqtt_5_leads_to_the_version() {
    let names_version =
        |cause: ConnectionError| cause.remedy.unwrap().contains("mqtt.version to \"3.1.1\"");
    for answer in [&[0x20, 2, 0, 1][..], &[0x20, 3, 0, 0x84, 0], &[0x20, 2, 0, 0]] {
        assert!(names_version(subscriber(1).failure(answer)));
    }
    let mut client = subscriber(1);
    assert!(names_version(client.session.explain(ConnectionError::CLOSED)));
    assert!(names_version(client.session.explain(ConnectionError::RESET)));
    assert!(names_version(client.session.explain(ConnectionError::timed_out("CONNACK"))));
    assert_eq!(client.session.explain(ConnectionError::new("connection refused")).remedy, None);
    client.hear(&ACCEPTED).unwrap();
    let cause = client.session.explain(ConnectionError::CLOSED);
    assert_eq!(cause.text, "connection closed by the broker, before its SUBACK");
    client.reconnect(&[]).unwrap();
    assert!(!names_version(client.session.explain(ConnectionError::CLOSED)));
    let old = Client::new(json!({"mqtt": {"version": "3.1.1"}}));
    assert!(!names_version(old.session.explain(ConnectionError::CLOSED)));
}

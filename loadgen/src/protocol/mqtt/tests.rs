//! The session against rumqttc's codecs, which play the broker.

mod standard;

use bytes::BytesMut;
use proptest::prelude::*;
use rumqttc::mqttbytes::v4;
use rumqttc::v5::mqttbytes::{self as bytes5, v5};
use serde_json::{Value, json};
use throng_model::{Inputs, Scenario, decode};

use super::*;
use crate::protocol::session::Answer;
use crate::testing::seeded;

const ACCEPTED: [u8; 5] = [0x20, 3, 0, 0, 0];

#[derive(Debug, PartialEq)]
enum Seen {
    Ready,
    Subscribed,
    Confirmed,
    SessionLimited(u32),
    Acked(Micros),
    Abandoned(Micros),
    Rejected(String),
    Delivered(Vec<u8>),
}

/// Client 7 of a group, with the part of a transport that keeps unused input.
struct Client {
    session: Box<dyn Session>,
    out: SendBuffer,
    unread: Vec<u8>,
    seen: Vec<Seen>,
}

impl Client {
    fn new(mut group: Value) -> Self {
        (group["name"], group["count"]) = (json!("g"), json!(10));
        if group.get("publish").is_none() {
            group["publish"] = (0..3).map(|qos| json!({"topic": "a/b", "qos": qos})).collect();
        }
        let spec = json!({"target": {"brokerCluster": "b"}, "groups": [group]});
        let scenario = Scenario::new(decode(spec, "spec").unwrap(), &Inputs::default()).unwrap();
        let mut out = SendBuffer::default();
        let login = Login { client_id: scenario.groups[0].client_id.render(7), ..Login::default() };
        let mut session = Mqtt::new(&scenario.groups[0], 1).session(7);
        session.open(&login, 0, &mut out);
        Self { session, out, unread: Vec::new(), seen: Vec::new() }
    }

    fn ready(version: &str) -> Self {
        let mut client = Self::new(json!({"mqtt": {"version": version}}));
        client.hear(if version == "5" { &ACCEPTED } else { &[0x20, 2, 0, 0] }).unwrap();
        assert_eq!(std::mem::take(&mut client.seen), [Seen::Ready]);
        client.said();
        client
    }

    fn hear(&mut self, bytes: &[u8]) -> Result<(), String> {
        self.unread.extend_from_slice(bytes);
        let mut note = |event: Event<'_>| {
            self.seen.push(match event {
                Event::Ready => Seen::Ready,
                Event::SessionLimited { seconds } => Seen::SessionLimited(seconds),
                Event::Subscribed => Seen::Subscribed,
                Event::Blocked | Event::Unread(_) => panic!("{event:?} was not called for"),
                Event::Confirmed => Seen::Confirmed,
                Event::Answered(sent, Answer::Acked) => Seen::Acked(sent.due),
                Event::Answered(sent, Answer::Never) => Seen::Abandoned(sent.due),
                Event::Answered(_, Answer::Rejected(cause)) => Seen::Rejected(cause.text.into()),
                Event::Delivered(delivery) => Seen::Delivered(delivery.head.to_vec()),
            });
        };
        let used = self.session.receive(&self.unread, 0, &mut self.out, &mut note);
        self.unread.drain(..used.map_err(|cause| cause.text)?);
        Ok(())
    }

    fn said(&mut self) -> BytesMut {
        let said = self.out.bytes().into();
        self.out.clear();
        said
    }

    fn publish(&mut self, qos: Qos, filler: &[u8], due: Micros) -> Result<(), ConnectionError> {
        let sent = SentMessage { due, publication: qos as u8, ..SentMessage::default() };
        let message =
            Message { topic: "a/b", payload: [&[1; Stamp::SIZE], filler, &[]], sent, resend: None };
        self.session.publish(&message, 0, &mut self.out)
    }
}

fn delivery(version: &str, level: u8, id: u16, payload: &[u8]) -> BytesMut {
    let mut bytes = BytesMut::new();
    if version == "5" {
        let user_properties = vec![("from".into(), "elsewhere".into())];
        let properties = v5::PublishProperties { user_properties, ..Default::default() };
        let publish =
            v5::Publish::new("t", bytes5::qos(level).unwrap(), payload.to_vec(), Some(properties));
        v5::Publish { pkid: id, ..publish }.write(&mut bytes).unwrap();
    } else {
        let publish = v4::Publish::new("t", rumqttc::qos(level).unwrap(), payload);
        v4::Publish { pkid: id, ..publish }.write(&mut bytes).unwrap();
    }
    bytes
}

#[test]
fn only_the_answer_to_its_own_ping_confirms() {
    const PINGRESP: [u8; 2] = [0xD0, 0];
    let mut client = Client::ready("5");
    client.hear(&PINGRESP).unwrap();
    client.session.handle_timeout(60 * SECOND, &mut client.out).unwrap();
    assert!(client.session.request_confirmation(60 * SECOND, &mut client.out));
    assert_eq!(client.said()[..], [0xC0, 0, 0xC0, 0]);
    client.hear(&PINGRESP).unwrap();
    assert_eq!(client.seen, []);
    client.hear(&[PINGRESP, PINGRESP].concat()).unwrap();
    assert_eq!(client.seen, [Seen::Confirmed]);
}

#[test]
fn a_client_is_ready_only_once_it_has_subscribed() {
    let mut client = Client::new(json!({
        "clientId": "c-{i:03}",
        "mqtt": {"keepAlive": "5m", "cleanStart": false},
        "subscribe": [{"topic": "a/{i}/#", "qos": 2}, {"topic": "b"}],
    }));
    let v5::Packet::Connect(connect, None, None) =
        v5::Packet::read(&mut client.said(), None).unwrap()
    else {
        panic!("not a plain CONNECT");
    };
    assert_eq!(
        (connect.client_id.as_str(), connect.keep_alive, connect.clean_start),
        ("c-007", 300, false)
    );

    client.hear(&ACCEPTED).unwrap();
    let v5::Packet::Subscribe(subscribe) = v5::Packet::read(&mut client.said(), None).unwrap()
    else {
        panic!("not a SUBSCRIBE");
    };
    let filters: Vec<_> =
        subscribe.filters.iter().map(|filter| (filter.path.as_str(), filter.qos as u8)).collect();
    assert_eq!(filters, [("a/7/#", 2), ("b", 0)]);
    assert_eq!(client.seen, []);
    client.hear(&[0x90, 5, 0, subscribe.pkid as u8, 0, 2, 0]).unwrap();
    assert_eq!(client.seen, [Seen::Ready]);
}

#[test]
fn refusals_are_named() {
    let subscribed = |code: u8| [&ACCEPTED[..], &[0x90, 4, 0, 1, 0, code]].concat();
    for (answer, cause) in [
        (vec![0x20, 3, 0, 0x87, 0], "connect refused: not authorized (0x87)"),
        (vec![0x20, 2, 0, 1], "connect refused: unsupported protocol version (0x01)"),
        (vec![0x20, 5, 0, 0, 2, 0x24, 0], "the broker takes messages at QoS 0 at most"),
        (
            subscribed(0xA2),
            "subscribe refused: wildcard subscriptions not supported (0xA2) for `t`",
        ),
        (subscribed(0), "subscribed at QoS 1 but granted only QoS 0 for `t`"),
        (
            [subscribed(1), vec![0xE0, 1, 0x8E]].concat(),
            "disconnected by the broker: session taken over (0x8E)",
        ),
        (
            [subscribed(1), vec![0xE0, 0]].concat(),
            "disconnected by the broker: normal disconnection (0x00)",
        ),
        (b"HTTP/1.1 400".to_vec(), "the server does not answer in MQTT"),
    ] {
        let topic = json!([{"topic": "t", "qos": 1}]);
        let mut client = Client::new(json!({"subscribe": topic, "publish": topic}));
        assert_eq!(client.hear(&answer), Err(cause.to_owned()));
    }
}

#[test]
fn the_brokers_limits_are_obeyed() {
    let mut client = Client::new(json!({}));
    client.hear(&[0x20, 14, 0, 0, 11, 0x21, 0, 2, 0x27, 0, 0, 0, 30, 0x13, 0, 9]).unwrap();
    assert_eq!(client.session.poll_timeout(), Some(9 * SECOND));
    client.said();
    assert!(client.publish(Qos::AtLeastOnce, &[0; 5], 1).is_err());
    client.publish(Qos::AtLeastOnce, &[0; 4], 1).unwrap();
    assert_eq!(client.said().len(), 30);
    client.publish(Qos::ExactlyOnce, &[], 2).unwrap();
    assert!(!client.session.has_room(Qos::AtLeastOnce) && client.session.has_room(Qos::AtMostOnce));
    client.hear(&[0x40, 3, 0, 1, 0x97]).unwrap();
    assert!(client.session.has_room(Qos::AtLeastOnce));
    assert_eq!(client.seen[1..], [Seen::Rejected("publish refused: quota exceeded (0x97)".into())]);
}

#[test]
fn a_shorter_session_than_was_asked_for_is_passed_on() {
    let mut client = Client::new(json!({"mqtt": {"sessionExpiry": "1h"}}));
    client.hear(&[0x20, 8, 0, 0, 5, 0x11, 0, 0, 0, 60]).unwrap();
    assert_eq!(client.seen, [Seen::SessionLimited(60), Seen::Ready]);
}

#[test]
fn qos_2_is_acknowledged_only_when_it_is_complete() {
    let mut client = Client::ready("3.1.1");
    client.publish(Qos::ExactlyOnce, &[], 42).unwrap();
    client.said();
    client.hear(&[0x50, 2, 0, 1]).unwrap();
    assert_eq!((&client.said()[..], client.seen.len()), (&[0x62, 2, 0, 1][..], 0));
    client.hear(&[0x70, 2, 0, 1]).unwrap();
    assert_eq!(client.seen, [Seen::Acked(42)]);
}

#[test]
fn a_qos_2_resend_before_its_release_is_not_a_second_delivery() {
    let mut client = Client::ready("5");
    let mut packet = delivery("5", 2, 9, b"x");
    client.hear(&packet).unwrap();
    packet[0] |= 8;
    client.hear(&packet).unwrap();
    assert_eq!(client.seen.len(), 1);
    client.hear(&[0x62, 2, 0, 9]).unwrap();
    assert_eq!(client.said()[..], [0x50, 2, 0, 9, 0x50, 2, 0, 9, 0x70, 2, 0, 9]);
    client.hear(&packet).unwrap();
    assert_eq!(client.seen.len(), 2);
}

#[test]
fn any_traffic_answers_a_ping_and_silence_does_not() {
    let mut client = Client::ready("5");
    client.session.handle_timeout(60 * SECOND, &mut client.out).unwrap();
    assert_eq!(client.said()[..], [0xC0, 0]);
    client.hear(&delivery("5", 0, 0, b"flood")).unwrap();
    client.session.handle_timeout(120 * SECOND, &mut client.out).unwrap();
    assert_eq!(client.said()[..], [0xC0, 0]);
    assert_eq!(client.session.poll_timeout(), Some(180 * SECOND));
    assert!(client.session.handle_timeout(180 * SECOND, &mut client.out).is_err());
}

#[test]
fn options_reach_the_broker_as_another_codec_reads_them() {
    let mut client = Client::new(json!({
        "mqtt": {"sessionExpiry": "1d", "receiveMaximum": 5, "userProperties": {"site": "north"},
                 "will": {"topic": "gone/{i}", "qos": 1, "retain": true, "payload": "bye"}},
        "publish": [{"topic": "a/b", "retain": true, "messageExpiry": "1m", "userProperties": {"unit": "°C"}}],
    }));
    let v5::Packet::Connect(connect, Some(will), None) =
        v5::Packet::read(&mut client.said(), None).unwrap()
    else {
        panic!("not a CONNECT with a will");
    };
    let asked = connect.properties.unwrap();
    assert_eq!((asked.session_expiry_interval, asked.receive_maximum), (Some(86_400), Some(5)));
    assert_eq!(asked.user_properties, [("site".into(), "north".into())]);
    assert_eq!(will, v5::LastWill::new("gone/7", "bye", bytes5::QoS::AtLeastOnce, true, None));

    client.hear(&ACCEPTED).unwrap();
    client.publish(Qos::AtMostOnce, &[], 0).unwrap();
    let v5::Packet::Publish(publish) = v5::Packet::read(&mut client.said(), None).unwrap() else {
        panic!("not a PUBLISH");
    };
    let properties = publish.properties.unwrap();
    assert_eq!((publish.retain, properties.message_expiry_interval), (true, Some(60)));
    assert_eq!(properties.user_properties, [("unit".into(), "°C".into())]);
}

#[test]
fn what_was_in_flight_goes_on_in_a_resumed_session_and_is_given_up_in_a_new_one() {
    for resumed in [true, false] {
        let mut client = Client::new(json!({"mqtt": {"sessionExpiry": "1h"}}));
        client.hear(&ACCEPTED).unwrap();
        client.publish(Qos::AtLeastOnce, &[], 11).unwrap();
        client.publish(Qos::ExactlyOnce, &[], 22).unwrap();
        client.hear(&[0x50, 2, 0, 2]).unwrap();
        client.session.closed();
        client.said();
        client.session.open(&Login::default(), 0, &mut client.out);
        assert!(
            matches!(v5::Packet::read(&mut client.said(), None), Ok(v5::Packet::Connect(connect, ..)) if !connect.clean_start)
        );
        client.hear(&[0x20, 3, u8::from(resumed), 0, 0]).unwrap();
        let to_resend: Vec<_> =
            client.session.take_resends().iter().map(|(id, sent)| (*id, sent.due)).collect();
        if resumed {
            assert_eq!((&client.said()[..], to_resend), (&[0x62, 2, 0, 2][..], vec![(1, 11)]));
        } else {
            assert_eq!(
                (&client.seen[1..], to_resend),
                (&[Seen::Abandoned(11), Seen::Abandoned(22), Seen::Ready][..], vec![])
            );
        }
    }
}

#[test]
fn a_message_that_is_never_answered_ends_the_connection_even_if_later_ones_are() {
    let mut client = Client::ready("5");
    (0..2).for_each(|due| client.publish(Qos::AtLeastOnce, &[], due).unwrap());
    client.hear(&[0x40, 2, 0, 2]).unwrap();
    assert_eq!(client.session.poll_timeout(), Some(30 * SECOND));
    let cause = client.session.handle_timeout(30 * SECOND, &mut client.out).unwrap_err();
    assert_eq!(cause.text, "the broker did not acknowledge within 30s");
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn another_codec_reads_what_we_publish(level in 0..3_u8, size in prop_oneof![90..120_usize, 16_350..16_380_usize]) {
        let (qos, filler) = (Qos::from_level(level).unwrap(), vec![2; size]);
        let payload = [&[1; Stamp::SIZE][..], &filler].concat();
        let (mut old, mut new) = (Client::ready("3.1.1"), Client::ready("5"));
        old.publish(qos, &filler, 0).unwrap();
        new.publish(qos, &filler, 0).unwrap();
        let id = u16::from(level > 0);
        let old_form = v4::Publish::new("a/b", rumqttc::qos(level).unwrap(), payload.clone());
        let new_form = v5::Publish::new("a/b", bytes5::qos(level).unwrap(), payload, None);
        prop_assert_eq!(
            v4::Packet::read(&mut old.said(), usize::MAX).unwrap(),
            v4::Packet::Publish(v4::Publish { pkid: id, ..old_form })
        );
        prop_assert_eq!(
            v5::Packet::read(&mut new.said(), None).unwrap(),
            v5::Packet::Publish(v5::Publish { pkid: id, ..new_form })
        );
    }

    #[test]
    fn deliveries_come_whole_however_the_stream_is_cut(
        version in prop_oneof![Just("3.1.1"), Just("5")],
        messages in prop::collection::vec((0..3_u8, prop::collection::vec(any::<u8>(), 0..600)), 1..6),
        chunk in 1..70_usize,
    ) {
        let mut client = Client::ready(version);
        let stream: Vec<u8> =
            (1..).zip(&messages).flat_map(|(id, (level, payload))| delivery(version, *level, id, payload)).collect();
        for (position, piece) in stream.chunks(chunk).enumerate() {
            prop_assert!(client.seen.len() < messages.len(), "delivered early, at piece {position}");
            client.hear(piece).unwrap();
            prop_assert!(client.unread.len() < Stamp::REACH + 32);
        }
        let heads: Vec<Seen> =
            messages.iter().map(|(_, payload)| Seen::Delivered(payload.iter().copied().take(Stamp::REACH).collect())).collect();
        prop_assert_eq!(&client.seen, &heads);
        prop_assert_eq!(client.said().len(), 4 * messages.iter().filter(|(level, _)| *level > 0).count());
    }

    #[test]
    fn no_bytes_from_a_broker_cause_a_panic(
        connected in any::<bool>(),
        packets in prop::collection::vec((2..15_u8, 0..3_u8, prop::collection::vec(0..0x30_u8, 0..12)), 1..4),
    ) {
        let mut client = if connected { Client::ready("5") } else { Client::new(json!({})) };
        for (kind, flags, body) in packets {
            if client.hear(&[&[kind << 4 | flags, body.len() as u8][..], &body].concat()).is_err() {
                break;
            }
            prop_assert!(client.unread.is_empty(), "a whole packet was neither used nor refused");
        }
    }
}

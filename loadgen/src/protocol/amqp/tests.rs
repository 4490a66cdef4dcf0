//! What a real broker cannot be made to show.

use throng_model::Protocol;

use super::*;
use crate::fuzzing::scripts;
use crate::fuzzing::scripts::amqp_method;
use crate::fuzzing::stage::Stage;
use crate::protocol::testing::{self, Content, SIZES};

fn admit(stage: &mut Stage) {
    stage.hear(&scripts::lines(Protocol::Amqp)[..6].concat()).unwrap();
}

fn ready() -> Stage {
    let mut stage = scripts::client(Protocol::Amqp);
    admit(&mut stage);
    assert_eq!(stage.take_seen(), ["Ready"]);
    stage
}

fn confirm(stage: &mut Stage, method: u8, tag: u64, multiple: bool) -> Vec<String> {
    stage
        .hear(&amqp_method(1, 60, method, &[&tag.to_be_bytes()[..], &[multiple.into()]].concat()))
        .unwrap();
    stage.take_seen()
}

#[test]
fn confirms_find_their_messages_out_of_turn_and_in_bulk_past_the_wrap_of_the_ids() {
    let mut stage = ready();
    for first in (1..66_000).step_by(4) {
        (first..first + 4).for_each(|tag| stage.publish(0, tag, b"x"));
        stage.out.clear();
        assert_eq!(
            confirm(&mut stage, 120, first + 1, false),
            [format!("{} publish refused: the broker sent a nack", first + 1)]
        );
        assert_eq!(
            confirm(&mut stage, 80, first + 2, true),
            [first, first + 2].map(|tag| format!("{tag} Acked"))
        );
        assert_eq!(confirm(&mut stage, 80, first + 3 + 65_535, false), [""; 0]);
        assert_eq!(confirm(&mut stage, 80, 0, true), [format!("{} Acked", first + 3)]);
    }
    assert!(stage.session.is_idle());
}

#[test]
fn tags_start_again_on_a_new_connection_and_the_old_ones_are_never_answered() {
    let mut stage = ready();
    stage.publish(0, 10, b"x");
    stage.session.closed();
    stage.open();
    admit(&mut stage);
    assert_eq!(stage.take_seen(), ["10 Never", "Ready"]);
    stage.publish(0, 11, b"x");
    assert_eq!(confirm(&mut stage, 80, 1, false), ["11 Acked"]);
}

#[test]
fn a_blocked_client_outwaits_its_ack_timeout_but_not_the_brokers_heartbeats() {
    let mut stage = ready();
    stage.publish(0, 1, b"x");
    stage.hear(&amqp_method(0, 10, 60, b"\x01m")).unwrap();
    assert!(stage.take_seen() == ["Blocked"] && !stage.session.has_room(Qos::AtMostOnce));
    let end = std::iter::repeat_with(|| stage.wait()).find_map(Result::err);
    assert_eq!(
        (end.as_deref(), stage.now),
        (Some("the broker's heartbeats stopped"), 120 * SECOND)
    );
}

#[test]
fn a_slow_consumer_that_subscribes_again_has_its_whole_prefetch() {
    let group = serde_json::json!({
        "subscribe": [{"topic": "a/{i}", "qos": 1}], "amqp": {"prefetch": 1, "ackDelay": "20s"},
    });
    let (mut stage, lines) = (Stage::new(Protocol::Amqp, group), scripts::lines(Protocol::Amqp));
    let prepared = [amqp_method(1, 40, 11, b""), amqp_method(1, 60, 11, b"")].concat();
    let (consuming, delivery) = (&lines[5], &lines[7]);
    stage.hear(&[&lines[..4].concat()[..], &prepared, consuming, delivery].concat()).unwrap();
    stage.session.want_subscriptions(false, 0, &mut stage.out);
    stage.hear(&amqp_method(1, 60, 31, b"\x010")).unwrap();
    stage.session.want_subscriptions(true, 0, &mut stage.out);
    assert_eq!(stage.hear(&[&consuming[..], delivery].concat()), Ok(()));
}

/// A client that has heard so many lines of a sound broker.
fn after(lines: usize) -> Stage {
    let mut stage = scripts::client(Protocol::Amqp);
    stage.hear(&scripts::lines(Protocol::Amqp)[..lines].concat()).unwrap();
    stage
}

fn short(text: &str) -> Vec<u8> {
    [&[text.len() as u8], text.as_bytes()].concat()
}

/// Channel 0 is the connection. `class` is that of the method which led to it.
fn close(channel: u8, code: u16, text: &str, class: u8) -> Vec<u8> {
    let arguments = [&code.to_be_bytes()[..], &short(text), &[0, class, 0, 10]].concat();
    let (own_class, method) = if channel == 0 { (10, 50) } else { (20, 40) };
    amqp_method(channel, own_class, method, &arguments)
}

#[test]
fn a_cause_follows_from_what_was_asked_and_keeps_the_brokers_words_and_number() {
    for (lines, channel, code, class, text, remedy) in [
        (1, 0, 403, 0, "bad user name or password", "credentials"),
        (1, 0, 530, 10, "bad user name or password", "credentials"),
        (1, 0, 320, 0, "forced by the broker or its operator (320)", ""),
        (2, 0, 404, 10, "no such virtual host", "URL's path"),
        (2, 0, 402, 10, "no such virtual host", "URL's path"),
        (2, 0, 403, 10, "not authorized for the virtual host", "access"),
        (4, 1, 404, 40, "the exchange was not found (404)", "`exchange`"),
        (4, 0, 540, 85, "it has no publisher confirms (540)", "QoS 0"),
        (5, 0, 542, 50, "the broker closed the connection (542)", ""),
    ] {
        let cause = testing::cause(&mut after(lines), &close(channel, code, "No\nway", class));
        assert!(cause[0].ends_with(text) && cause[1].contains(remedy), "{cause:?}");
        assert_eq!((cause[1].is_empty(), &*cause[2]), (remedy.is_empty(), "No way"));
    }
}

#[test]
fn a_broker_that_cannot_be_spoken_to_says_why() {
    let heard = testing::hear(&mut after(0), b"AMQP\x03\x01\0\0", 1);
    assert!(heard.causes[0].text.contains("speaks AMQP 1.0"));
    let start = amqp_method(0, 10, 10, b"\0\x09\0\0\0\0\0\0\0\x08CRAM-MD5\0\0\0\x05en_US");
    assert_eq!(testing::cause(&mut after(0), &start)[2], "CRAM-MD5");

    let both = serde_json::json!({"publish": [{"topic": "a"}, {"topic": "b", "qos": 1}]});
    let mut stage = Stage::new(Protocol::Amqp, both);
    stage.hear(&scripts::lines(Protocol::Amqp)[0]).unwrap();
    let tune = amqp_method(0, 10, 30, b"\0\x01\0\0\x10\0\0\x3C");
    assert!(testing::cause(&mut stage, &tune)[0].contains("allows one channel"));
}

#[test]
fn only_rabbitmq_is_asked_to_let_a_shared_queue_expire() {
    for (product, expires) in [("RabbitMQ", true), ("Qpid-J 9", false)] {
        let group = serde_json::json!({"subscribe": [{"topic": "$share/s/a"}]});
        let (mut stage, lines) =
            (Stage::new(Protocol::Amqp, group), scripts::lines(Protocol::Amqp));
        let start =
            format!("\0\x09\0\0\0\x15\x07productS\0\0\0\x08{product}\0\0\0\x05PLAIN\0\0\0\0");
        stage.hear(&amqp_method(0, 10, 10, start.as_bytes())).unwrap();
        stage.hear(&[lines[1..4].concat(), amqp_method(1, 40, 11, b"")].concat()).unwrap();
        let said = stage.said();
        assert!(said.contains(".shared.") && said.contains("x-expires") == expires, "{said}");
    }
}

#[test]
fn a_paused_channel_is_answered_and_takes_no_messages_until_it_flows_again() {
    let mut stage = ready();
    for active in [false, true] {
        stage.out.clear();
        stage.hear(&amqp_method(1, 20, 20, &[active.into()])).unwrap();
        assert_eq!(stage.out.bytes(), amqp_method(1, 20, 21, &[active.into()]));
        assert_eq!(stage.session.has_room(Qos::AtMostOnce), active);
    }
    assert_eq!(stage.seen, ["Blocked"]);
}

#[test]
fn a_confirmation_goes_on_the_channel_of_qos_0_and_is_not_taken_for_another_answer() {
    let mut stage = ready();
    stage.out.clear();
    assert!(stage.session.request_confirmation(0, &mut stage.out));
    assert_eq!(
        stage.out.bytes(),
        amqp_method(1, 40, 10, b"\0\0\x09amq.topic\x05topic\x01\0\0\0\0")
    );
    stage.session.want_subscriptions(false, 0, &mut stage.out);
    stage.hear(&amqp_method(1, 40, 11, b"")).unwrap();
    assert_eq!(stage.take_seen(), ["Confirmed"]);
    stage.hear(&amqp_method(1, 60, 31, b"\x010")).unwrap();
    assert_eq!(stage.take_seen(), ["Subscribed"]);
}

#[test]
fn a_message_comes_back_as_it_was_published_however_it_is_framed_and_read() {
    let topic = "/é//b c/";
    for (size, read) in SIZES.into_iter().flat_map(|size| [(size, 7), (size, 5000)]) {
        let (mut stage, payload) = (ready(), testing::noise(size));
        let said = testing::publish(&mut stage, topic, &payload);
        let route = [short("amq.topic"), short(".é..b c.")].concat();
        let method = amqp_method(1, 60, 40, &[b"\0\0", &route[..], b"\0"].concat());
        let deliver = amqp_method(1, 60, 60, &[b"\x010\0\0\0\0\0\0\0\x01\0", &route[..]].concat());
        let delivery = [&deliver, said.strip_prefix(&method[..]).unwrap()].concat();
        let heard = testing::hear(&mut stage, &delivery, read);
        assert_eq!(heard.contents, [Content::of(topic, &payload)]);
    }
}

#[test]
fn a_hang_up_is_put_down_to_the_password_only_at_the_login() {
    let explained = |lines| after(lines).session.explain(ConnectionError::CLOSED).text;
    assert_eq!([0, 1, 2].map(|lines| explained(lines).contains("password")), [false, true, false]);
}

#[test]
fn an_expiry_is_a_point_in_time_only_for_qpid() {
    for (key, expiration) in [("qpid.x", r"\x0567000"), ("more.x", r"\x0560000")] {
        let group = serde_json::json!({"publish": [{"topic": "a", "messageExpiry": "60s"}]});
        let mut stage = Stage::new(Protocol::Amqp, group);
        let start = format!("\0\x09\0\0\0\x09\x06{key}t\x01\0\0\0\x05PLAIN\0\0\0\0");
        stage.hear(&amqp_method(0, 10, 10, start.as_bytes())).unwrap();
        stage.hear(&scripts::lines(Protocol::Amqp)[1]).unwrap();
        stage.now = 7 * SECOND;
        stage.publish(0, 1, b"x");
        assert!(stage.said().contains(expiration));
    }
}

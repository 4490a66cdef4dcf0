//! What a real broker cannot be made to show.

use throng_model::Protocol;

use super::*;
use crate::fuzzing::scripts;
use crate::fuzzing::scripts::amqp_method;
use crate::fuzzing::stage::Stage;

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

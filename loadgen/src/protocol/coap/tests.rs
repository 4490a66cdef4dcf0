//! The order and the loss of datagrams, which a real server cannot be told.

use std::collections::BTreeMap;

use coap_lite::{CoapOption, MessageClass, RequestType, ResponseType};
use serde_json::json;
use throng_model::Protocol;
use throng_model::units::SECOND;

use super::packets::Block;
use super::*;
use crate::fuzzing::scripts;
use crate::fuzzing::stage::Stage;
use crate::protocol::testing::{self, Content, SIZES};

const CON: MessageType = MessageType::Confirmable;
const NON: MessageType = MessageType::NonConfirmable;

fn sent(stage: &mut Stage) -> Vec<Packet> {
    let sent = stage.out.datagrams().map(|datagram| packets::parse(datagram).unwrap()).collect();
    stage.out.clear();
    sent
}

fn hear(stage: &mut Stage, packet: &Packet) {
    stage.hear(&packets::bytes(packet)).unwrap();
}

fn response(request: &Packet, status: ResponseType) -> Packet {
    let mut response = packets::empty(MessageType::Acknowledgement, request.header.message_id);
    response.header.code = MessageClass::Response(status);
    response.set_token(request.get_token().into());
    response
}

fn notification(kind: MessageType, id: u16, number: u32) -> Packet {
    let mut packet = packets::empty(kind, id);
    packet.header.code = MessageClass::Response(ResponseType::Content);
    packet.set_token(scripts::lines(Protocol::Coap)[0][4..9].into());
    packet.set_observe_value(number);
    packet.payload = format!("v{number}").into();
    packet
}

/// It observes `a/7`, whose Observe number is 1.
fn ready() -> Stage {
    let mut stage = scripts::client(Protocol::Coap);
    stage.hear(&scripts::lines(Protocol::Coap)[0]).unwrap();
    assert_eq!((stage.take_seen(), sent(&mut stage).len()), (vec!["Ready".into()], 1));
    stage
}

#[test]
fn a_confirmable_message_is_repeated_four_times_with_doubling_waits_and_then_given_up() {
    let mut stage = ready();
    stage.publish(0, 1, b"x");
    let first = stage.said();
    stage.wait().unwrap();
    let wait = stage.now;
    assert!((2 * SECOND..=3 * SECOND).contains(&wait) && stage.said() == first);
    for waits in [3, 7, 15] {
        assert_eq!((stage.wait(), stage.now, stage.said()), (Ok(()), waits * wait, first.clone()));
    }
    assert!(stage.wait().unwrap_err().contains("did not acknowledge"));
}

#[test]
fn a_separate_response_ends_the_retransmissions_and_counts_once() {
    let mut stage = ready();
    stage.publish(0, 1, b"x");
    let request = sent(&mut stage).remove(0);
    hear(&mut stage, &packets::empty(MessageType::Acknowledgement, request.header.message_id));
    assert!(stage.seen.is_empty() && stage.session.poll_timeout() > Some(30 * SECOND));
    let mut answer = response(&request, ResponseType::Changed);
    answer.header.set_type(CON);
    (0..2).for_each(|_| hear(&mut stage, &answer));
    assert_eq!((stage.take_seen(), sent(&mut stage).len()), (vec!["1 Acked".into()], 2));
}

#[test]
fn a_repeated_notification_is_acknowledged_again_and_delivered_once() {
    let mut stage = ready();
    for (id, number) in [(1, 2), (2, 3), (1, 2)] {
        hear(&mut stage, &notification(CON, id, number));
    }
    assert_eq!(stage.seen, ["a/7 v2 of 2", "a/7 v3 of 2"]);
    assert_eq!(stage.said(), r"`\x00\x00\x01`\x00\x00\x02`\x00\x00\x01");
}

#[test]
fn an_update_is_skipped_only_if_no_notification_is_missing_for_it() {
    let mut stage = ready();
    for (id, number) in [(1, 2), (2, 5), (4, 7), (6, 11)] {
        hear(&mut stage, &notification(NON, id, number));
    }
    assert_eq!(
        stage.seen,
        ["a/7 v2 of 2", "a/7 v5 of 2 after 2", "a/7 v7 of 2", "a/7 v11 of 3 after 2"]
    );
}

#[test]
fn what_came_before_the_first_notification_was_skipped_only_if_all_are_confirmable() {
    for (second, expected) in [(CON, "a/7 v8 of 2 after 5"), (NON, "a/7 v8 of 2")] {
        let mut stage = ready();
        hear(&mut stage, &notification(CON, 6, 7));
        hear(&mut stage, &notification(second, 7, 8));
        assert_eq!(stage.seen, ["a/7 v7 of 2", expected]);
    }
}

#[test]
fn a_value_that_is_replaced_between_its_blocks_is_skipped_and_not_mixed_with_the_next() {
    let mut stage = ready();
    let with_block = |mut packet: Packet, offset: usize, text: &[u8]| {
        packet.payload = text.into();
        Block { offset, size: 16, more: offset == 0 }.add_to(&mut packet, CoapOption::Block2);
        packet
    };
    hear(&mut stage, &with_block(notification(NON, 1, 2), 0, &[b'a'; 16]));
    hear(&mut stage, &with_block(notification(NON, 2, 3), 0, &[b'b'; 16]));
    for rest in [&b"a"[..], b"bb"] {
        let request = sent(&mut stage).remove(0);
        hear(&mut stage, &with_block(response(&request, ResponseType::Content), 16, rest));
    }
    assert_eq!(stage.seen, ["a/7 bbbbb of 18 after 1"]);
}

#[test]
fn an_upload_goes_on_in_the_smaller_blocks_that_the_server_asks_for() {
    let group = json!({"coap": {"blockSize": 64}, "publish": [{"topic": "a", "qos": 1}]});
    let mut stage = Stage::new(Protocol::Coap, group);
    let ping = sent(&mut stage).remove(0);
    hear(&mut stage, &packets::empty(MessageType::Reset, ping.header.message_id));
    stage.publish(0, 1, &[7; 100]);
    let mut blocks = Vec::new();
    while let Some(request) = sent(&mut stage).pop() {
        let block = Block::of(&request, CoapOption::Block1).unwrap();
        blocks.push((block.offset, request.payload.len(), block.more));
        let mut answer = response(
            &request,
            if block.more { ResponseType::Continue } else { ResponseType::Changed },
        );
        Block { size: 32, ..block }.add_to(&mut answer, CoapOption::Block1);
        hear(&mut stage, &answer);
    }
    assert_eq!(blocks, [(0, 64, true), (64, 32, true), (96, 4, false)]);
    assert_eq!(stage.seen, ["Ready", "1 Acked"]);
}

#[test]
fn registering_again_delivers_only_a_value_that_was_not_told() {
    let mut stage = ready();
    hear(&mut stage, &notification(CON, 1, 2));
    for number in [2, 9] {
        stage.out.clear();
        stage.wait().unwrap();
        let id = sent(&mut stage)[0].header.message_id;
        hear(&mut stage, &notification(MessageType::Acknowledgement, id, number));
    }
    hear(&mut stage, &notification(CON, 2, 9));
    hear(&mut stage, &notification(CON, 3, 10));
    assert_eq!(stage.seen, ["a/7 v2 of 2", "a/7 v9 of 2", "a/7 v10 of 3 after 6"]);
}

/// A client of this group that the server has answered, and that observes nothing.
fn publisher(group: serde_json::Value) -> Stage {
    let mut stage = Stage::new(Protocol::Coap, group);
    let ping = sent(&mut stage).remove(0);
    hear(&mut stage, &packets::empty(MessageType::Reset, ping.header.message_id));
    assert_eq!(stage.take_seen(), ["Ready"]);
    stage
}

/// Publishes at QoS 1, `gap` apart, and holds the ids to RFC 7252. Gives how many ports it took.
fn ports_for(stage: &mut Stage, messages: u64, size: usize, gap: Micros) -> Result<u32, String> {
    let (mut ports, mut used) = (1, BTreeMap::new());
    for number in 0..messages {
        stage.now += gap;
        assert!(stage.session.has_room(Qos::AtLeastOnce));
        stage.publish(0, number, &vec![7; size]);
        if let Some(wish) = stage.out.new_port() {
            assert_eq!((wish.first, wish.hold), (0, 247 * SECOND));
            (ports, used) = (ports + 1, BTreeMap::new());
        }
        while let Some(request) = sent(stage).pop() {
            let earlier = used.insert(request.header.message_id, stage.now);
            assert!(earlier.is_none_or(|earlier| stage.now >= earlier + 247 * SECOND));
            stage.hear(&packets::bytes(&response(&request, ResponseType::Changed)))?;
            assert_eq!(stage.out.new_port(), None);
        }
    }
    Ok(ports)
}

#[test]
fn a_publisher_takes_a_new_port_rather_than_an_id_that_the_server_may_remember() {
    let group = |size: usize| json!({"coap": {"blockSize": 16}, "publish": [{"topic": "a", "qos": 1, "payload": {"size": size}}]});
    assert_eq!(ports_for(&mut publisher(group(36)), 70_000, 1, 1000), Ok(2));
    assert_eq!(ports_for(&mut publisher(group(36)), 70_000, 1, 5000), Ok(1));
    // The blocks of one message all come from one port.
    assert_eq!(ports_for(&mut publisher(group(16 * 25_000)), 3, 16 * 25_000, 1), Ok(2));
}

#[test]
fn a_publisher_leaves_its_port_only_once_nothing_may_have_to_be_repeated() {
    let mut stage = publisher(json!({"publish": [{"topic": "a"}, {"topic": "b", "qos": 1}]}));
    stage.publish(1, 0, b"x");
    let request = sent(&mut stage).remove(0);
    let mut messages = 0;
    while stage.session.has_room(Qos::AtMostOnce) && stage.out.new_port().is_none() {
        stage.publish(0, 0, b"x");
        messages += 1;
    }
    assert!((60_000..65_000).contains(&messages) && stage.out.new_port().is_none());
    hear(&mut stage, &response(&request, ResponseType::Changed));
    assert!(stage.session.has_room(Qos::AtMostOnce));
    stage.publish(0, 0, b"x");
    assert_eq!(stage.out.new_port().map(|wish| wish.first), Some(messages));
}

#[test]
fn an_observer_that_runs_out_of_ids_stops_and_does_not_blame_the_server() {
    let mut stage = ready();
    assert!(ports_for(&mut stage, 70_000, 1, 1).unwrap_err().contains("out of CoAP message ids"));
    assert!(stage.session.handle_timeout(stage.now, &mut stage.out).unwrap_err().ours);
}

#[test]
fn a_ping_does_not_confirm_datagrams_that_the_server_dropped() {
    let dropped = ["Unread(3)", "Confirmed"];
    for (early, late, seen) in
        [(10, 0, &dropped[1..]), (4, 6, &dropped[1..]), (4, 3, &dropped), (0, 0, &dropped[1..])]
    {
        let mut stage = publisher(json!({"publish": [{"topic": "a"}]}));
        (0..10).for_each(|_| stage.publish(0, 1, b"x"));
        let mut requests = sent(&mut stage).into_iter();
        stage.now = SECOND;
        assert!(stage.session.request_confirmation(stage.now, &mut stage.out));
        let mut responses = [early, late].into_iter();
        while stage.seen.is_empty() {
            let ping = sent(&mut stage).remove(0);
            for request in requests.by_ref().take(responses.next().unwrap_or(0)) {
                let mut changed = response(&request, ResponseType::Changed);
                changed.header.set_type(NON);
                hear(&mut stage, &changed);
            }
            hear(&mut stage, &packets::empty(MessageType::Reset, ping.header.message_id));
            if stage.seen.is_empty() {
                stage.wait().unwrap();
            }
        }
        assert_eq!(stage.take_seen(), seen, "{early} and {late}");
    }
}

#[test]
fn a_confirmation_is_a_ping_of_its_own_that_waits_its_turn() {
    let mut stage = publisher(json!({"publish": [{"topic": "a"}, {"topic": "b", "qos": 1}]}));
    stage.publish(1, 1, b"x");
    stage.now = SECOND;
    assert!(stage.session.request_confirmation(stage.now, &mut stage.out));
    let [request] = &sent(&mut stage)[..] else { panic!("more than nstart") };
    hear(&mut stage, &response(request, ResponseType::Changed));
    let ping = sent(&mut stage).remove(0);
    assert_eq!((ping.header.get_type(), packets::status(&ping)), (CON, 0));
    assert_eq!(stage.take_seen(), ["1 Acked"]);
    (0..2).for_each(|_| {
        hear(&mut stage, &packets::empty(MessageType::Reset, ping.header.message_id))
    });
    assert_eq!(stage.take_seen(), ["Confirmed"]);

    assert!(stage.session.request_confirmation(stage.now, &mut stage.out));
    assert_eq!((stage.out.size(), stage.wait()), (0, Ok(())));
    assert_eq!((stage.now, sent(&mut stage).len()), (SECOND + BETWEEN_PINGS, 1));
}

#[test]
fn a_non_confirmable_message_is_refused_by_a_reset_or_an_answer_in_any_order() {
    let mut stage = publisher(json!({"publish": [{"topic": "a"}]}));
    (1..=3).for_each(|number| stage.publish(0, number, b"x"));
    let requests = sent(&mut stage);
    let answer = |position: usize, status| {
        let mut answer = response(&requests[position], status);
        answer.header.set_type(NON);
        answer.payload = "Too\tmuch".into();
        answer
    };
    hear(&mut stage, &answer(2, ResponseType::Changed));
    hear(&mut stage, &packets::empty(MessageType::Reset, requests[1].header.message_id));
    assert_eq!(stage.seen, ["2 publish refused: the server sent a reset"]);
    let refusal = packets::bytes(&answer(0, ResponseType::RequestEntityTooLarge));
    let [text, remedy, quote] = testing::cause(&mut stage, &refusal);
    assert_eq!([text, quote], ["publish refused: 4.13 (too large)", "Too much"]);
    assert!(remedy.contains("coap.blockSize"));
}

#[test]
fn continue_does_not_acknowledge_a_whole_message() {
    let mut stage = ready();
    stage.publish(0, 1, b"x");
    let request = sent(&mut stage).remove(0);
    hear(&mut stage, &response(&request, ResponseType::Continue));
    assert!(stage.seen[0].starts_with("1 publish refused: 2.31"));
}

#[test]
fn what_a_client_cannot_use_is_reset_and_not_delivered() {
    let mut stage = ready();
    let mut request = notification(CON, 1, 2);
    request.header.code = MessageClass::Request(RequestType::Put);
    hear(&mut stage, &request);
    stage.hear(b"\x49\x45\0\x02").unwrap();
    let mut of_an_earlier_client = notification(CON, 3, 2);
    of_an_earlier_client.set_token(vec![0; 5]);
    hear(&mut stage, &of_an_earlier_client);
    let mut critical = notification(CON, 4, 2);
    critical.add_option(CoapOption::Oscore, Vec::new());
    assert!(stage.hear(&packets::bytes(&critical)).unwrap_err().contains("critical option 9"));
    assert_eq!(stage.said(), r"p\x00\x00\x01p\x00\x00\x02p\x00\x00\x03p\x00\x00\x04");
    assert!(stage.seen.is_empty());
}

#[test]
fn a_notification_is_new_if_only_its_id_has_come_round_or_its_number_has_lapsed() {
    let mut stage = ready();
    hear(&mut stage, &notification(CON, 1, 500));
    stage.now = 250 * SECOND;
    for (id, number) in [(1, 3), (2, 6)] {
        hear(&mut stage, &notification(CON, id, number));
    }
    assert_eq!(stage.seen[2], "a/7 v6 of 2 after 2");
}

#[test]
fn a_delivery_tells_of_a_repeated_number_and_of_missing_notifications() {
    let mut stage = ready();
    let numberings = [(1, 2), (2, 9), (4, 9), (3, 8)].map(|(id, number)| {
        let mut packet = notification(NON, id, number);
        packet.payload = id.to_string().into();
        let it = testing::hear(&mut stage, &packets::bytes(&packet), usize::MAX).numberings[0];
        (it.is_continuous, it.is_repeated, it.missing)
    });
    assert_eq!(
        numberings,
        [(false, false, 0), (true, false, 0), (true, true, 1), (true, false, 0)]
    );
}

#[test]
fn a_missing_resource_is_created_without_wiping_out_a_value_that_came_meanwhile() {
    let mut stage = scripts::client(Protocol::Coap);
    let answers =
        [ResponseType::NotFound, ResponseType::BadOption, ResponseType::PreconditionFailed];
    let conditions = answers.map(|status| {
        let request = sent(&mut stage).remove(0);
        hear(&mut stage, &response(&request, status));
        request.get_first_option(CoapOption::IfNoneMatch).is_some()
    });
    assert_eq!(conditions, [false, true, false]);
    let mut value = response(&sent(&mut stage)[0], ResponseType::Content);
    value.set_observe_value(1);
    value.payload = "x".into();
    hear(&mut stage, &value);
    assert_eq!(stage.seen, ["a/7 x of 1 retained", "Ready"]);
}

#[test]
fn a_value_comes_in_blocks_as_it_was_published_and_without_the_urls_path() {
    let url = "coap://localhost/base/b%20c";
    let group = json!({"name": "g", "count": 8, "subscribe": [{"topic": "é/{i}"}]});
    let spec = throng_model::decode(json!({"target": {"urls": [url]}, "groups": [group]}), "spec");
    let scenario = throng_model::Scenario::new(spec.unwrap(), &Default::default()).unwrap();
    for size in SIZES {
        let (mut stage, payload) = (scripts::client(Protocol::Coap), testing::noise(size));
        stage.session = Coap::new(&scenario.groups[0], &url.parse().unwrap(), 1).session(7);
        stage.out.clear();
        stage.open();
        let mut contents = Vec::new();
        while let Some(request) = sent(&mut stage).pop() {
            let path = request.get_option(CoapOption::UriPath).unwrap().iter().cloned();
            assert_eq!(path.collect::<Vec<_>>().join(&b'|'), "base|b c|é|7".as_bytes());
            let offset = Block::of(&request, CoapOption::Block2).unwrap().offset;
            let mut answer = response(&request, ResponseType::Content);
            answer.payload = payload[offset..size.min(offset + 64)].into();
            answer.set_observe_value(1);
            Block { offset, size: 64, more: offset + 64 < size }
                .add_to(&mut answer, CoapOption::Block2);
            contents
                .extend(testing::hear(&mut stage, &packets::bytes(&answer), usize::MAX).contents);
        }
        assert_eq!(contents, [Content::of("é/7", &payload)]);
    }
}

//! The order and the loss of datagrams, which a real server cannot be told.

use coap_lite::{CoapOption, ResponseType};
use serde_json::json;
use throng_model::Protocol;
use throng_model::units::SECOND;

use super::packets::Block;
use super::*;
use crate::fuzzing::scripts;
use crate::fuzzing::stage::Stage;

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
    packet.set_token(packets::watch_token(0));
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

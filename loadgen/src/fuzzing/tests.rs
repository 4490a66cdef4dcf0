use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::*;
use crate::testing::seeded;

fn edits() -> impl Strategy<Value = Vec<(Index, u8, u8)>> {
    prop::collection::vec((any::<Index>(), 0..3_u8, any::<u8>()), 1..4)
}

/// Random bytes seldom get past a parser's first check, so sound ones are damaged.
fn damaged(sound: &[u8], edits: &[(Index, u8, u8)]) -> Vec<u8> {
    let mut bytes = sound.to_vec();
    for (place, how, byte) in edits {
        let place = place.index(bytes.len() + 1);
        let end = (place + usize::from(*how > 0)).min(bytes.len());
        bytes.splice(place..end, (*how < 2).then_some(*byte));
    }
    bytes
}

fn held(work: impl FnOnce()) -> u64 {
    allocation_counter::measure(work).bytes_max
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn a_stream_means_the_same_however_it_is_cut(protocol in select(Protocol::ALL), read in 1..40_usize) {
        let (mut stage, lines) = (scripts::client(protocol), scripts::lines(protocol));
        let read = if protocol.capabilities().transport.is_datagram() { usize::MAX } else { read };
        for piece in lines.iter().flat_map(|line| line.chunks(read)) {
            stage.now = 0;
            prop_assert_eq!(play(&mut stage, protocol, [piece]), Ok(()));
        }
        let answer = (protocol.capabilities().publish_qos > 0).then_some("1 Acked");
        let expected: Vec<_> = [Some("Ready"), answer, Some("a/7 hello of 5")].into_iter().flatten().collect();
        prop_assert_eq!(stage.seen, expected);
    }

    #[test]
    fn no_damage_panics_a_session_or_makes_it_hold_much(
        protocol in select(Protocol::ALL), line in any::<Index>(), read in any::<u8>(), edits in edits(),
    ) {
        let lines = scripts::lines(protocol);
        let line = line.index(lines.len());
        let data = [&[line as u8, read], &damaged(&lines[line], &edits)[..], &lines[line + 1..].concat()].concat();
        prop_assert!(held(|| session(protocol, &data)) < MOST_HELD);
    }

    #[test]
    fn no_damage_panics_a_websocket_or_scram(read in any::<u8>(), edits in edits()) {
        let frames = damaged(b"\x02\x7E\0\x02ab\x89\x01p\x80\x7F\0\0\0\0\0\0\0\x01c\x88\x02\x03\xE8", &edits);
        prop_assert!(held(|| websocket(&[&[read, read], &frames[..]].concat())) < MOST_HELD);
        prop_assert!(held(|| scram(&damaged(b"r=nx,s=QSXCR+Q6,i=2\nv=rmF9pqV8", &edits))) < MOST_HELD);
    }

    #[test]
    fn no_damage_to_a_text_in_a_spec_panics(picked in 0..TEXTS.len(), edits in edits()) {
        let sound = TEXTS[picked].1.as_bytes();
        prop_assert!(spec(&[&[picked as u8], sound].concat()));
        spec(&[&[picked as u8], &damaged(sound, &edits)[..]].concat());
    }
}

/// Each of these begins something of any size, and then repeats a piece of it for 4 MiB.
#[test]
fn nothing_endless_makes_a_session_hold_more() {
    let item = "<message><event><items node='a/7'><item>";
    let (zeros, huge) = (vec![0; 1024], [0x7F; 8]);
    for (protocol, start, piece, is_refused) in [
        (Protocol::Mqtt, b"\x30\xFF\xFF\xFF\x7F\0\x03a/7".to_vec(), zeros.clone(), false),
        (Protocol::Mqtt, b"\x90\xFF\xFF\xFF\x7F".to_vec(), zeros.clone(), true),
        (
            Protocol::Amqp,
            scripts::amqp_delivery(u64::MAX),
            scripts::amqp_frame(3, 1, &zeros),
            false,
        ),
        (Protocol::Amqp, b"\x01\0\x01\xFF\xFF\xFF\xFF".to_vec(), zeros.clone(), true),
        (Protocol::Coap, Vec::new(), [&b"\x52\x45\0\x09w\0"[..], &[0; 65_000]].concat(), false),
        (Protocol::Zmq, [&[2], &huge[..]].concat(), zeros.clone(), false),
        (Protocol::Zmq, [&[6], &huge[..]].concat(), zeros.clone(), false),
        (Protocol::Zmq, Vec::new(), b"\x01\x02ab".repeat(256), false),
        (Protocol::Xmpp, format!("{item}<data>").into(), vec![b'A'; 1024], false),
        (Protocol::Xmpp, item.into(), b"<a>".repeat(256), true),
        (Protocol::Xmpp, item.into(), b"<a/>".repeat(256), true),
        (Protocol::Xmpp, b"<iq".to_vec(), b" id='1'".repeat(256), true),
        (Protocol::Xmpp, b"<iq id='".to_vec(), vec![b'A'; 1024], true),
    ] {
        let (mut stage, lines) = (scripts::client(protocol), scripts::lines(protocol));
        play(&mut stage, protocol, lines.iter().map(Vec::as_slice)).unwrap();
        let mut reads =
            std::iter::once(&start).chain(std::iter::repeat_n(&piece, (4 << 20) / piece.len()));
        let mut outcome = Ok(());
        let held = held(|| outcome = reads.try_for_each(|read| stage.hear(read)));
        let case = (protocol, start.escape_ascii().to_string(), held, &outcome);
        assert!(held < MOST_HELD / 2 && outcome.is_err() == is_refused, "{case:?}");
    }
}

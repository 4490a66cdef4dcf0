use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

/// What a server answers to `request`.
fn opened() -> (WebSocket, String) {
    let (websocket, request) = WebSocket::new("localhost", "/", "mqtt");
    (websocket, agreement(&request))
}

fn frame(first: u8, payload: &[u8]) -> Vec<u8> {
    let length = match payload.len() {
        length @ ..126 => vec![length as u8],
        length @ ..65_536 => [&[126][..], &(length as u16).to_be_bytes()].concat(),
        length => [&[127][..], &(length as u64).to_be_bytes()].concat(),
    };
    [&[first], &length[..], payload].concat()
}

/// The first byte and the payload of each frame that a client sent.
fn unmask(mut bytes: &[u8]) -> Vec<(u8, Vec<u8>)> {
    let mut frames = Vec::new();
    while let [first, second, rest @ ..] = bytes {
        let (length, rest) = match second.checked_sub(128).expect("no mask") {
            126 => (usize::from(rest[0]) << 8 | usize::from(rest[1]), &rest[2..]),
            length => (length.into(), rest),
        };
        let payload = rest[4..][..length].iter().zip(rest[..4].iter().cycle());
        frames.push((*first, payload.map(|(byte, mask)| byte ^ mask).collect()));
        bytes = &rest[4 + length..];
    }
    frames
}

type Heard = (Vec<u8>, Vec<(u8, Vec<u8>)>, Result<(), ConnectionError>);

/// The payload, the client's answers and the outcome, with `input` cut into pieces of these sizes.
fn feed(websocket: &mut WebSocket, mut input: &[u8], sizes: &[usize]) -> Heard {
    let (mut payload, mut answers, mut outcome) = (Vec::new(), Vec::new(), Ok(()));
    let mut sizes = sizes.iter().cycle();
    while !input.is_empty() && outcome.is_ok() {
        let size = input.len().min(*sizes.next().unwrap());
        let mut piece = input.split_off(..size).unwrap().to_vec();
        let count;
        (count, outcome) = websocket.unwrap(&mut piece, &mut answers);
        payload.extend_from_slice(&piece[..count]);
    }
    (payload, unmask(&answers), outcome)
}

fn hear(frames: &[u8], sizes: &[usize]) -> Heard {
    let (mut websocket, agreement) = opened();
    feed(&mut websocket, &[agreement.as_bytes(), frames].concat(), sizes)
}

fn any_payload() -> impl Strategy<Value = Vec<u8>> {
    let length = prop_oneof![4 => 0..130_usize, 1 => 65_525..65_540_usize];
    (length, any::<u8>()).prop_map(|(length, seed)| (0..length).map(|n| n as u8 ^ seed).collect())
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn fragments_and_pings_read_the_same_however_they_are_cut(
        fragments in vec((any_payload(), any::<bool>(), prop::option::of(vec(any::<u8>(), 0..126))), 0..6),
        sizes in vec(prop_oneof![1..12_usize, 1..100_000_usize], 1..5),
    ) {
        let (mut wire, mut payload, mut pongs) = (Vec::new(), Vec::new(), Vec::new());
        let mut begins = true;
        for (bytes, ends, ping) in fragments {
            wire.extend(frame(u8::from(ends) << 7 | u8::from(begins) << 1, &bytes));
            payload.extend(bytes);
            begins = ends;
            if let Some(ping) = ping {
                wire.extend([frame(0x89, &ping), frame(0x8A, b"unasked")].concat());
                pongs.push((0x8A, ping));
            }
        }
        prop_assert_eq!(hear(&wire, &sizes), (payload, pongs, Ok(())));
    }

    #[test]
    fn noise_has_one_outcome_however_it_is_cut(
        noise in vec(prop_oneof![any::<u8>(), 0..4_u8, prop::sample::select(vec![0x80, 0x82, 0x88, 0x89, 126, 127])], 0..60),
        sizes in vec(1..12_usize, 1..5),
    ) {
        prop_assert_eq!(hear(&noise, &sizes), hear(&noise, &[usize::MAX]));
    }

    #[test]
    fn what_is_sent_is_masked_and_waits_for_the_upgrade(mut payload in any_payload()) {
        payload.truncate(MAX_FRAME_PAYLOAD);
        let ((mut websocket, agreement), mut out) = (opened(), Vec::new());
        websocket.wrap(&payload, &mut out);
        prop_assert!(out.is_empty());
        prop_assert_eq!(feed(&mut websocket, agreement.as_bytes(), &[7]).1, [(0x82, payload)]);
    }
}

#[test]
fn the_accept_value_is_the_standards() {
    assert_eq!(upgrade::accept("dGhlIHNhbXBsZSBub25jZQ=="), "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=");
}

#[test]
fn an_enormous_frame_is_passed_on_as_it_comes() {
    let wire = [&[0x82, 127][..], &(1_u64 << 62).to_be_bytes(), b"start"].concat();
    assert_eq!(hear(&wire, &[3]), (b"start".to_vec(), vec![], Ok(())));
}

#[test]
fn a_close_is_echoed_and_comes_after_the_payload_before_it() {
    let wire = [frame(0x82, b"last"), frame(0x88, b"\x03\xF1words"), frame(0x82, b"late")].concat();
    let cause = ConnectionError::hang_up("the broker closed the WebSocket: message too big".into())
        .quoting(b"words");
    assert_eq!(hear(&wire, &[999]), (b"last".to_vec(), vec![(0x88, vec![3, 0xF1])], Err(cause)));
}

#[test]
fn a_close_that_is_not_sound_is_answered_as_a_protocol_error() {
    for payload in [&b"\x03"[..], b"\x03\xED", b"\x03\xEE", b"\0\0", b"\x03\xE8\xFF"] {
        assert_eq!(hear(&frame(0x88, payload), &[1]).1, [(0x88, vec![3, 0xEA])]);
    }
    assert_eq!(hear(&frame(0x88, b""), &[1]).1, [(0x88, vec![])]);
}

#[test]
fn the_answer_to_our_own_close_is_not_echoed() {
    let ((mut websocket, agreement), mut out) = (opened(), Vec::new());
    feed(&mut websocket, agreement.as_bytes(), &[999]).2.unwrap();
    websocket.close(&mut out);
    assert_eq!(unmask(&out), [(0x88, vec![3, 0xE8])]);
    let wire = [frame(0x82, b"last"), frame(0x88, b"\x03\xE8")].concat();
    let heard = feed(&mut websocket, &wire, &[999]);
    assert_eq!(heard, (b"last".to_vec(), vec![], Err(ConnectionError::CLOSED)));
}

#[test]
fn a_refused_upgrade_is_quoted_unless_it_is_a_page() {
    for (response, quote) in [
        ("403 No\r\n\r\nunknown tenant\n", Some("unknown tenant")),
        ("308 Go\r\nlocation: wss://b/mqtt\r\n\r\nmoved", Some("wss://b/mqtt")),
        ("404 No\r\nContent-Type: text/html\r\n\r\n<html>", None),
    ] {
        let cause = feed(&mut opened().0, format!("HTTP/1.1 {response}").as_bytes(), &[999]).2;
        assert_eq!(cause.unwrap_err().quote.as_deref(), quote);
    }
}

#[test]
fn forbidden_frames_are_refused_by_name() {
    for (wire, expected) in [
        (vec![0x82, 0x81], "with a mask"),
        (frame(0xC2, b""), "reserved bit"),
        (frame(0x81, b"a"), "of text"),
        (frame(0x80, b"a"), "out of sequence"),
        ([frame(0x02, b"a"), frame(0x82, b"b")].concat(), "out of sequence"),
        (frame(0x09, b""), "split or too long"),
        (frame(0x89, &[0; 126]), "split or too long"),
        (frame(0x83, b""), "unknown kind"),
        (vec![0x82, 127, 0x80], "out of range"),
    ] {
        let (_, answers, outcome) = hear(&wire, &[1]);
        assert!(outcome.as_ref().unwrap_err().text.contains(expected), "{outcome:?}");
        assert_eq!(answers, [(0x88, vec![3, 0xEA])]);
    }
}

#[test]
fn a_wrong_answer_to_the_upgrade_is_refused_by_name() {
    let endless = format!("cookie: {}", "a".repeat(20_000));
    for (from, to, expected) in [
        ("101", "404", "HTTP 404"),
        ("upgrade: WebSocket", "upgrade: h2c", "no `Upgrade: websocket`"),
        (", Upgrade", "", "no `Connection: Upgrade`"),
        ("accept: ", "accept: x", "wrong Sec-WebSocket-Accept"),
        ("mqtt", "chat", "a subprotocol that was not offered"),
        ("upgrade", "Sec-WebSocket-Extensions", "an extension that was not offered"),
        ("HTTP", "\x20\x02", "is not HTTP"),
        ("upgrade", &endless, "too long"),
    ] {
        let (mut websocket, agreement) = opened();
        let cause = feed(&mut websocket, agreement.replace(from, to).as_bytes(), &[999]).2;
        assert!(cause.as_ref().unwrap_err().text.contains(expected), "{cause:?}");
    }
}

//! For each protocol, what a server says to admit a client, answer its message and deliver one.

use serde_json::json;
use throng_model::Protocol;

use super::stage::Stage;

/// A client that subscribes to `a/7`, and will publish once it is ready.
pub(crate) fn client(protocol: Protocol) -> Stage {
    let delivered = protocol.capabilities().subscribe_qos.min(1);
    let mut group = json!({"subscribe": [{"topic": "a/{i}", "qos": delivered}]});
    if protocol.capabilities().publish_qos > 0 {
        group["publish"] = json!([{"topic": "a/{i}", "qos": 1}]);
    }
    Stage::new(protocol, group)
}

/// The last line delivers `hello`.
pub(crate) fn lines(protocol: Protocol) -> Vec<Vec<u8>> {
    match protocol {
        Protocol::Amqp => amqp(),
        Protocol::Coap => coap(),
        Protocol::Xmpp => xmpp(),
        Protocol::Zmq => zmtp(b"XPUB"),
        Protocol::Mqtt => [
            &b"\x20\x03\0\0\0"[..],
            b"\x90\x04\0\x01\0\x01",
            b"\x40\x02\0\x02",
            b"\x32\x0D\0\x03a/7\0\x09\0hello",
        ]
        .map(Vec::from)
        .into(),
        _ => unreachable!("{protocol} has no script"),
    }
}

pub(crate) fn amqp_frame(kind: u8, channel: u8, payload: &[u8]) -> Vec<u8> {
    [&[kind, 0, channel], &(payload.len() as u32).to_be_bytes()[..], payload, &[0xCE]].concat()
}

pub(crate) fn amqp_method(channel: u8, class: u8, method: u8, arguments: &[u8]) -> Vec<u8> {
    amqp_frame(1, channel, &[&[0, class, 0, method], arguments].concat())
}

/// A delivery up to its body.
pub(crate) fn amqp_delivery(size: u64) -> Vec<u8> {
    let header = [&b"\0\x3C\0\0"[..], &size.to_be_bytes(), b"\x10\0\x02"].concat();
    [amqp_method(1, 60, 60, b"\x010\0\0\0\0\0\0\0\x01\0\x01x\x03a.7"), amqp_frame(2, 1, &header)]
        .concat()
}

fn amqp() -> Vec<Vec<u8>> {
    vec![
        amqp_method(0, 10, 10, b"\0\x09\0\0\0\x04\x01at\x01\0\0\0\x05PLAIN\0\0\0\x05en_US"),
        amqp_method(0, 10, 30, b"\0\0\0\0\x10\0\0\x3C"),
        amqp_method(0, 10, 41, b"\0"),
        amqp_method(1, 20, 11, b"\0\0\0\0"),
        [amqp_method(1, 40, 11, b""), amqp_method(1, 85, 11, b""), amqp_frame(8, 0, b"")].concat(),
        amqp_method(1, 60, 21, b"\x010"),
        amqp_method(1, 60, 80, b"\0\0\0\0\0\0\0\x01\0"),
        [amqp_delivery(5), amqp_frame(3, 1, b"he"), amqp_frame(3, 1, b"llo")].concat(),
    ]
}

/// Its answers must repeat the ids and tokens that the client chooses.
fn coap() -> Vec<Vec<u8>> {
    let mut stage = client(Protocol::Coap);
    let answer = |stage: &mut Stage, code: u8, options: &[u8]| {
        let request = stage.out.bytes().to_vec();
        stage.out.clear();
        let token = request[0] & 15;
        [&[0x60 | token, code], &request[2..4 + usize::from(token)], options].concat()
    };
    let registered = answer(&mut stage, 0x45, b"\x61\x01");
    let notification = [b"\x45\x45\0\x01", &registered[4..9], b"\x61\x02\xFFhello"].concat();
    let _ = stage.hear(&registered);
    stage.publish(0, 1, b"hello");
    vec![registered, answer(&mut stage, 0x44, b""), notification]
}

fn xmpp() -> Vec<Vec<u8>> {
    let stream =
        "<?xml version='1.0'?><stream:stream xmlns:stream='http://etherx.jabber.org/streams'>";
    let lines = [
        &format!(
            "{stream}<stream:features><mechanisms><mechanism>ANONYMOUS</mechanism></mechanisms></stream:features>"
        ),
        "<success/>",
        &format!("{stream}<stream:features><bind/></stream:features>"),
        "<iq type='result' id='bind'><bind><jid>a&amp;b@localhost/g-7</jid></bind></iq>",
        "<iq type='result' id='1'><pubsub><subscription subscription='subscribed'/></pubsub></iq><iq type='result' id='2'/>",
        "<iq type='result' id='3'/> ",
        "<message><event><items node='a/7'><item><data xmlns='urn:throng:payload'>aGVsbG8=</data></item></items></event></message>",
    ];
    lines.map(Vec::from).into()
}

pub(crate) fn zmtp(socket_type: &[u8; 4]) -> Vec<Vec<u8>> {
    let mut greeting = b"\xFF\0\0\0\0\0\0\0\x01\x7F\x03\x01NULL".to_vec();
    greeting.resize(64, 0);
    let ready = [&b"\x04\x1A\x05READY\x0BSocket-Type\0\0\0\x04"[..], socket_type].concat();
    let pong = b"\x04\x0A\x04PONGfence".to_vec();
    vec![greeting, ready, pong.clone(), pong, b"\x01\x04a/7\0\x02\0\0\0\0\0\0\0\x05hello".into()]
}

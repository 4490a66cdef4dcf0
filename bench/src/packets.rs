//! MQTT 3.1.1 packets that are made once.

pub(crate) const FILTER: &str = "hello/+/world";
pub(crate) const TOPIC: &str = "hello/pub-00000/world";
/// The size of a CONNACK and of a PUBACK.
pub(crate) const ACK: usize = 4;

fn packet(kind: u8, parts: &[&[u8]]) -> Vec<u8> {
    let (body, mut bytes) = (parts.concat(), vec![kind]);
    let mut length = body.len();
    while length > 127 {
        bytes.push(length as u8 | 128);
        length >>= 7;
    }
    bytes.push(length as u8);
    [bytes, body].concat()
}

fn text(text: &str) -> Vec<u8> {
    [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat()
}

/// A clean session with no keep-alive.
pub(crate) fn connect(client: usize) -> Vec<u8> {
    packet(0x10, &[&text("MQTT"), &[4, 2, 0, 0], &text(&format!("probe-{client}"))])
}

pub(crate) fn subscribe() -> Vec<u8> {
    packet(0x82, &[&[0, 1], &text(FILTER), &[1]])
}

/// Mosquitto acknowledges each at once, so all can have one id.
pub(crate) fn publish(size: usize) -> Vec<u8> {
    packet(0x32, &[&text(TOPIC), &[0, 1], &vec![0; size]])
}

/// The size of the packet that `bytes` begin with, and where its body starts.
pub(crate) fn measure(bytes: &[u8]) -> Option<(usize, usize)> {
    let digits = bytes.iter().skip(1).position(|byte| byte & 128 == 0)? + 1;
    let length = bytes[1..=digits].iter().rfold(0, |sum, byte| sum << 7 | usize::from(byte & 127));
    Some((1 + digits + length, 1 + digits))
}

/// The PUBACK for a PUBLISH with this body.
pub(crate) fn ack_of(body: &[u8]) -> Option<[u8; ACK]> {
    let topic = usize::from(u16::from_be_bytes(*body.first_chunk()?));
    let [high, low] = *body.get(2 + topic..)?.first_chunk()?;
    Some([0x40, 2, high, low])
}

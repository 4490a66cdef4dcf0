//! What the session needs of a CoAP message, on top of coap-lite's codec.

use coap_lite::option_value::OptionValueU32;
use coap_lite::{CoapOption, MessageClass, MessageType, Packet, RequestType};

/// Each option takes an allocation, and a datagram can hold 65,000. An honest one has a handful.
const LARGEST_WITHOUT_PAYLOAD: usize = 1024;

pub(super) fn parse(datagram: &[u8]) -> Option<Packet> {
    // The codec gets only the start, which must then reach into the payload.
    let (start, rest) = datagram.split_at(datagram.len().min(LARGEST_WITHOUT_PAYLOAD));
    let mut packet = Packet::from_bytes(start).ok()?;
    if packet.header.get_version() != 1 || (packet.payload.is_empty() && !rest.is_empty()) {
        return None;
    }
    packet.payload.extend_from_slice(rest);
    Some(packet)
}

/// The id of a confirmable message, also if the rest of it makes no sense.
pub(super) fn confirmable_id(datagram: &[u8]) -> Option<u16> {
    let &[first, _, high, low] = datagram.first_chunk()?;
    (first >> 4 == 0b0100).then_some(u16::from_be_bytes([high, low]))
}

/// Whether it is a response, or an acknowledgement or a reset with nothing in it.
pub(super) fn is_for_a_client(packet: &Packet) -> bool {
    match packet.header.get_type() {
        MessageType::Reset => status(packet) == 0,
        MessageType::Acknowledgement if status(packet) == 0 => true,
        _ => matches!(status(packet) / 100, 2 | 4 | 5),
    }
}

/// An option with an odd number is critical: a message must not be used without knowing it.
pub(super) fn unknown_critical_option(packet: &Packet) -> Option<u16> {
    let known = [CoapOption::Block1, CoapOption::Block2].map(u16::from);
    let mut numbers = packet.options().map(|(&number, _)| number);
    numbers.find(|number| number % 2 == 1 && !known.contains(number))
}

pub(super) fn bytes(packet: &Packet) -> Vec<u8> {
    // With no limit, nothing can fail.
    packet.to_bytes_unlimited().unwrap_or_default()
}

pub(super) fn empty(kind: MessageType, id: u16) -> Packet {
    let mut packet = Packet::new();
    packet.header.set_type(kind);
    (packet.header.code, packet.header.message_id) = (MessageClass::Empty, id);
    packet
}

pub(super) fn request(
    method: RequestType,
    confirmable: bool,
    base: &[String],
    topic: &str,
) -> Packet {
    let mut packet =
        empty(if confirmable { MessageType::Confirmable } else { MessageType::NonConfirmable }, 0);
    packet.header.code = MessageClass::Request(method);
    for segment in base.iter().map(String::as_str).chain(topic.split('/')) {
        packet.add_option(CoapOption::UriPath, segment.into());
    }
    packet
}

/// Leads the tokens of a client's observations, whose last byte is the position of the
/// subscription. It tells them from those of an earlier client that had the same port.
pub(super) type Salt = [u8; 4];

pub(super) fn watch_token(salt: Salt, entry: usize) -> Vec<u8> {
    [&salt[..], &[entry as u8]].concat()
}

pub(super) fn watched_entry(salt: Salt, packet: &Packet) -> Option<usize> {
    match *packet.get_token().strip_prefix(&salt)? {
        [entry] => Some(entry.into()),
        _ => None,
    }
}

/// That of any other request of ours.
pub(super) fn token(packet: &Packet) -> Option<u32> {
    packet.get_token().try_into().ok().map(u32::from_be_bytes)
}

pub(super) fn number(packet: &Packet, option: CoapOption) -> Option<u32> {
    packet.get_first_option_as::<OptionValueU32>(option)?.ok().map(|value| value.0)
}

pub(super) fn add_number(packet: &mut Packet, option: CoapOption, value: u32) {
    packet.add_option_as(option, OptionValueU32(value));
}

/// The class and the detail, as 404 for 4.04.
pub(super) fn status(packet: &Packet) -> u16 {
    let code = u16::from(u8::from(packet.header.code));
    (code >> 5) * 100 + (code & 31)
}

pub(super) fn is_success(packet: &Packet) -> bool {
    status(packet) / 100 == 2
}

/// The value of a Block1 or Block2 option. coap-lite's own stops at 4,096 blocks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Block {
    pub(super) offset: usize,
    pub(super) size: usize,
    pub(super) more: bool,
}

impl Block {
    pub(super) fn of(packet: &Packet, option: CoapOption) -> Option<Self> {
        let value = number(packet, option)? as usize & 0xFF_FFFF;
        let size = 16 << (value & 7).min(6);
        Some(Self { offset: (value >> 4) * size, size, more: value & 8 != 0 })
    }

    pub(super) fn add_to(self, packet: &mut Packet, option: CoapOption) {
        let value = (self.offset / self.size) << 4 | usize::from(self.more) << 3;
        add_number(packet, option, value as u32 | (self.size.ilog2() - 4));
    }
}

//! What the session needs of a CoAP message, on top of coap-lite's codec.

use coap_lite::option_value::OptionValueU32;
use coap_lite::{CoapOption, MessageClass, MessageType, Packet, RequestType};

use crate::base::error::ConnectionError;

/// Each option takes an allocation, and a datagram can hold 65,000. An honest one has a handful.
const LARGEST_WITHOUT_PAYLOAD: usize = 1024;
/// Leads the token of an observation, whose other byte is the position of its subscription.
const WATCH: u8 = b'w';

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

pub(super) fn watch_token(entry: usize) -> Vec<u8> {
    vec![WATCH, entry as u8]
}

pub(super) fn watched_entry(packet: &Packet) -> Option<usize> {
    match *packet.get_token() {
        [WATCH, entry] => Some(entry.into()),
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

pub(super) fn refusal(what: &str, packet: &Packet) -> ConnectionError {
    let status = status(packet);
    let meaning = match status {
        0 => return ConnectionError::new(format!("{what} refused: the server sent a reset")),
        401 | 403 => " (not authorized)",
        404 => " (not found)",
        405 => " (method not allowed)",
        406 => " (not acceptable; libcoap's answer when it is out of resources)",
        408 => " (blocks are missing)",
        413 => " (too large)",
        429 | 503 => " (too busy)",
        _ => "",
    };
    ConnectionError::new(format!("{what} refused: {}.{:02}{meaning}", status / 100, status % 100))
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

//! The MQTT packets that a client receives, read in place.
//!
//! A PUBLISH is read only as far as its stamp. The rest is summed as it comes, so a payload of
//! any size takes no memory.

use throng_model::{MqttVersion, Qos, Stamp};

use crate::base::checksum::Checksum;
use crate::protocol::session::Delivery;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Packet<'a> {
    ConnAck {
        resumed: bool,
        limits: Limits,
    },
    /// A CONNACK that turns the client away.
    Refusal(Reason<'a>),
    Publish(Incoming<'a>),
    PubAck {
        id: u16,
        reason: Reason<'a>,
    },
    PubRec {
        id: u16,
        reason: Reason<'a>,
    },
    PubRel {
        id: u16,
    },
    PubComp {
        id: u16,
    },
    SubAck {
        id: u16,
        codes: &'a [u8],
        words: Words<'a>,
    },
    UnsubAck {
        id: u16,
        codes: &'a [u8],
        words: Words<'a>,
    },
    PingResp,
    Disconnect(Reason<'a>),
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Reason<'a> {
    pub(super) code: u8,
    pub(super) words: Words<'a>,
}

/// The properties of an answer, which are read only if it is a failure.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Words<'a>(&'a [u8]);

impl Words<'_> {
    /// The Server Reference and the Reason String, as far as they can be read.
    pub(super) fn text(self) -> Vec<u8> {
        let (mut properties, mut parts) = (Reader(self.0), [None; 2]);
        while let Ok((id, value)) = properties.property() {
            match id {
                0x1C => parts[0] = Some(value),
                0x1F => parts[1] = Some(value),
                _ => {}
            }
        }
        parts.into_iter().flatten().collect::<Vec<_>>().join(&b": "[..])
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Incoming<'a> {
    pub(super) delivery: Delivery<'a>,
    pub(super) qos: Qos,
    pub(super) id: u16,
}

/// What an MQTT 5 broker asks of its client.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Limits {
    pub(super) receive_maximum: Option<u16>,
    pub(super) maximum_qos: Option<u8>,
    pub(super) maximum_packet_size: Option<u32>,
    pub(super) keep_alive_seconds: Option<u16>,
    pub(super) session_expiry_seconds: Option<u32>,
    pub(super) no_retain: bool,
    pub(super) no_wildcards: bool,
    pub(super) no_shares: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Undecoded {
    /// More bytes are needed.
    Incomplete,
    Malformed,
}

/// Reads the packet at the start of `input`, and gives its whole size. For a PUBLISH that may be
/// more than has come.
pub(super) fn packet(input: &[u8], version: MqttVersion) -> Result<(Packet<'_>, usize), Undecoded> {
    let mut reader = Reader(input);
    let first = reader.byte()?;
    // Known before the length is, so that a server of another protocol is named at once.
    if !matches!(first, 0x20 | 0x30..=0x3F | 0x40 | 0x50 | 0x62 | 0x70 | 0x90 | 0xB0 | 0xD0 | 0xE0)
    {
        return Err(Undecoded::Malformed);
    }
    let length = reader.variable_integer()?;
    let size = input.len() - reader.0.len() + length;
    let whole = reader.0.len() >= length;
    let body = Reader(&reader.0[..length.min(reader.0.len())]);
    let packet = match first {
        0x30..=0x3F => publish(first, length, body, version),
        _ if whole => control(first, body, version),
        _ => Err(Undecoded::Incomplete),
    };
    match packet {
        Err(Undecoded::Incomplete) if whole => Err(Undecoded::Malformed),
        packet => Ok((packet?, size)),
    }
}

fn publish(
    first: u8,
    length: usize,
    mut body: Reader<'_>,
    version: MqttVersion,
) -> Result<Packet<'_>, Undecoded> {
    let available = body.0.len();
    let qos = Qos::from_level(first >> 1 & 3).ok_or(Undecoded::Malformed)?;
    let topic = body.prefixed()?;
    // An empty one would stand for an alias, and we allow none.
    if topic.is_empty() || topic.contains(&0) || str::from_utf8(topic).is_err() {
        return Err(Undecoded::Malformed);
    }
    let id = if qos == Qos::AtMostOnce { 0 } else { body.packet_id()? };
    body.properties(version)?;
    let size = length - (available - body.0.len());
    let head = body.take(size.min(Stamp::REACH))?;
    let delivery = Delivery {
        topic,
        head,
        tail: Checksum::default().extended(body.0),
        size,
        reliable: qos != Qos::AtMostOnce,
        qos: Some(qos),
        retained: first & 1 != 0,
        passed_over: 0,
        numbering: None,
    };
    Ok(Packet::Publish(Incoming { delivery, qos, id }))
}

fn control(first: u8, mut body: Reader<'_>, version: MqttVersion) -> Result<Packet<'_>, Undecoded> {
    Ok(match first {
        0x20 => match body.array()? {
            [flags, 0] => Packet::ConnAck {
                resumed: flags & 1 != 0,
                limits: limits(body.properties(version)?)?,
            },
            [_, code] => Packet::Refusal(Reason { code, words: body.words(version) }),
        },
        0x40 => Packet::PubAck { id: body.packet_id()?, reason: body.reason(version) },
        0x50 => Packet::PubRec { id: body.packet_id()?, reason: body.reason(version) },
        0x62 => Packet::PubRel { id: body.packet_id()? },
        0x70 => Packet::PubComp { id: body.packet_id()? },
        0x90 | 0xB0 => {
            let id = body.packet_id()?;
            let words = Words(body.properties(version)?.0);
            if first == 0x90 {
                Packet::SubAck { id, codes: body.0, words }
            } else {
                Packet::UnsubAck { id, codes: body.0, words }
            }
        }
        0xD0 => Packet::PingResp,
        0xE0 => Packet::Disconnect(body.reason(version)),
        _ => return Err(Undecoded::Malformed),
    })
}

fn limits(mut properties: Reader<'_>) -> Result<Limits, Undecoded> {
    let mut limits = Limits::default();
    while !properties.0.is_empty() {
        let (id, value) = properties.property()?;
        let mut value = Reader(value);
        match id {
            0x11 => limits.session_expiry_seconds = Some(u32::from_be_bytes(value.array()?)),
            0x13 => limits.keep_alive_seconds = Some(u16::from_be_bytes(value.array()?)),
            0x21 => limits.receive_maximum = Some(value.packet_id()?),
            0x24 => limits.maximum_qos = Some(value.byte()?),
            0x25 => limits.no_retain = value.byte()? == 0,
            0x27 => limits.maximum_packet_size = Some(u32::from_be_bytes(value.array()?)),
            0x28 => limits.no_wildcards = value.byte()? == 0,
            0x2A => limits.no_shares = value.byte()? == 0,
            _ => {}
        }
    }
    Ok(limits)
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, count: usize) -> Result<&'a [u8], Undecoded> {
        self.0.split_off(..count).ok_or(Undecoded::Incomplete)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Undecoded> {
        self.take(N)?.try_into().map_err(|_| Undecoded::Incomplete)
    }

    fn byte(&mut self) -> Result<u8, Undecoded> {
        self.array().map(|[byte]| byte)
    }

    /// Two bytes that may not be zero.
    fn packet_id(&mut self) -> Result<u16, Undecoded> {
        Some(u16::from_be_bytes(self.array()?)).filter(|&id| id != 0).ok_or(Undecoded::Malformed)
    }

    /// Success may be left out.
    fn reason(&mut self, version: MqttVersion) -> Reason<'a> {
        Reason { code: self.byte().unwrap_or(0), words: self.words(version) }
    }

    /// They may be left out too, as when a broker that has only 3.1.1 refuses MQTT 5.
    fn words(&mut self, version: MqttVersion) -> Words<'a> {
        self.properties(version).map_or(Words::default(), |properties| Words(properties.0))
    }

    /// The id and the value of a property that an answer can have.
    fn property(&mut self) -> Result<(u8, &'a [u8]), Undecoded> {
        let id = self.byte()?;
        let value = match id {
            0x24 | 0x25 | 0x28..=0x2A => self.take(1)?,
            0x13 | 0x21 | 0x22 => self.take(2)?,
            0x11 | 0x27 => self.take(4)?,
            0x12 | 0x15 | 0x16 | 0x1A | 0x1C | 0x1F => self.prefixed()?,
            0x26 => self.prefixed().and_then(|_name| self.prefixed())?,
            _ => return Err(Undecoded::Malformed),
        };
        Ok((id, value))
    }

    fn variable_integer(&mut self) -> Result<usize, Undecoded> {
        let mut value = 0;
        for shift in [0, 7, 14, 21] {
            let byte = self.byte()?;
            value |= usize::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(Undecoded::Malformed)
    }

    fn prefixed(&mut self) -> Result<&'a [u8], Undecoded> {
        let length = u16::from_be_bytes(self.array()?);
        self.take(length.into())
    }

    fn properties(&mut self, version: MqttVersion) -> Result<Self, Undecoded> {
        let length = if version == MqttVersion::V5 { self.variable_integer()? } else { 0 };
        self.take(length).map(Self)
    }
}

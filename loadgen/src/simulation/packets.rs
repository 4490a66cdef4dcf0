//! As much of MQTT 3.1.1 and 5 as the scripted broker needs. It shares nothing with the clients' codec.

pub(super) const PUBACK: u8 = 4;
pub(super) const PUBREC: u8 = 5;
pub(super) const PUBREL: u8 = 6;
pub(super) const PUBCOMP: u8 = 7;

const SESSION_EXPIRY: u8 = 0x11;
const RECEIVE_MAXIMUM: u8 = 0x21;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Publish {
    pub(super) topic: String,
    pub(super) payload: Vec<u8>,
    pub(super) qos: u8,
    pub(super) id: u16,
    pub(super) retain: bool,
    pub(super) dup: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Packet {
    Connect {
        client: String,
        clean_start: bool,
        persistent: bool,
        will: Option<Publish>,
    },
    ConnAck {
        resumed: bool,
        receive_maximum: Option<u16>,
        code: u8,
    },
    Publish(Publish),
    /// One of the four that answer a PUBLISH. Only MQTT 5 carries the code.
    Ack {
        kind: u8,
        id: u16,
        code: u8,
    },
    Subscribe {
        id: u16,
        filters: Vec<(String, u8)>,
    },
    SubAck {
        id: u16,
        codes: Vec<u8>,
    },
    Unsubscribe {
        id: u16,
        filters: Vec<String>,
    },
    UnsubAck {
        id: u16,
        filters: usize,
    },
    PingReq,
    PingResp,
    Disconnect {
        code: u8,
    },
}

/// One direction of a connection.
#[derive(Default)]
pub(super) struct Decoder {
    /// A CONNECT sets it.
    pub(super) is_v5: bool,
    unused: Vec<u8>,
}

struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn bytes(&mut self, count: usize) -> &'a [u8] {
        self.0.split_off(..count).unwrap()
    }

    fn byte(&mut self) -> u8 {
        self.bytes(1)[0]
    }

    fn number(&mut self) -> u16 {
        u16::from_be_bytes([self.byte(), self.byte()])
    }

    fn binary(&mut self) -> &'a [u8] {
        let length = self.number();
        self.bytes(length.into())
    }

    fn text(&mut self) -> String {
        String::from_utf8(self.binary().to_vec()).unwrap()
    }

    /// Nothing if it is cut off.
    fn length(&mut self) -> Option<usize> {
        let last = self.0.iter().position(|byte| byte & 0x80 == 0)?;
        Some(self.bytes(last + 1).iter().rfold(0, |sum, byte| sum << 7 | usize::from(byte & 0x7f)))
    }

    fn properties(&mut self, is_v5: bool) -> &'a [u8] {
        let length = if is_v5 { self.length().unwrap() } else { 0 };
        self.bytes(length)
    }

    fn list<T>(mut self, item: impl Fn(&mut Self) -> T) -> Vec<T> {
        std::iter::from_fn(|| (!self.0.is_empty()).then(|| item(&mut self))).collect()
    }
}

impl Decoder {
    /// The packets that these bytes complete.
    pub(super) fn decode(&mut self, bytes: &[u8]) -> Vec<Packet> {
        self.unused.extend_from_slice(bytes);
        let (mut packets, mut rest) = (Vec::new(), &self.unused[..]);
        while let Some((&first, after)) = rest.split_first() {
            let mut fields = Fields(after);
            let Some(length) = fields.length().filter(|&length| length <= fields.0.len()) else {
                break;
            };
            packets.push(decode(first, Fields(fields.bytes(length)), &mut self.is_v5));
            rest = fields.0;
        }
        self.unused = rest.to_vec();
        packets
    }
}

fn decode(first: u8, mut body: Fields<'_>, is_v5: &mut bool) -> Packet {
    let code = |body: Fields<'_>| body.0.first().copied().unwrap_or(0);
    match first >> 4 {
        1 => decode_connect(body, is_v5),
        2 => {
            Packet::ConnAck { resumed: body.byte() == 1, code: body.byte(), receive_maximum: None }
        }
        3 => {
            let (topic, qos) = (body.text(), first >> 1 & 3);
            let id = if qos > 0 { body.number() } else { 0 };
            body.properties(*is_v5);
            let (retain, dup) = (first & 1 != 0, first & 8 != 0);
            Packet::Publish(Publish { topic, payload: body.0.to_vec(), qos, id, retain, dup })
        }
        kind @ PUBACK..=PUBCOMP => Packet::Ack { kind, id: body.number(), code: code(body) },
        kind @ 8..=11 => {
            let id = body.number();
            body.properties(*is_v5);
            match kind {
                8 => Packet::Subscribe { id, filters: body.list(|it| (it.text(), it.byte() & 3)) },
                9 => Packet::SubAck { id, codes: body.0.to_vec() },
                10 => Packet::Unsubscribe { id, filters: body.list(Fields::text) },
                _ => Packet::UnsubAck { id, filters: body.0.len() },
            }
        }
        12 => Packet::PingReq,
        13 => Packet::PingResp,
        14 => Packet::Disconnect { code: code(body) },
        kind => panic!("no packet has the type {kind}"),
    }
}

fn decode_connect(mut body: Fields<'_>, is_v5: &mut bool) -> Packet {
    assert_eq!(body.text(), "MQTT");
    *is_v5 = body.byte() == 5;
    let (flags, _keep_alive) = (body.byte(), body.number());
    let expiry = body.properties(*is_v5).strip_prefix(&[SESSION_EXPIRY]);
    let (client, clean_start) = (body.text(), flags & 2 != 0);
    let persistent =
        if *is_v5 { expiry.is_some_and(|seconds| seconds[..4] != [0; 4]) } else { !clean_start };
    let will = (flags & 4 != 0).then(|| {
        body.properties(*is_v5);
        let (topic, payload) = (body.text(), body.binary().to_vec());
        Publish { topic, payload, qos: flags >> 3 & 3, id: 0, retain: flags & 32 != 0, dup: false }
    });
    Packet::Connect { client, clean_start, persistent, will }
}

impl Packet {
    /// For those that a broker sends.
    pub(super) fn encode(&self, is_v5: bool) -> Vec<u8> {
        let in_v5 = |bytes: &[u8]| if is_v5 { bytes.to_vec() } else { Vec::new() };
        let no_properties = &in_v5(&[0])[..];
        let (first, body) = match self {
            Self::ConnAck { resumed, code, receive_maximum } => {
                let limit =
                    receive_maximum.map(|most| [[3, RECEIVE_MAXIMUM], most.to_be_bytes()].concat());
                (0x20, [vec![u8::from(*resumed), *code], in_v5(&limit.unwrap_or(vec![0]))].concat())
            }
            Self::Publish(Publish { topic, payload, qos, id, retain, dup }) => {
                let id = if *qos > 0 { &id.to_be_bytes()[..] } else { &[] };
                let length = (topic.len() as u16).to_be_bytes();
                let first = 0x30 | u8::from(*dup) << 3 | qos << 1 | u8::from(*retain);
                (first, [&length, topic.as_bytes(), id, no_properties, payload].concat())
            }
            Self::Ack { kind, id, code } => (
                kind << 4 | if *kind == PUBREL { 2 } else { 0 },
                [&id.to_be_bytes()[..], &in_v5(&[*code])].concat(),
            ),
            Self::SubAck { id, codes } => {
                (0x90, [&id.to_be_bytes(), no_properties, codes].concat())
            }
            Self::UnsubAck { id, filters } => {
                (0xb0, [&id.to_be_bytes(), no_properties, &in_v5(&vec![0; *filters])].concat())
            }
            Self::PingResp => (0xd0, Vec::new()),
            Self::Disconnect { code } => (0xe0, in_v5(&[*code, 0])),
            _ => panic!("a broker does not send {self:?}"),
        };
        let (mut bytes, mut length) = (vec![first], body.len());
        while length >= 0x80 {
            bytes.push(length as u8 | 0x80);
            length >>= 7;
        }
        bytes.push(length as u8);
        [bytes, body].concat()
    }
}

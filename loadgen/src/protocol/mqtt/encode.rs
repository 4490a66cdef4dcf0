//! The MQTT packets that a client sends.

use throng_model::{Login, MqttOptions, MqttVersion, Publication, Qos};

use crate::protocol::session::Message;

pub(super) const PINGREQ: [u8; 2] = [0xC0, 0];
pub(super) const DISCONNECT: [u8; 2] = [0xE0, 0];
/// MQTT 5's DISCONNECT with the reason "protocol error".
pub(super) const PROTOCOL_ERROR: [u8; 3] = [0xE0, 1, 0x82];

/// The first bytes of the packets that hold nothing but a packet id.
#[derive(Clone, Copy)]
pub(super) enum Reply {
    Ack = 0x40,
    Received = 0x50,
    Release = 0x62,
    Complete = 0x70,
}

pub(super) fn reply(out: &mut Vec<u8>, reply: Reply, id: u16) {
    let [high, low] = id.to_be_bytes();
    out.extend_from_slice(&[reply as u8, 2, high, low]);
}

/// What differs between the CONNECTs of a group.
pub(super) struct Connect<'a> {
    pub(super) login: &'a Login,
    pub(super) clean_start: bool,
    /// Its topic and payload.
    pub(super) will: Option<(String, &'a [u8])>,
}

pub(super) fn connect(out: &mut Vec<u8>, options: &MqttOptions, fields: &Connect<'_>) {
    let Connect { login, clean_start, will } = fields;
    let credentials =
        u8::from(login.username.is_some()) << 7 | u8::from(login.password.is_some()) << 6;
    let will_flags = options
        .will
        .as_ref()
        .map_or(0, |will| u8::from(will.retain) << 5 | (will.qos as u8) << 3 | 1 << 2);
    packet(out, 0x10, |body| {
        text(body, "MQTT");
        body.push(if options.version == MqttVersion::V5 { 5 } else { 4 });
        body.push(credentials | will_flags | u8::from(*clean_start) << 1);
        body.extend_from_slice(&options.keep_alive_seconds.to_be_bytes());
        properties(body, options.version, |list| {
            if options.is_persistent() {
                list.push(0x11);
                list.extend_from_slice(&options.session_expiry_seconds.to_be_bytes());
            }
            if let Some(maximum) = options.receive_maximum {
                list.push(0x21);
                list.extend_from_slice(&maximum.to_be_bytes());
            }
            user_properties(list, &options.user_properties);
        });
        text(body, &login.client_id);
        if let Some((topic, payload)) = will {
            properties(body, options.version, |_| {});
            text(body, topic);
            text(body, payload);
        }
        login.username.iter().for_each(|name| text(body, name));
        login.password.iter().for_each(|password| text(body, password));
    });
}

/// A SUBSCRIBE, or an UNSUBSCRIBE of the same filters.
pub(super) fn subscription(
    out: &mut Vec<u8>,
    version: MqttVersion,
    id: u16,
    subscribe: bool,
    filters: impl Iterator<Item = (String, Qos)>,
) {
    packet(out, if subscribe { 0x82 } else { 0xA2 }, |body| {
        body.extend_from_slice(&id.to_be_bytes());
        properties(body, version, |_| {});
        for (filter, qos) in filters {
            text(body, &filter);
            body.extend(subscribe.then_some(qos as u8));
        }
    });
}

/// The PUBLISH that removes a retained message. With an id it is at QoS 1.
pub(super) fn empty_retained(
    out: &mut Vec<u8>,
    version: MqttVersion,
    topic: &str,
    id: Option<u16>,
) {
    packet(out, if id.is_some() { 0x33 } else { 0x31 }, |body| {
        text(body, topic);
        body.extend(id.into_iter().flat_map(u16::to_be_bytes));
        properties(body, version, |_| {});
    });
}

/// What all the PUBLISH packets of a publication have in common.
pub(super) struct PublishForm {
    pub(super) qos: Qos,
    first_byte: u8,
    properties: Vec<u8>,
}

impl PublishForm {
    pub(super) fn new(version: MqttVersion, publication: &Publication) -> Self {
        let mut encoded = Vec::new();
        properties(&mut encoded, version, |list| {
            if let Some(seconds) = publication.expiry_seconds {
                list.push(0x02);
                list.extend_from_slice(&seconds.to_be_bytes());
            }
            user_properties(list, &publication.user_properties);
        });
        let qos = publication.qos;
        Self {
            qos,
            first_byte: 0x30 | (qos as u8) << 1 | u8::from(publication.retain),
            properties: encoded,
        }
    }

    /// The size after the fixed header.
    fn length(&self, message: &Message<'_>) -> usize {
        let id = if self.qos == Qos::AtMostOnce { 0 } else { 2 };
        2 + message.topic.len() + id + self.properties.len() + message.size()
    }

    pub(super) fn size(&self, message: &Message<'_>) -> usize {
        let length = self.length(message);
        2 + length.ilog(128) as usize + length
    }

    pub(super) fn write(&self, out: &mut Vec<u8>, id: u16, message: &Message<'_>) {
        out.push(self.first_byte | u8::from(message.resend.is_some()) << 3);
        variable_integer(out, self.length(message));
        text(out, message.topic);
        if self.qos != Qos::AtMostOnce {
            out.extend_from_slice(&id.to_be_bytes());
        }
        out.extend_from_slice(&self.properties);
        message.payload.iter().for_each(|part| out.extend_from_slice(part));
    }
}

/// For packets that are sent once per connection, where a copy costs nothing that matters.
fn packet(out: &mut Vec<u8>, first_byte: u8, write_body: impl FnOnce(&mut Vec<u8>)) {
    out.push(first_byte);
    with_length(out, write_body);
}

fn properties(out: &mut Vec<u8>, version: MqttVersion, write_list: impl FnOnce(&mut Vec<u8>)) {
    if version == MqttVersion::V5 {
        with_length(out, write_list);
    }
}

fn with_length(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    let mut content = Vec::new();
    write(&mut content);
    variable_integer(out, content.len());
    out.append(&mut content);
}

fn user_properties(out: &mut Vec<u8>, pairs: &[(String, String)]) {
    for (name, value) in pairs {
        out.push(0x26);
        text(out, name);
        text(out, value);
    }
}

fn variable_integer(out: &mut Vec<u8>, mut value: usize) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Validation has made sure that no text outgrows its 16-bit length.
fn text(out: &mut Vec<u8>, text: impl AsRef<[u8]>) {
    let text = text.as_ref();
    out.extend_from_slice(&(text.len() as u16).to_be_bytes());
    out.extend_from_slice(text);
}

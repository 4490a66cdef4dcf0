//! The MQTT packets that a client sends.

use throng_model::{MqttOptions, MqttVersion, Qos};

use crate::access::Login;
use crate::session::Message;

pub(super) const PINGREQ: [u8; 2] = [0xC0, 0];
pub(super) const DISCONNECT: [u8; 2] = [0xE0, 0];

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

pub(super) fn connect(out: &mut Vec<u8>, options: MqttOptions, login: &Login) {
    packet(out, 0x10, |body| {
        text(body, "MQTT");
        body.push(if options.version == MqttVersion::V5 { 5 } else { 4 });
        let credentials =
            u8::from(login.username.is_some()) << 7 | u8::from(login.password.is_some()) << 6;
        body.push(credentials | u8::from(options.clean_start) << 1);
        body.extend_from_slice(&options.keep_alive_seconds.to_be_bytes());
        no_properties(body, options.version);
        text(body, &login.client_id);
        login.username.iter().for_each(|name| text(body, name));
        login.password.iter().for_each(|password| text(body, password));
    });
}

pub(super) fn subscribe(
    out: &mut Vec<u8>,
    version: MqttVersion,
    id: u16,
    filters: impl Iterator<Item = (String, Qos)>,
) {
    packet(out, 0x82, |body| {
        body.extend_from_slice(&id.to_be_bytes());
        no_properties(body, version);
        for (filter, qos) in filters {
            text(body, &filter);
            body.push(qos as u8);
        }
    });
}

/// The size of a PUBLISH after its fixed header.
fn publish_length(version: MqttVersion, message: &Message<'_>) -> usize {
    let id = if message.qos == Qos::AtMostOnce { 0 } else { 2 };
    let properties = usize::from(version == MqttVersion::V5);
    2 + message.topic.len() + id + properties + message.stamp.len() + message.filler.len()
}

pub(super) fn publish_size(version: MqttVersion, message: &Message<'_>) -> usize {
    let length = publish_length(version, message);
    2 + length.ilog(128) as usize + length
}

pub(super) fn publish(out: &mut Vec<u8>, version: MqttVersion, id: u16, message: &Message<'_>) {
    out.push(0x30 | (message.qos as u8) << 1);
    variable_integer(out, publish_length(version, message));
    text(out, message.topic);
    if message.qos != Qos::AtMostOnce {
        out.extend_from_slice(&id.to_be_bytes());
    }
    no_properties(out, version);
    out.extend_from_slice(&message.stamp);
    out.extend_from_slice(message.filler);
}

/// For packets that are sent once per connection, where a copy costs nothing that matters.
fn packet(out: &mut Vec<u8>, first_byte: u8, write_body: impl FnOnce(&mut Vec<u8>)) {
    let mut body = Vec::new();
    write_body(&mut body);
    out.push(first_byte);
    variable_integer(out, body.len());
    out.append(&mut body);
}

fn variable_integer(out: &mut Vec<u8>, mut value: usize) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Templates are short enough that no text outgrows its 16-bit length.
fn text(out: &mut Vec<u8>, text: impl AsRef<[u8]>) {
    let text = text.as_ref();
    out.extend_from_slice(&(text.len() as u16).to_be_bytes());
    out.extend_from_slice(text);
}

fn no_properties(out: &mut Vec<u8>, version: MqttVersion) {
    if version == MqttVersion::V5 {
        out.push(0);
    }
}

//! The broker's own record of a run: what crossed each connection, and what it did wrong.
//!
//! Packets are noted at the client's end of the wire, since only there is it known which were read.
//! A message is known by its whole payload. Of the stamp, only the phase and the due time are used.

use std::collections::{BTreeMap, BTreeSet};

use throng_model::{MessageId, Micros, Stamp};

use super::network::ConnectionId;
use super::packets::{Decoder, PUBREC, PUBREL, Packet, Publish};

#[derive(Default)]
pub(super) struct Record {
    pub(super) connections: Vec<Connection>,
    /// In the order in which they were first written.
    pub(super) messages: Vec<Message>,
    /// In the order in which they were read.
    pub(super) deliveries: Vec<Delivery>,
    /// Clients whose persistent sessions the broker has forgotten.
    pub(super) forgotten: BTreeSet<String>,
    /// How many connections there had been when all workers had closed. Later ones only tidy up.
    pub(super) counted_connections: Option<usize>,
    /// What the broker has at the end: each session's filters, and the retained topics.
    pub(super) sessions: BTreeMap<String, Vec<String>>,
    pub(super) retained: Vec<String>,
    pub(super) pings: u64,
    by_payload: BTreeMap<Vec<u8>, usize>,
    /// By client and packet id, the messages whose answer it has not read.
    unanswered: BTreeMap<(String, u16), usize>,
    /// The QoS 2 deliveries that a client has read, and not yet their PUBREL.
    unreleased: BTreeSet<(String, u16)>,
}

#[derive(Default)]
pub(super) struct Connection {
    pub(super) client: String,
    pub(super) opened: Micros,
    /// When the client had read that it was connected and subscribed.
    pub(super) up: Option<Micros>,
    pub(super) ended: Option<(Micros, Ending)>,
    persistent: bool,
    written: Decoder,
    read: Decoder,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Goodbye,
    /// The client closed its socket with no DISCONNECT.
    Abrupt,
    ByBroker,
}

pub(super) struct Message {
    pub(super) sender: String,
    pub(super) topic: String,
    pub(super) qos: u8,
    pub(super) phase: usize,
    pub(super) due: Micros,
    /// When the broker first had it.
    pub(super) arrived: Option<Micros>,
    /// As the sender read it.
    pub(super) answer: Option<Answer>,
    /// The clients whose copy the broker dropped, or held back behind later ones.
    pub(super) mishandled_for: BTreeSet<String>,
    pub(super) was_refused: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Answer {
    Acked,
    Refused,
}

pub(super) struct Delivery {
    pub(super) connection: ConnectionId,
    pub(super) content: Content,
    pub(super) qos: u8,
    pub(super) damaged: bool,
    pub(super) retained: bool,
    pub(super) after_goodbye: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    /// Its position in [`Record::messages`].
    Message(usize),
    Will,
    Foreign,
}

impl Record {
    pub(super) fn message(&mut self, payload: &[u8]) -> Option<&mut Message> {
        self.by_payload.get(payload).map(|&message| &mut self.messages[message])
    }

    pub(super) fn opened(&mut self, now: Micros) {
        self.connections.push(Connection { opened: now, ..Connection::default() });
    }

    pub(super) fn client_closed(&mut self, connection: ConnectionId, now: Micros) {
        self.connections[connection].ended.get_or_insert((now, Ending::Abrupt));
    }

    pub(super) fn client_wrote(&mut self, id: ConnectionId, bytes: &[u8], now: Micros) {
        for packet in self.connections[id].written.decode(bytes) {
            let connection = &mut self.connections[id];
            match packet {
                Packet::Connect { client, persistent, .. } => {
                    (connection.client, connection.persistent) = (client, persistent);
                    connection.read.is_v5 = connection.written.is_v5;
                }
                // A request that follows an answer at once belongs to the handshake.
                Packet::Subscribe { .. } | Packet::Unsubscribe { .. } => {
                    connection.up.take_if(|up| *up == now);
                }
                Packet::Disconnect { .. } => {
                    _ = connection.ended.get_or_insert((now, Ending::Goodbye))
                }
                Packet::Publish(publish) if publish.payload.is_empty() => {}
                Packet::Publish(publish) => self.sent(id, publish, now),
                Packet::PingReq => self.pings += 1,
                _ => {}
            }
        }
    }

    fn sent(
        &mut self,
        connection: ConnectionId,
        Publish { topic, payload, qos, id, .. }: Publish,
        now: Micros,
    ) {
        let sender = self.connections[connection].client.clone();
        if let Some(&resent) = self.by_payload.get(&payload) {
            self.unanswered.insert((sender, id), resent);
            return;
        }
        let Stamp { id: MessageId { step, .. }, time: due, .. } = stamp(&payload, now).unwrap();
        let position = self.messages.len();
        self.by_payload.insert(payload, position);
        self.unanswered.insert((sender.clone(), id), position);
        self.messages.push(Message {
            sender,
            topic,
            qos,
            phase: step.into(),
            due,
            arrived: None,
            answer: None,
            mishandled_for: BTreeSet::new(),
            was_refused: false,
        });
    }

    /// No bytes stand for the end of the stream.
    pub(super) fn client_read(&mut self, id: ConnectionId, bytes: &[u8], now: Micros) {
        let client = self.connections[id].client.clone();
        for packet in self.connections[id].read.decode(bytes) {
            let connection = &mut self.connections[id];
            match packet {
                Packet::ConnAck { code: 0, resumed, .. } => {
                    connection.up = Some(now);
                    self.unreleased.retain(|(owner, _)| resumed || *owner != client);
                }
                Packet::SubAck { .. } | Packet::UnsubAck { .. } => {
                    _ = connection.up.get_or_insert(now)
                }
                Packet::Disconnect { .. } => {
                    _ = connection.ended.get_or_insert((now, Ending::ByBroker))
                }
                Packet::Ack { kind: PUBREL, id, .. } => {
                    _ = self.unreleased.remove(&(client.clone(), id))
                }
                Packet::Ack { kind: PUBREC, code: 0, .. } => {}
                Packet::Ack { id, code, .. } => {
                    if let Some(message) = self.unanswered.remove(&(client.clone(), id)) {
                        self.messages[message].answer =
                            Some(if code == 0 { Answer::Acked } else { Answer::Refused });
                    }
                }
                Packet::Publish(publish) => self.delivered(id, publish),
                _ => {}
            }
        }
        if bytes.is_empty() {
            self.connections[id].ended.get_or_insert((now, Ending::ByBroker));
        }
    }

    fn delivered(&mut self, connection: ConnectionId, publish: Publish) {
        let Connection { client, persistent, ended, .. } = &self.connections[connection];
        // After its goodbye a client cannot acknowledge, so the message stays with the session.
        let stays_queued = *persistent && ended.is_some() && publish.qos > 0;
        if stays_queued
            || (publish.qos == 2 && !self.unreleased.insert((client.clone(), publish.id)))
        {
            return;
        }
        let mut mended = publish.payload.clone();
        mended.last_mut().into_iter().for_each(|last| *last ^= 1);
        let damaged = self.by_payload.get(&mended);
        let content = match self.by_payload.get(&publish.payload).or(damaged) {
            Some(&message) => Content::Message(message),
            None if publish.topic.starts_with("will/") => Content::Will,
            None => Content::Foreign,
        };
        let after_goodbye = ended.is_some();
        self.deliveries.push(Delivery {
            connection,
            content,
            qos: publish.qos,
            damaged: damaged.is_some(),
            retained: publish.retain,
            after_goodbye,
        });
    }
}

fn stamp(payload: &[u8], now: Micros) -> Option<Stamp> {
    Stamp::find(payload, now).or_else(|| Stamp::read(payload, now))
}

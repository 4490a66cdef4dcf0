//! An MQTT broker that does wrong on demand, and notes in the record when it has.

mod mischief;
mod routing;

use std::collections::{BTreeMap, BTreeSet};

pub(super) use mischief::Mischief;
pub(super) use routing::matches;
use throng_model::Micros;
use throng_model::units::SECOND;

use super::EPOCH;
use super::network::{ConnectionId, Event, Network};
use super::packets::{Decoder, PUBACK, PUBCOMP, PUBREC, PUBREL, Packet, Publish};
use super::record::Record;

const LONGEST_BEFORE_DISCONNECT: Micros = 4 * SECOND;
const QUOTA_EXCEEDED: u8 = 0x97;
const SERVER_BUSY: u8 = 0x89;
/// In MQTT 3.1.1.
const SERVER_UNAVAILABLE: u8 = 3;

pub(super) enum Alarm {
    Route(Publish),
    Deliver { client: String, publish: Publish },
    Disconnect(ConnectionId),
    KillNode(u8),
    Thaw,
}

pub(super) struct Broker {
    mischief: Mischief,
    rng: fastrand::Rng,
    /// Those that it has not closed.
    connections: BTreeMap<ConnectionId, Connection>,
    sessions: BTreeMap<String, Session>,
    retained: BTreeMap<String, Publish>,
    /// What came while it was frozen.
    unread: Vec<(ConnectionId, Vec<u8>)>,
}

#[derive(Default)]
struct Connection {
    node: u8,
    client: String,
    will: Option<Publish>,
    decoder: Decoder,
}

#[derive(Default)]
struct Session {
    connection: Option<ConnectionId>,
    persistent: bool,
    filters: BTreeMap<String, u8>,
    /// What it sends, or sends again, when the client resumes: PUBLISH and PUBREL by packet id.
    unacknowledged: BTreeMap<u16, Packet>,
    last_id: u16,
    /// The client's QoS 2 messages whose PUBREL has not come.
    unreleased: BTreeSet<u16>,
}

impl Broker {
    pub(super) fn new(mischief: Mischief, seed: u64, network: &mut Network) -> Self {
        if let Some((node, times)) = &mischief.outage {
            network.schedule(EPOCH + times.start, Event::Broker(Alarm::KillNode(*node)));
        }
        network.schedule(EPOCH + mischief.freeze.end, Event::Broker(Alarm::Thaw));
        Self {
            mischief,
            rng: fastrand::Rng::with_seed(!seed),
            connections: BTreeMap::new(),
            sessions: BTreeMap::new(),
            retained: BTreeMap::new(),
            unread: Vec::new(),
        }
    }

    pub(super) fn note_what_is_left(&self, record: &mut Record) {
        for (client, session) in &self.sessions {
            record.sessions.insert(client.clone(), session.filters.keys().cloned().collect());
        }
        record.retained = self.retained.keys().cloned().collect();
    }

    fn chance(&mut self, of: fn(&Mischief) -> f64) -> bool {
        self.rng.f64() < of(&self.mischief)
    }

    /// Draws nothing for mischief that is off, so that a seed without it runs as it always has.
    fn rare_chance(&mut self, of: fn(&Mischief) -> f64) -> bool {
        of(&self.mischief) > 0.0 && self.chance(of)
    }

    pub(super) fn on_accept(&mut self, connection: ConnectionId, node: u8, network: &mut Network) {
        let outage = self.mischief.outage.as_ref();
        if outage
            .is_some_and(|(dead, times)| *dead == node && times.contains(&(network.now - EPOCH)))
        {
            return network.send_to_client(connection, &[]);
        }
        self.connections.insert(connection, Connection { node, ..Connection::default() });
        if self.chance(|it| it.disconnects) {
            // Squared, so that some end within their handshake.
            let after = (self.rng.f64().powi(2) * LONGEST_BEFORE_DISCONNECT as f64) as Micros;
            network.schedule(network.now + after, Event::Broker(Alarm::Disconnect(connection)));
        }
    }

    pub(super) fn on_bytes(&mut self, id: ConnectionId, bytes: &[u8], network: &mut Network) {
        if self.mischief.freeze.contains(&(network.now - EPOCH)) {
            return self.unread.push((id, bytes.to_vec()));
        }
        let Some(connection) = self.connections.get_mut(&id) else { return };
        for packet in connection.decoder.decode(bytes) {
            self.on_packet(id, packet, network);
        }
        if bytes.is_empty() {
            self.close(id, network);
        }
    }

    pub(super) fn on_alarm(&mut self, alarm: Alarm, network: &mut Network) {
        match alarm {
            Alarm::Route(publish) => self.route(&publish, network),
            Alarm::Deliver { client, publish } => self.deliver(&client, publish, network),
            Alarm::Disconnect(id) => {
                let says_why =
                    self.connections.get(&id).is_some_and(|it| it.decoder.is_v5) && self.rng.bool();
                if says_why {
                    self.send(id, &Packet::Disconnect { code: SERVER_BUSY }, network);
                }
                self.close(id, network);
            }
            Alarm::KillNode(node) => {
                let on_node = self.connections.iter().filter(|(_, it)| it.node == node);
                for id in on_node.map(|(&id, _)| id).collect::<Vec<_>>() {
                    self.close(id, network);
                }
            }
            Alarm::Thaw => {
                for (id, bytes) in std::mem::take(&mut self.unread) {
                    self.on_bytes(id, &bytes, network);
                }
            }
        }
    }

    fn send(&self, id: ConnectionId, packet: &Packet, network: &mut Network) {
        network.send_to_client(id, &packet.encode(self.connections[&id].decoder.is_v5));
    }

    fn close(&mut self, id: ConnectionId, network: &mut Network) {
        let Some(Connection { client, will, .. }) = self.connections.remove(&id) else { return };
        network.send_to_client(id, &[]);
        match self.sessions.get_mut(&client).filter(|session| session.connection == Some(id)) {
            Some(session) if session.persistent => session.connection = None,
            Some(_) => _ = self.sessions.remove(&client),
            None => {}
        }
        if let Some(will) = will.filter(|_| !self.mischief.forgets_wills) {
            self.route(&will, network);
        }
    }

    fn on_packet(&mut self, id: ConnectionId, packet: Packet, network: &mut Network) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        if let Packet::Connect { client, clean_start, persistent, will } = packet {
            let session = Session { connection: Some(id), persistent, ..Session::default() };
            return self.on_connect(id, client, (session, clean_start), will, network);
        }
        let client = connection.client.clone();
        let session = self.sessions.get_mut(&client).unwrap();
        let answer = match packet {
            Packet::Publish(publish) => self.on_publish(id, publish, network),
            Packet::Ack { kind: PUBREL, id, .. } => {
                session.unreleased.remove(&id);
                Some(Packet::Ack { kind: PUBCOMP, id, code: 0 })
            }
            Packet::Ack { kind: PUBREC, id, .. } => {
                let release = Packet::Ack { kind: PUBREL, id, code: 0 };
                session.unacknowledged.insert(id, release.clone());
                Some(release)
            }
            Packet::Ack { id, .. } => session.unacknowledged.remove(&id).and(None),
            Packet::Subscribe { id: packet_id, filters } => {
                session.filters.extend(filters.clone());
                let codes = filters.iter().map(|&(_, qos)| qos).collect();
                self.send(id, &Packet::SubAck { id: packet_id, codes }, network);
                return self.send_retained(&client, &filters, network);
            }
            Packet::Unsubscribe { id, filters } => {
                session.filters.retain(|filter, _| !filters.contains(filter));
                Some(Packet::UnsubAck { id, filters: filters.len() })
            }
            Packet::PingReq => Some(Packet::PingResp),
            Packet::Disconnect { .. } => {
                connection.will = None;
                return self.close(id, network);
            }
            _ => panic!("{client} sent {packet:?}"),
        };
        answer.into_iter().for_each(|answer| self.send(id, &answer, network));
    }

    fn on_connect(
        &mut self,
        id: ConnectionId,
        client: String,
        (new, clean_start): (Session, bool),
        will: Option<Publish>,
        network: &mut Network,
    ) {
        if self.chance(|it| it.refuses_connections) {
            let code =
                if self.connections[&id].decoder.is_v5 { SERVER_BUSY } else { SERVER_UNAVAILABLE };
            self.send(
                id,
                &Packet::ConnAck { resumed: false, code, receive_maximum: None },
                network,
            );
            return self.close(id, network);
        }
        if let Some(taken_over) = self.sessions.get(&client).and_then(|session| session.connection)
        {
            self.close(taken_over, network);
        }
        let mut kept = self.sessions.remove(&client).filter(|_| !clean_start);
        if kept.is_some() && self.chance(|it| it.forgets_sessions) {
            network.record.forgotten.insert(client.clone());
            kept = None;
        }
        let receive_maximum = self.mischief.receive_maximum;
        self.send(
            id,
            &Packet::ConnAck { resumed: kept.is_some(), code: 0, receive_maximum },
            network,
        );
        let session = kept.map_or(new, |kept| Session { connection: Some(id), ..kept });
        session.unacknowledged.values().for_each(|packet| self.send(id, packet, network));
        self.sessions.insert(client.clone(), session);
        self.connections.entry(id).and_modify(|it| (it.client, it.will) = (client, will));
    }

    /// Gives the answer.
    fn on_publish(
        &mut self,
        id: ConnectionId,
        publish: Publish,
        network: &mut Network,
    ) -> Option<Packet> {
        if publish.retain && publish.payload.is_empty() {
            self.retained.remove(&publish.topic);
            return (publish.qos > 0).then_some(Packet::Ack {
                kind: PUBACK,
                id: publish.id,
                code: 0,
            });
        }
        let can_refuse = self.connections[&id].decoder.is_v5 && publish.qos > 0;
        let message = network.record.message(&publish.payload).unwrap();
        // What it has once refused or taken, it refuses or takes again.
        if message.arrived.is_none() {
            message.was_refused = can_refuse && self.chance(|it| it.refuses_messages);
        }
        let (was_refused, now) = (message.was_refused, network.now);
        network.record.message(&publish.payload)?.arrived.get_or_insert(now);
        let kind = if publish.qos == 2 { PUBREC } else { PUBACK };
        let answer = Packet::Ack {
            kind,
            id: publish.id,
            code: if was_refused { QUOTA_EXCEEDED } else { 0 },
        };
        let is_answered = publish.qos > 0 && !self.chance(|it| it.withholds_acks);
        let is_leaked = was_refused && self.rare_chance(|it| it.delivers_refused);
        let session = self.sessions.get_mut(&self.connections[&id].client)?;
        if is_leaked || !was_refused && (publish.qos < 2 || session.unreleased.insert(publish.id)) {
            network.schedule(now + self.mischief.delay, Event::Broker(Alarm::Route(publish)));
        }
        is_answered.then_some(answer)
    }
}

//! MQTT 3.1.1 and 5, as a client.

mod decode;
mod encode;
mod in_flight;
mod reasons;

use std::collections::VecDeque;
use std::rc::Rc;

use decode::{Delivery, Limits, Packet, Undecoded};
use encode::Reply;
use in_flight::{Awaiting, InFlight};
use reasons::FIRST_FAILURE;
use throng_model::units::SECOND;
use throng_model::{Group, Micros, Qos};

use crate::access::Login;
use crate::cause::Cause;
use crate::session::{Event, Message, Outbox, Protocol, Session, Ticket};

/// The least that a ping is waited for, however short the keep-alive.
const SHORTEST_PING_WAIT: Micros = 10 * SECOND;

pub(crate) struct Mqtt(Rc<Group>);

impl Mqtt {
    pub(crate) fn new(group: &Group) -> Self {
        Self(Rc::new(group.clone()))
    }
}

impl Protocol for Mqtt {
    fn open(&self, index: u64, login: &Login, now: Micros, out: &mut Outbox) -> Box<dyn Session> {
        let group = Rc::clone(&self.0);
        out.packet(|bytes| encode::connect(bytes, group.mqtt, login));
        Box::new(MqttSession {
            index,
            state: State::Connecting,
            keep_alive_seconds: group.mqtt.keep_alive_seconds,
            window: u16::MAX,
            maximum_packet_size: u32::MAX,
            last_sent: now,
            pinged: None,
            in_flight: InFlight::default(),
            unreleased: VecDeque::new(),
            arriving: None,
            group,
        })
    }
}

struct MqttSession {
    group: Rc<Group>,
    index: u64,
    state: State,
    keep_alive_seconds: u16,
    window: u16,
    maximum_packet_size: u32,
    last_sent: Micros,
    /// When the first ping went out that nothing has come in after.
    pinged: Option<Micros>,
    in_flight: InFlight,
    /// The ids of QoS 2 deliveries whose PUBREL has not come.
    unreleased: VecDeque<u16>,
    arriving: Option<Box<Arriving>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Connecting,
    Subscribing,
    Ready,
    Closed,
}

/// A message whose stamp has come, but not yet all of its payload.
struct Arriving {
    delivery: Delivery,
    head: Vec<u8>,
    remaining: usize,
}

/// Where a session puts what comes of handling a packet.
struct Effects<'a> {
    now: Micros,
    out: &'a mut Outbox,
    events: &'a mut dyn FnMut(Event<'_>),
}

impl Session for MqttSession {
    fn receive(
        &mut self,
        input: &[u8],
        now: Micros,
        out: &mut Outbox,
        events: &mut dyn FnMut(Event<'_>),
    ) -> Result<usize, Cause> {
        let effects = &mut Effects { now, out, events };
        // Any traffic shows life: a ping's answer may be queued behind a flood of messages.
        self.pinged = None;
        let mut used = 0;
        if let Some(mut arriving) = self.arriving.take() {
            if input.len() < arriving.remaining {
                arriving.remaining -= input.len();
                self.arriving = Some(arriving);
                return Ok(input.len());
            }
            used = arriving.remaining;
            self.on_delivery(arriving.delivery, &arriving.head, effects)?;
        }
        loop {
            let rest = &input[used..];
            match decode::packet(rest, self.group.mqtt.version) {
                Ok((Packet::Publish { delivery, head }, size)) if size > rest.len() => {
                    let remaining = size - rest.len();
                    self.arriving =
                        Some(Box::new(Arriving { delivery, head: head.to_vec(), remaining }));
                    return Ok(input.len());
                }
                Ok((packet, size)) => {
                    self.on_packet(packet, effects)?;
                    used += size;
                }
                Err(Undecoded::Incomplete) => return Ok(used),
                Err(Undecoded::Malformed) => return Err(self.protocol_error()),
            }
        }
    }

    fn has_room(&self, qos: Qos) -> bool {
        qos == Qos::AtMostOnce || self.in_flight.has_room(self.window)
    }

    fn publish(
        &mut self,
        message: &Message<'_>,
        now: Micros,
        out: &mut Outbox,
    ) -> Result<(), Cause> {
        let (version, limit) = (self.group.mqtt.version, self.maximum_packet_size);
        if encode::publish_size(version, message) > limit as usize {
            return Err(Cause::new(format!("the broker takes packets of at most {limit} bytes")));
        }
        let id = match message.qos {
            Qos::AtMostOnce => 0,
            Qos::AtLeastOnce => self.in_flight.add(Awaiting::PubAck, message.ticket),
            Qos::ExactlyOnce => self.in_flight.add(Awaiting::PubRec, message.ticket),
        };
        out.packet(|bytes| encode::publish(bytes, version, id, message));
        self.last_sent = now;
        Ok(())
    }

    fn deadline(&self) -> Option<Micros> {
        let ping = self.ping_due()?;
        Some(self.ping_overdue().map_or(ping, |overdue| overdue.min(ping)))
    }

    fn tick(&mut self, now: Micros, out: &mut Outbox) -> Result<(), Cause> {
        if self.ping_overdue().is_some_and(|overdue| now >= overdue) {
            return Err(Cause::new("the broker did not answer a ping"));
        }
        if self.ping_due().is_some_and(|due| now >= due) {
            out.packet(|bytes| bytes.extend_from_slice(&encode::PINGREQ));
            self.last_sent = now;
            self.pinged.get_or_insert(now);
        }
        Ok(())
    }

    fn awaited(&self) -> &'static str {
        if self.state == State::Connecting { "CONNACK" } else { "SUBACK" }
    }

    fn close(&mut self, out: &mut Outbox) {
        out.packet(|bytes| bytes.extend_from_slice(&encode::DISCONNECT));
        self.state = State::Closed;
    }
}

impl MqttSession {
    fn keep_alive(&self) -> Micros {
        Micros::from(self.keep_alive_seconds) * SECOND
    }

    fn ping_due(&self) -> Option<Micros> {
        let pings = self.state == State::Ready && self.keep_alive_seconds > 0;
        pings.then(|| self.last_sent + self.keep_alive())
    }

    fn ping_overdue(&self) -> Option<Micros> {
        self.pinged.map(|pinged| pinged + self.keep_alive().max(SHORTEST_PING_WAIT))
    }

    fn protocol_error(&self) -> Cause {
        Cause::new(match self.state {
            State::Connecting => "the server does not answer in MQTT",
            _ => "the broker sent a malformed or unexpected packet",
        })
    }

    fn on_packet(&mut self, packet: Packet<'_>, effects: &mut Effects<'_>) -> Result<(), Cause> {
        match (self.state, packet) {
            (State::Connecting, Packet::ConnAck { code: 0, limits }) => {
                self.on_accept(limits, effects)?
            }
            (State::Connecting, Packet::ConnAck { code, .. }) => {
                return Err(reasons::cause("connect refused", code));
            }
            (_, Packet::Disconnect { code }) => {
                return Err(reasons::cause("disconnected by the broker", code));
            }
            (State::Subscribing, Packet::SubAck { id, codes }) => {
                self.on_subscribed(id, codes, effects)?
            }
            (State::Connecting, _) | (_, Packet::ConnAck { .. } | Packet::SubAck { .. }) => {
                return Err(self.protocol_error());
            }
            (_, Packet::Publish { delivery, head }) => self.on_delivery(delivery, head, effects)?,
            (_, Packet::PubAck { id, code }) => self.on_answer(id, Awaiting::PubAck, code, effects),
            (_, Packet::PubRec { id, code: code @ FIRST_FAILURE.. }) => {
                self.on_answer(id, Awaiting::PubRec, code, effects);
            }
            (_, Packet::PubRec { id, .. }) => {
                self.in_flight.release(id);
                self.reply(Reply::Release, id, effects);
            }
            (_, Packet::PubComp { id, code }) => {
                self.on_answer(id, Awaiting::PubComp, code, effects)
            }
            (_, Packet::PubRel { id }) => self.on_release(id, effects),
            (_, Packet::PingResp) => {}
        }
        Ok(())
    }

    fn on_accept(&mut self, limits: Limits, effects: &mut Effects<'_>) -> Result<(), Cause> {
        let needed = self.group.publications.iter().map(|publication| publication.qos as u8).max();
        if let Some(offered) = limits.maximum_qos.filter(|&offered| Some(offered) < needed) {
            return Err(Cause::new(format!("the broker takes messages at QoS {offered} at most")));
        }
        self.window = limits.receive_maximum.unwrap_or(self.window);
        self.maximum_packet_size = limits.maximum_packet_size.unwrap_or(self.maximum_packet_size);
        self.keep_alive_seconds = limits.keep_alive_seconds.unwrap_or(self.keep_alive_seconds);
        if self.group.subscriptions.is_empty() {
            self.state = State::Ready;
            (effects.events)(Event::Ready);
            return Ok(());
        }
        let id = self.in_flight.add(Awaiting::SubAck, Ticket::default());
        let filters = (self.group.subscriptions.iter()).map(|subscription| {
            (subscription.filter.template.render(self.index), subscription.qos)
        });
        effects.out.packet(|bytes| encode::subscribe(bytes, self.group.mqtt.version, id, filters));
        (self.state, self.last_sent) = (State::Subscribing, effects.now);
        Ok(())
    }

    fn on_subscribed(
        &mut self,
        id: u16,
        codes: &[u8],
        effects: &mut Effects<'_>,
    ) -> Result<(), Cause> {
        let wanted = &self.group.subscriptions;
        if self.in_flight.finish(id, Awaiting::SubAck).is_none() || codes.len() != wanted.len() {
            return Err(self.protocol_error());
        }
        for (&code, asked) in codes.iter().zip(wanted.iter().map(|wanted| wanted.qos as u8)) {
            if code >= FIRST_FAILURE {
                return Err(reasons::cause("subscribe refused", code));
            }
            // Going on would measure a weaker promise than the one that the spec names.
            if code < asked {
                return Err(Cause::new(format!(
                    "subscribed at QoS {asked} but granted only QoS {code}"
                )));
            }
        }
        self.state = State::Ready;
        (effects.events)(Event::Ready);
        Ok(())
    }

    fn on_delivery(
        &mut self,
        delivery: Delivery,
        head: &[u8],
        effects: &mut Effects<'_>,
    ) -> Result<(), Cause> {
        let Delivery { qos, id, resent } = delivery;
        match qos {
            Qos::AtMostOnce => {}
            Qos::AtLeastOnce => self.reply(Reply::Ack, id, effects),
            Qos::ExactlyOnce => {
                self.reply(Reply::Received, id, effects);
                // A resend before the release is part of one delivery, and not a second one.
                if resent && self.unreleased.contains(&id) {
                    return Ok(());
                }
                if self.unreleased.len() == usize::from(u16::MAX) {
                    return Err(self.protocol_error());
                }
                self.unreleased.push_back(id);
            }
        }
        (effects.events)(Event::Delivered { head });
        Ok(())
    }

    fn on_release(&mut self, id: u16, effects: &mut Effects<'_>) {
        if let Some(position) = self.unreleased.iter().position(|&held| held == id) {
            self.unreleased.remove(position);
        }
        if self.unreleased.is_empty() {
            self.unreleased = VecDeque::new();
        }
        self.reply(Reply::Complete, id, effects);
    }

    /// An answer that nothing waits for is a broker's resend, and is passed over.
    fn on_answer(&mut self, id: u16, answer: Awaiting, code: u8, effects: &mut Effects<'_>) {
        let Some(ticket) = self.in_flight.finish(id, answer) else { return };
        (effects.events)(match code {
            FIRST_FAILURE.. => Event::Rejected(ticket, reasons::cause("publish refused", code)),
            _ => Event::Acked(ticket),
        });
    }

    fn reply(&mut self, reply: Reply, id: u16, effects: &mut Effects<'_>) {
        if self.state != State::Closed {
            effects.out.packet(|bytes| encode::reply(bytes, reply, id));
            self.last_sent = effects.now;
        }
    }
}

#[cfg(test)]
mod tests;

//! MQTT 3.1.1 and 5, as a client.

mod decode;
mod encode;
mod inbound;
mod pings;
mod reasons;
mod receiving;

use std::rc::Rc;

use encode::{Connect, PublishForm, Reply};
use inbound::Inbound;
use pings::Pings;
use throng_model::units::SECOND;
use throng_model::{Group, Login, MessageId, Micros, Qos, Stamp};

use super::in_flight::InFlight;
use super::keep_alive::KeepAlive;
use super::session::{Effects, Event, Message, SendBuffer, SentMessage, Session, SessionFactory};
use super::session::{Remains, SessionOrigin};
use super::{earliest, has_passed, unacknowledged};
use crate::base::error::ConnectionError;

pub(crate) struct Mqtt(Rc<Setup>);

/// What the sessions of a group share.
struct Setup {
    group: Group,
    forms: Vec<PublishForm>,
    will_payload: Vec<u8>,
}

impl Mqtt {
    pub(crate) fn new(group: &Group, run: u16) -> Self {
        let stamp = Stamp {
            run,
            id: MessageId { step: MessageId::WILL_STEP, ..MessageId::default() },
            time: 0,
        };
        let own_text = group.mqtt.will.as_ref().and_then(|will| will.payload.clone());
        Self(Rc::new(Setup {
            group: group.clone(),
            forms: group
                .publications
                .iter()
                .map(|publication| PublishForm::new(group.mqtt.version, publication))
                .collect(),
            will_payload: own_text.map_or_else(|| stamp.to_bytes().to_vec(), String::into_bytes),
        }))
    }
}

impl SessionFactory for Mqtt {
    fn session(&self, index: u64) -> Box<dyn Session> {
        Box::new(MqttSession {
            setup: Rc::clone(&self.0),
            index,
            state: State::Closed,
            accepted_before: false,
            subscribed: false,
            wants_subscriptions: true,
            keep_alive_seconds: 0,
            window: 0,
            maximum_packet_size: 0,
            keep_alive: KeepAlive::default(),
            in_flight: InFlight::default(),
            inbound: None,
            pings: Pings::default(),
            remains: Remains::default(),
        })
    }
}

struct MqttSession {
    setup: Rc<Setup>,
    index: u64,
    state: State,
    accepted_before: bool,
    /// What the broker has been asked for.
    subscribed: bool,
    wants_subscriptions: bool,
    keep_alive_seconds: u16,
    window: u16,
    maximum_packet_size: u32,
    keep_alive: KeepAlive,
    in_flight: InFlight<Awaiting>,
    inbound: Option<Box<Inbound>>,
    pings: Pings,
    remains: Remains,
}

/// The answer that a packet id is waiting for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Awaiting {
    SubAck,
    UnsubAck,
    PubAck,
    PubRec,
    PubComp,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Connecting,
    Subscribing,
    Ready,
    Closed,
}

impl Session for MqttSession {
    fn open(&mut self, login: &Login, now: Micros, out: &mut SendBuffer) {
        let options = &self.setup.group.mqtt;
        let fields = Connect {
            login,
            // A clean start is for the run's first connection; later ones resume what it began.
            clean_start: options.clean_start && !(self.accepted_before && options.is_persistent()),
            will: options
                .will
                .as_ref()
                .map(|will| (will.topic.template.render(self.index), &self.setup.will_payload[..])),
        };
        out.packet(|bytes| encode::connect(bytes, options, &fields));
        (self.state, self.keep_alive) = (State::Connecting, KeepAlive::new(now));
    }

    fn receive(
        &mut self,
        input: &[u8],
        now: Micros,
        out: &mut SendBuffer,
        events: &mut dyn FnMut(Event<'_>),
    ) -> Result<usize, ConnectionError> {
        self.keep_alive.heard();
        let used = self.on_input(input, &mut Effects { now, out, events });
        self.inbound.take_if(|inbound| inbound.is_empty());
        used
    }

    fn has_room(&self, qos: Qos) -> bool {
        qos == Qos::AtMostOnce || self.in_flight.has_room(self.window)
    }

    fn is_idle(&self) -> bool {
        self.in_flight.waiting_since().is_none()
    }

    fn publish(
        &mut self,
        message: &Message<'_>,
        now: Micros,
        out: &mut SendBuffer,
    ) -> Result<(), ConnectionError> {
        let (form, limit) =
            (&self.setup.forms[usize::from(message.sent.publication)], self.maximum_packet_size);
        if form.size(message) > limit as usize {
            return Err(ConnectionError::new(format!(
                "the broker takes packets of at most {limit} bytes"
            )));
        }
        let id = message.resend.unwrap_or_else(|| match form.qos {
            Qos::AtMostOnce => 0,
            Qos::AtLeastOnce => self.in_flight.add(Awaiting::PubAck, message.sent, now),
            Qos::ExactlyOnce => self.in_flight.add(Awaiting::PubRec, message.sent, now),
        });
        out.packet(|bytes| form.write(bytes, id, message));
        self.keep_alive.last_sent = now;
        Ok(())
    }

    fn request_confirmation(&mut self, now: Micros, out: &mut SendBuffer) -> bool {
        self.pings.send_for_confirmation(out);
        self.keep_alive.last_sent = now;
        true
    }

    fn remains(&self) -> Remains {
        self.remains
    }

    fn end_stored_subscriptions(&mut self) {
        (self.subscribed, self.wants_subscriptions) = (true, false);
    }

    fn clear_retained(&mut self, topic: &str, qos: Qos, now: Micros, out: &mut SendBuffer) {
        let id = (qos != Qos::AtMostOnce)
            .then(|| self.in_flight.add(Awaiting::PubAck, SentMessage::default(), now));
        out.packet(|bytes| encode::empty_retained(bytes, self.setup.group.mqtt.version, topic, id));
    }

    fn unanswered(&self) -> Vec<(u16, SentMessage)> {
        let unreceived = self
            .in_flight
            .entries()
            .filter(|(_, awaiting, _)| matches!(awaiting, Awaiting::PubAck | Awaiting::PubRec));
        unreceived.map(|(id, _, sent)| (id, sent)).collect()
    }

    fn want_subscriptions(&mut self, wanted: bool, now: Micros, out: &mut SendBuffer) {
        self.wants_subscriptions = wanted;
        if self.state == State::Ready {
            self.update_subscriptions(now, out);
        }
    }

    fn poll_timeout(&self) -> Option<Micros> {
        let reply = self.inbound.as_ref().and_then(|inbound| inbound.next_reply_at());
        earliest([self.keep_alive.poll_timeout(self.keep_alive()), self.answer_overdue(), reply])
    }

    fn handle_timeout(&mut self, now: Micros, out: &mut SendBuffer) -> Result<(), ConnectionError> {
        self.send_delayed(now, now, out);
        if self.keep_alive.handle_timeout(self.keep_alive(), now)? {
            self.pings.send(out);
        }
        if has_passed(self.answer_overdue(), now) {
            return Err(unacknowledged(self.setup.group.mqtt.ack_timeout));
        }
        Ok(())
    }

    fn awaited(&self) -> &'static str {
        if self.state == State::Connecting { "CONNACK" } else { "SUBACK" }
    }

    fn close(&mut self, out: &mut SendBuffer) {
        self.send_delayed(Micros::MAX, self.keep_alive.last_sent, out);
        out.packet(|bytes| bytes.extend_from_slice(&encode::DISCONNECT));
        self.state = State::Closed;
    }

    fn closed(&mut self) {
        self.remains.will |= !matches!(self.state, State::Connecting | State::Closed);
        self.pings = Pings::default();
        self.state = State::Closed;
        self.inbound.iter_mut().for_each(|inbound| inbound.lose_connection());
    }
}

impl MqttSession {
    fn keep_alive(&self) -> Micros {
        Micros::from(self.keep_alive_seconds) * SECOND
    }

    /// A session stays one that was found for as long as the broker resumes it.
    fn note_origin(&mut self, resumed: bool) {
        let is_found = resumed && self.remains.session != Some(SessionOrigin::Made);
        let origin = if is_found { SessionOrigin::Found } else { SessionOrigin::Made };
        self.remains.session = self.setup.group.mqtt.is_persistent().then_some(origin);
    }

    fn answer_overdue(&self) -> Option<Micros> {
        self.in_flight.waiting_since().map(|since| since + self.setup.group.mqtt.ack_timeout)
    }

    /// Asks for the subscriptions to be as wanted, and says whether that took a packet.
    fn update_subscriptions(&mut self, now: Micros, out: &mut SendBuffer) -> bool {
        let (group, subscribe) = (&self.setup.group, self.wants_subscriptions);
        if self.subscribed == subscribe || group.subscriptions.is_empty() {
            return false;
        }
        let id = self.in_flight.add(
            if subscribe { Awaiting::SubAck } else { Awaiting::UnsubAck },
            SentMessage::default(),
            now,
        );
        let filters = group
            .subscriptions
            .iter()
            .map(|subscription| (subscription.render(self.index), subscription.qos));
        out.packet(|bytes| encode::subscription(bytes, group.mqtt.version, id, subscribe, filters));
        (self.subscribed, self.keep_alive.last_sent) = (subscribe, now);
        true
    }

    fn send_delayed(&mut self, until: Micros, now: Micros, out: &mut SendBuffer) {
        while let Some((reply, id)) =
            self.inbound.as_mut().and_then(|inbound| inbound.pop_reply(until))
        {
            self.reply(reply, id, now, out);
        }
        self.inbound.take_if(|inbound| inbound.is_empty());
    }

    fn reply(&mut self, reply: Reply, id: u16, now: Micros, out: &mut SendBuffer) {
        if self.state != State::Closed {
            out.packet(|bytes| encode::reply(bytes, reply, id));
            self.keep_alive.last_sent = now;
        }
    }
}

#[cfg(test)]
mod tests;

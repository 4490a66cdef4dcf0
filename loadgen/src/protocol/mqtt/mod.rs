//! MQTT 3.1.1 and 5, as a client.

mod decode;
mod encode;
mod inbound;
mod pings;
mod reasons;
mod receiving;
mod subscribing;

use std::cell::Cell;
use std::rc::Rc;

use encode::{Connect, PublishForm, Reply};
use inbound::Inbound;
use pings::Pings;
use subscribing::Request;
use throng_model::units::SECOND;
use throng_model::{Group, Login, MessageId, Micros, MqttVersion, Qos, Stamp};

use super::in_flight::InFlight;
use super::keep_alive::KeepAlive;
use super::session::{Effects, Event, Message, SendBuffer, SentMessage, Session, SessionFactory};
use super::session::{Remains, SessionOrigin};
use super::{earliest, has_passed, unacknowledged};
use crate::base::error::ConnectionError;
pub(crate) use reasons::CHECK_FILTER;

pub(crate) struct Mqtt(Rc<Setup>);

/// What the sessions of a group share.
struct Setup {
    group: Group,
    forms: Vec<PublishForm>,
    will_payload: Vec<u8>,
    /// Whether the broker has admitted one of them, and so has the group's version of MQTT.
    is_version_spoken: Cell<bool>,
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
            is_version_spoken: Cell::new(false),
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
            is_visiting: false,
            open_requests: 0,
            next_resend: None,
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
    /// It has come only to unsubscribe, and leaves what is queued for it on the broker.
    is_visiting: bool,
    /// SUBSCRIBEs and UNSUBSCRIBEs that have not been answered.
    open_requests: u16,
    /// The id from which on the messages in flight have not been sent on this connection.
    next_resend: Option<u16>,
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
    Filters(Request),
    PubAck,
    PubRec,
    PubComp,
}

impl Awaiting {
    /// Whether it is for a message that the broker may not have.
    fn is_unreceived(self) -> bool {
        matches!(self, Self::PubAck | Self::PubRec)
    }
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
            clean_start: self.starts_clean(),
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
            let text = format!("the broker takes packets of at most {limit} bytes");
            return Err(ConnectionError::new(text).with_remedy(reasons::SMALLER_PACKETS));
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
        (self.subscribed, self.wants_subscriptions, self.is_visiting) = (true, false, true);
    }

    fn clear_retained(&mut self, topic: &str, qos: Qos, now: Micros, out: &mut SendBuffer) {
        let id = (qos != Qos::AtMostOnce)
            .then(|| self.in_flight.add(Awaiting::PubAck, SentMessage::default(), now));
        out.packet(|bytes| encode::empty_retained(bytes, self.setup.group.mqtt.version, topic, id));
    }

    fn take_resends(&mut self) -> Vec<(u16, SentMessage)> {
        let Some(next) = self.next_resend.filter(|_| self.state == State::Ready) else {
            return Vec::new();
        };
        // They count against this connection's Receive Maximum, which may be less than the last's.
        let under_way = self.in_flight.entries().take_while(|entry| entry.0 != next).count();
        let room = usize::from(self.window).saturating_sub(under_way);
        let mut resends: Vec<_> = self.unreceived_from(next).take(room + 1).collect();
        self.next_resend = resends.get(room).map(|&(id, _)| id);
        resends.truncate(room);
        resends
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

    /// Keep Alive counts from the CONNACK, however long the SUBACK takes.
    fn poll_handshake_timeout(&self) -> Option<Micros> {
        self.keep_alive.poll_timeout(self.keep_alive()).filter(|_| self.state == State::Subscribing)
    }

    fn handle_timeout(&mut self, now: Micros, out: &mut SendBuffer) -> Result<(), ConnectionError> {
        self.send_delayed(now, now, out);
        if self.keep_alive.handle_timeout(self.keep_alive(), now)? {
            self.pings.send(out);
        }
        if self.state != State::Subscribing && has_passed(self.answer_overdue(), now) {
            return Err(unacknowledged(self.setup.group.mqtt.ack_timeout));
        }
        Ok(())
    }

    fn awaited(&self) -> &'static str {
        if self.state == State::Connecting { "CONNACK" } else { "SUBACK" }
    }

    fn explain(&self, cause: ConnectionError) -> ConnectionError {
        let has_admitted = self.setup.is_version_spoken.get();
        let may_be_version = self.setup.group.mqtt.version == MqttVersion::V5 && !has_admitted;
        let remedy = match self.state {
            // An old broker can misread the CONNECT's properties, and wait for more of it.
            State::Connecting
                if may_be_version && cause == ConnectionError::timed_out("CONNACK") =>
            {
                return cause.with_remedy(reasons::AFTER_SILENCE_TO_5);
            }
            _ if !cause.is_hang_up => return cause,
            State::Connecting if may_be_version => reasons::AFTER_HANG_UP_ON_5,
            State::Connecting if has_admitted => reasons::AFTER_HANG_UP_ON_SOME,
            State::Connecting => reasons::AFTER_HANG_UP,
            // Some brokers refuse a filter this way.
            State::Subscribing => reasons::CHECK_FILTER,
            State::Ready | State::Closed => return cause,
        };
        let text = format!("{}, before its {}", cause.text, self.awaited()).into();
        ConnectionError { text, ..cause.with_remedy(remedy) }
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

    /// A clean start is for the run's first connection; later ones resume what it began.
    fn starts_clean(&self) -> bool {
        let options = &self.setup.group.mqtt;
        options.clean_start && !(self.accepted_before && options.is_persistent())
    }

    /// The messages that the broker may not have, from the one with this id on.
    fn unreceived_from(&self, first: u16) -> impl Iterator<Item = (u16, SentMessage)> {
        let rest = self.in_flight.entries().skip_while(move |entry| entry.0 != first);
        rest.filter(|entry| entry.1.is_unreceived()).map(|(id, _, sent)| (id, sent))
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

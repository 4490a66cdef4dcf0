//! AMQP 0-9-1, as a client of a topic exchange.

mod causes;
mod frames;
mod login;
mod receiving;
mod setup;

use std::collections::VecDeque;
use std::rc::Rc;

use amq_protocol::protocol::{AMQPClass, basic, connection};
use frames::Reader;
use setup::{FIRST_CHANNEL, Setup};
use throng_model::units::SECOND;
use throng_model::{Endpoint, Group, Login, Micros, Qos};

use super::in_flight::InFlight;
use super::keep_alive::SHORTEST_WAIT;
use super::session::{Effects, Event, Message, SendBuffer, Session, SessionFactory};
use super::{earliest, has_passed, unacknowledged};
use crate::base::error::ConnectionError;

pub(super) struct Amqp(Rc<Setup>);

impl Amqp {
    pub(super) fn new(group: &Group, endpoint: &Endpoint, run: u16) -> Self {
        Self(Rc::new(Setup::new(group, endpoint, run)))
    }
}

impl SessionFactory for Amqp {
    fn session(&self, index: u64) -> Box<dyn Session> {
        Box::new(AmqpSession {
            setup: Rc::clone(&self.0),
            index,
            wants_subscriptions: true,
            in_flight: InFlight::default(),
            link: Conversation::default(),
        })
    }
}

struct AmqpSession {
    setup: Rc<Setup>,
    index: u64,
    wants_subscriptions: bool,
    /// A message's id is its delivery tag, wrapped around.
    in_flight: InFlight<()>,
    link: Conversation,
}

/// What lasts as long as one connection.
#[derive(Default)]
struct Conversation {
    state: State,
    reader: Reader,
    introduction: Option<Box<connection::StartOk>>,
    /// How many requests wait for an answer, and since when.
    unanswered: u8,
    asked_at: Micros,
    subscribed: bool,
    /// By channel, whether the broker has asked for no more messages.
    blocked: [bool; 3],
    is_confirming: bool,
    product: Product,
    frame_max: u32,
    /// The delivery tag of the latest message that needs a confirm.
    last_tag: u64,
    last_sent: Micros,
    last_heard: Micros,
    /// Acknowledgements that a slow consumer has yet to give, with their times.
    delayed: VecDeque<(Micros, u64)>,
}

/// The brokers that have ways of their own.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Product {
    /// Others may refuse its extensions.
    RabbitMq,
    /// It takes a message's expiration for a point in time. The standard leaves that open.
    Qpid,
    #[default]
    Other,
}

impl Conversation {
    fn is_blocked(&self) -> bool {
        self.blocked.contains(&true)
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    Greeting,
    LoggingIn,
    OpeningHost,
    OpeningChannels,
    Subscribing,
    Ready,
    #[default]
    Closed,
}

impl Session for AmqpSession {
    fn open(&mut self, login: &Login, now: Micros, out: &mut SendBuffer) {
        self.link = Conversation {
            state: State::Greeting,
            introduction: Some(Box::new(setup::introduction(login))),
            last_sent: now,
            ..Conversation::default()
        };
        out.packet(|bytes| bytes.extend_from_slice(frames::PROTOCOL_HEADER));
    }

    fn receive(
        &mut self,
        input: &[u8],
        now: Micros,
        out: &mut SendBuffer,
        events: &mut dyn FnMut(Event<'_>),
    ) -> Result<usize, ConnectionError> {
        self.link.last_heard = now;
        self.on_input(input, &mut Effects { now, out, events })
    }

    fn has_room(&self, qos: Qos) -> bool {
        !self.link.is_blocked() && (qos == Qos::AtMostOnce || self.in_flight.has_room(u16::MAX))
    }

    fn is_idle(&self) -> bool {
        self.in_flight.waiting_since().is_none() && self.link.unanswered == 0
    }

    fn publish(
        &mut self,
        message: &Message<'_>,
        now: Micros,
        out: &mut SendBuffer,
    ) -> Result<(), ConnectionError> {
        let (channel, header) = &self.setup.forms[usize::from(message.sent.publication)];
        if Some(*channel) == self.setup.confirmed_channel {
            self.in_flight.add((), message.sent, now);
            self.link.last_tag += 1;
        }
        let publication = &self.setup.group.publications[usize::from(message.sent.publication)];
        let dated = (self.link.product == Product::Qpid && publication.expiry_seconds.is_some())
            .then(|| setup::content_header(*channel, publication, now));
        let header = dated.as_ref().unwrap_or(header);
        let publish = basic::Publish {
            exchange: self.setup.exchange.clone(),
            routing_key: setup::routing_key(message.topic),
            ..Default::default()
        };
        out.packet(|bytes| {
            frames::method(bytes, *channel, AMQPClass::Basic(basic::AMQPMethod::Publish(publish)));
            frames::content(bytes, header, message.payload, self.link.frame_max as usize);
        });
        self.link.last_sent = now;
        Ok(())
    }

    /// A channel works in order, so the answer to any request on it stands for what came before.
    fn request_confirmation(&mut self, now: Micros, out: &mut SendBuffer) -> bool {
        if self.link.state != State::Ready {
            return false;
        }
        out.packet(|bytes| frames::method(bytes, FIRST_CHANNEL, self.setup.look_for_exchange()));
        (self.link.is_confirming, self.link.last_sent) = (true, now);
        true
    }

    fn want_subscriptions(&mut self, wanted: bool, now: Micros, out: &mut SendBuffer) {
        self.wants_subscriptions = wanted;
        if self.link.state == State::Ready && self.link.unanswered == 0 {
            self.update_subscriptions(now, out);
        }
    }

    fn poll_timeout(&self) -> Option<Micros> {
        let delayed = self.link.delayed.front().map(|&(at, _)| at);
        earliest([self.heartbeat_due(), self.heartbeat_overdue(), self.answer_overdue(), delayed])
    }

    fn handle_timeout(&mut self, now: Micros, out: &mut SendBuffer) -> Result<(), ConnectionError> {
        if has_passed(self.heartbeat_overdue(), now) {
            return Err(ConnectionError::new("the broker's heartbeats stopped"));
        }
        if has_passed(self.answer_overdue(), now) {
            return Err(unacknowledged(self.setup.group.answer_timeout()));
        }
        self.send_delayed(now, now, out);
        if has_passed(self.heartbeat_due(), now) {
            out.packet(|bytes| bytes.extend_from_slice(frames::HEARTBEAT));
            self.link.last_sent = now;
        }
        Ok(())
    }

    fn awaited(&self) -> &'static str {
        match self.link.state {
            State::Greeting => "connection.start",
            State::LoggingIn => "connection.tune",
            State::OpeningHost => "connection.open-ok",
            State::OpeningChannels => "channel.open-ok",
            _ => "the exchange and the queues",
        }
    }

    /// The standard has a broker refuse a login by hanging up.
    fn explain(&self, cause: ConnectionError) -> ConnectionError {
        if self.link.state != State::LoggingIn || !cause.is_hang_up {
            return cause;
        }
        ConnectionError::new("the broker hung up at the login, as on a bad user name or password")
            .with_remedy("check the group's credentials")
    }

    fn close(&mut self, out: &mut SendBuffer) {
        self.send_delayed(Micros::MAX, self.link.last_sent, out);
        let close = connection::Close { reply_code: 200, ..Default::default() };
        login::send(out, connection::AMQPMethod::Close(close));
        self.link.state = State::Closed;
    }

    fn closed(&mut self) {
        self.link = Conversation::default();
    }
}

impl AmqpSession {
    fn heartbeat(&self) -> Option<Micros> {
        let seconds = self.setup.group.options.amqp.heartbeat_seconds;
        (seconds > 0).then(|| Micros::from(seconds) * SECOND)
    }

    fn heartbeat_due(&self) -> Option<Micros> {
        Some(self.link.last_sent + self.heartbeat()? / 2)
    }

    fn heartbeat_overdue(&self) -> Option<Micros> {
        Some(self.link.last_heard + (2 * self.heartbeat()?).max(SHORTEST_WAIT))
    }

    /// A broker that has blocked the connection has said why it does not answer.
    fn answer_overdue(&self) -> Option<Micros> {
        let request = (self.link.unanswered > 0).then_some(self.link.asked_at);
        let confirm = self.in_flight.waiting_since().filter(|_| !self.link.is_blocked());
        Some(earliest([request, confirm])? + self.setup.group.answer_timeout())
    }

    /// Asks for the subscriptions to be as wanted, and says whether that took a packet.
    fn update_subscriptions(&mut self, now: Micros, out: &mut SendBuffer) -> bool {
        let Self { setup, link, wants_subscriptions: wanted, index, .. } = self;
        if link.subscribed == *wanted || setup.queues.is_empty() {
            return false;
        }
        out.packet(|bytes| match wanted {
            true => setup.subscribe(*index, link.product, bytes),
            false => setup.unsubscribe(bytes),
        });
        (link.subscribed, link.unanswered) = (*wanted, setup.queues.len() as u8);
        (link.asked_at, link.last_sent) = (now, now);
        if *wanted {
            // The new consumers each have a whole prefetch, whatever the old ones left open.
            self.send_delayed(Micros::MAX, now, out);
        }
        true
    }

    fn send_delayed(&mut self, until: Micros, now: Micros, out: &mut SendBuffer) {
        while let Some((_, tag)) = self.link.delayed.pop_front_if(|(at, _)| *at <= until) {
            self.acknowledge(tag, now, out);
        }
        if self.link.delayed.is_empty() {
            self.link.delayed = VecDeque::new();
        }
    }

    fn acknowledge(&mut self, delivery_tag: u64, now: Micros, out: &mut SendBuffer) {
        let ack = basic::AMQPMethod::Ack(basic::Ack { delivery_tag, multiple: false });
        out.packet(|bytes| frames::method(bytes, FIRST_CHANNEL, AMQPClass::Basic(ack)));
        self.link.last_sent = now;
    }
}

#[cfg(test)]
mod tests;

//! What a session does with each method from the broker.

use amq_protocol::protocol::AMQPClass;
use amq_protocol::protocol::basic::AMQPMethod as Basic;
use amq_protocol::protocol::channel::{self, AMQPMethod as Channel};
use amq_protocol::protocol::confirm::AMQPMethod as Confirm;
use amq_protocol::protocol::connection::{self, AMQPMethod as Connection};
use amq_protocol::protocol::exchange::AMQPMethod as Exchange;
use throng_model::Protocol;

use super::frames::{Arriving, Incoming, Malformed};
use super::{AmqpSession, State, frames};
use crate::base::error::ConnectionError;
use crate::protocol::in_flight::IDS;
use crate::protocol::malformed_input;
use crate::protocol::session::{Answer, Effects, Event};

/// The standard's. amq-protocol has RabbitMQ 4.1's, which is higher.
const FRAME_MIN_SIZE: u32 = 4096;
/// RabbitMQ's default, and what we take if the broker has no limit.
const FRAME_MAX: u32 = 128 << 10;

impl AmqpSession {
    pub(super) fn on_input(
        &mut self,
        input: &[u8],
        effects: &mut Effects<'_>,
    ) -> Result<usize, ConnectionError> {
        let mut rest = input;
        loop {
            match self.link.reader.next(&mut rest).map_err(|Malformed| self.protocol_error())? {
                None => return Ok(input.len() - rest.len()),
                Some(Incoming::Method(channel, class)) => {
                    self.on_method(channel, class, effects)?
                }
                Some(Incoming::Delivery(arriving)) => self.on_delivery(&arriving, effects)?,
            }
        }
    }

    fn protocol_error(&self) -> ConnectionError {
        malformed_input(Protocol::Amqp, self.link.state != State::Greeting)
    }

    fn on_method(
        &mut self,
        channel: u16,
        class: AMQPClass,
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        let confirms = Some(channel) == self.setup.confirmed_channel;
        match class {
            AMQPClass::Basic(Basic::Ack(ack)) if confirms => {
                self.on_confirm(ack.delivery_tag, ack.multiple, true, effects)
            }
            AMQPClass::Basic(Basic::Nack(nack)) if confirms => {
                self.on_confirm(nack.delivery_tag, nack.multiple, false, effects)
            }
            AMQPClass::Connection(method) => self.on_connection(method, effects)?,
            _ if self.link.state == State::Closed => {}
            AMQPClass::Channel(Channel::Close(close)) => {
                return Err(closed("channel", close.reply_code));
            }
            AMQPClass::Basic(Basic::Cancel(_)) => {
                return Err(ConnectionError::new(
                    "the broker cancelled a consumer, as it does when a queue is gone",
                ));
            }
            AMQPClass::Channel(Channel::OpenOk(_))
            | AMQPClass::Exchange(Exchange::DeclareOk(_))
            | AMQPClass::Confirm(Confirm::SelectOk(_))
            | AMQPClass::Basic(Basic::QosOk(_) | Basic::ConsumeOk(_) | Basic::CancelOk(_))
                if self.link.unanswered > 0 =>
            {
                self.on_answer(effects)
            }
            _ => return Err(self.protocol_error()),
        }
        Ok(())
    }

    fn on_connection(
        &mut self,
        method: Connection,
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        let Self { link, setup, .. } = self;
        let mut send = |method| {
            effects.out.packet(|bytes| frames::method(bytes, 0, AMQPClass::Connection(method)))
        };
        match (link.state, method) {
            (State::Closed, Connection::CloseOk(_)) => return Err(ConnectionError::CLOSED),
            (_, Connection::Close(close)) => {
                send(Connection::CloseOk(connection::CloseOk {}));
                return Err(match (link.state, close.reply_code) {
                    (State::LoggingIn, 403) => {
                        ConnectionError::new("login refused: bad user name or password")
                    }
                    (State::OpeningHost, 530) => ConnectionError::new(
                        "login refused: no such virtual host, not authorized for it, or too many connections",
                    ),
                    (_, code) => closed("connection", code),
                });
            }
            (State::Greeting, Connection::Start(start)) => {
                if !start
                    .mechanisms
                    .as_bytes()
                    .split(|&byte| byte == b' ')
                    .any(|name| name == b"PLAIN")
                {
                    return Err(ConnectionError::new("the broker does not offer the PLAIN login"));
                }
                send(Connection::StartOk(*link.introduction.take().unwrap_or_default()));
                link.state = State::LoggingIn;
            }
            (State::LoggingIn, Connection::Tune(tune))
                if !(1..FRAME_MIN_SIZE).contains(&tune.frame_max) =>
            {
                link.frame_max =
                    if tune.frame_max == 0 { FRAME_MAX } else { tune.frame_max.min(FRAME_MAX) };
                send(Connection::TuneOk(connection::TuneOk {
                    channel_max: setup.channels(),
                    frame_max: link.frame_max,
                    heartbeat: setup.group.options.amqp.heartbeat_seconds,
                }));
                send(Connection::Open(connection::Open {
                    virtual_host: setup.virtual_host.clone(),
                }));
                link.state = State::OpeningHost;
            }
            (State::OpeningHost, Connection::OpenOk(_)) => {
                for channel in 1..=setup.channels() {
                    let open = AMQPClass::Channel(Channel::Open(channel::Open {}));
                    effects.out.packet(|bytes| frames::method(bytes, channel, open));
                }
                (link.state, link.unanswered) = (State::OpeningChannels, setup.channels() as u8);
                self.in_flight.abandon(|()| true, effects.events);
            }
            (_, Connection::Blocked(_)) => {
                if !std::mem::replace(&mut link.blocked, true) {
                    (effects.events)(Event::Blocked);
                }
            }
            (_, Connection::Unblocked(_)) => {
                link.blocked = false;
                self.in_flight.restart_clock(effects.now);
            }
            _ => return Err(self.protocol_error()),
        }
        Ok(())
    }

    fn on_answer(&mut self, effects: &mut Effects<'_>) {
        let link = &mut self.link;
        link.unanswered -= 1;
        if link.unanswered > 0 {
            return;
        }
        if link.state == State::OpeningChannels {
            link.state = State::Subscribing;
            effects.out.packet(|bytes| link.unanswered = self.setup.prepare(bytes));
        } else if !self.update_subscriptions(effects.now, effects.out) {
            let was_ready = std::mem::replace(&mut self.link.state, State::Ready) == State::Ready;
            (effects.events)(if was_ready { Event::Subscribed } else { Event::Ready });
        }
    }

    fn on_confirm(&mut self, tag: u64, multiple: bool, taken: bool, effects: &mut Effects<'_>) {
        let last = self.link.last_tag;
        let tag = if multiple && tag == 0 { last } else { tag };
        // The tags in flight are the last of those sent, and have no holes but answered ones.
        let first_open = last + 1 - self.in_flight.span().min(last);
        let first = if multiple { first_open } else { tag.max(first_open) };
        for tag in first..=tag.min(last) {
            let id = ((tag - 1) % IDS as u64 + 1) as u16;
            let Some(((), sent)) = self.in_flight.take(id, effects.now) else { continue };
            let refusal = || {
                Answer::Rejected(ConnectionError::new("publish refused: the broker sent a nack"))
            };
            (effects.events)(Event::Answered(sent, if taken { Answer::Acked } else { refusal() }));
        }
    }

    fn on_delivery(
        &mut self,
        arriving: &Arriving,
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        let position = arriving.method.consumer_tag.as_str().parse::<usize>().ok();
        let queue = position.and_then(|position| self.setup.queues.get(position));
        let reliable = queue.ok_or_else(|| self.protocol_error())?.reliable;
        let (tag, delay) = (arriving.method.delivery_tag, self.setup.group.options.amqp.ack_delay);
        match delay {
            _ if !reliable || self.link.state == State::Closed => {}
            0 => self.acknowledge(tag, effects.now, effects.out),
            _ => self.link.delayed.push_back((effects.now + delay, tag)),
        }
        let allowed = usize::from(self.setup.prefetch().unwrap_or(0)) * self.setup.queues.len();
        if self.link.delayed.len() > allowed {
            return Err(ConnectionError::new("the broker sent more than the prefetch allows"));
        }
        (effects.events)(Event::Delivered(arriving.message.delivery(reliable)));
        Ok(())
    }
}

/// The broker's own text is left out, since it names users and queues.
fn closed(what: &str, code: u16) -> ConnectionError {
    let meaning = match code {
        311 => "the message is too large",
        320 => "forced by the broker or its operator",
        403 => "access refused",
        404 => "the exchange or a queue was not found",
        405 => "a queue is locked",
        406 => "a precondition failed, such as the largest message size",
        501..=505 => "it could not read a frame",
        506 => "out of resources",
        530 => "not allowed",
        540 => "not implemented",
        541 => "internal error",
        _ => return ConnectionError::new(format!("the broker closed the {what}")),
    };
    ConnectionError::new(format!("the broker closed the {what}: {meaning} ({code})"))
}

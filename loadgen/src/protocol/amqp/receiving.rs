//! What a session does with each method from the broker.

use amq_protocol::protocol::AMQPClass;
use amq_protocol::protocol::basic::AMQPMethod as Basic;
use amq_protocol::protocol::channel::{self, AMQPMethod as Channel};
use amq_protocol::protocol::confirm::AMQPMethod as Confirm;
use amq_protocol::protocol::connection::{self, AMQPMethod as Connection};
use amq_protocol::protocol::exchange::AMQPMethod as Exchange;
use throng_model::Protocol;

use super::causes::{self, Closing};
use super::frames::{Arriving, Incoming, Malformed};
use super::{AmqpSession, State, frames, login};
use crate::base::error::ConnectionError;
use crate::protocol::in_flight::IDS;
use crate::protocol::malformed_input;
use crate::protocol::session::{Answer, Effects, Event};

impl AmqpSession {
    pub(super) fn on_input(
        &mut self,
        input: &[u8],
        effects: &mut Effects<'_>,
    ) -> Result<usize, ConnectionError> {
        if self.link.state == State::Greeting && input.starts_with(b"A") {
            return match input.first_chunk() {
                Some(header) if input.starts_with(b"AMQP") => Err(causes::other_version(*header)),
                Some(_) => Err(self.protocol_error()),
                None => Ok(0),
            };
        }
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
            AMQPClass::Exchange(Exchange::DeclareOk(_)) if self.link.is_confirming => {
                self.link.is_confirming = false;
                (effects.events)(Event::Confirmed);
            }
            _ if self.link.state == State::Closed => {}
            AMQPClass::Channel(Channel::Close(close)) => {
                let done = AMQPClass::Channel(Channel::CloseOk(channel::CloseOk {}));
                effects.out.packet(|bytes| frames::method(bytes, channel, done));
                let (code, text) = (close.reply_code, close.reply_text.as_str());
                let closing = Closing { what: "channel", code, text, class: close.class_id };
                return Err(closing.cause(self.link.state));
            }
            AMQPClass::Channel(Channel::Flow(channel::Flow { active }))
                if (1..=self.setup.channels()).contains(&channel) =>
            {
                let done = AMQPClass::Channel(Channel::FlowOk(channel::FlowOk { active }));
                effects.out.packet(|bytes| frames::method(bytes, channel, done));
                self.set_blocked(channel, !active, effects);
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
        match (self.link.state, method) {
            (State::Closed, Connection::CloseOk(_)) => return Err(ConnectionError::CLOSED),
            (state, Connection::Close(close)) => {
                login::send(effects.out, Connection::CloseOk(connection::CloseOk {}));
                let (code, text) = (close.reply_code, close.reply_text.as_str());
                let closing = Closing { what: "connection", code, text, class: close.class_id };
                return Err(closing.cause(state));
            }
            (State::Greeting, Connection::Start(start)) => self.on_start(&start, effects.out)?,
            (State::LoggingIn, Connection::Tune(tune)) => self.on_tune(&tune, effects.out)?,
            (State::OpeningHost, Connection::OpenOk(_)) => self.on_host_open(effects),
            (_, Connection::Blocked(_)) => self.set_blocked(0, true, effects),
            (_, Connection::Unblocked(_)) => self.set_blocked(0, false, effects),
            _ => return Err(self.protocol_error()),
        }
        Ok(())
    }

    /// RabbitMQ blocks a whole connection, which is channel 0. The standard pauses a channel.
    fn set_blocked(&mut self, channel: u16, is_blocked: bool, effects: &mut Effects<'_>) {
        let was_blocked = self.link.is_blocked();
        self.link.blocked[usize::from(channel)] = is_blocked;
        match (was_blocked, self.link.is_blocked()) {
            (false, true) => (effects.events)(Event::Blocked),
            (true, false) => self.in_flight.restart_clock(effects.now),
            _ => {}
        }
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
                let cause = ConnectionError::new("publish refused: the broker sent a nack");
                Answer::Rejected(cause.with_remedy("look for a full queue in the broker's log"))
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

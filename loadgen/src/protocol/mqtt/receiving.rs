//! What a session does with each packet from the broker.

use throng_model::{MqttVersion, Protocol, Qos};

use super::decode::{Incoming, Limits, Packet, Undecoded};
use super::encode::Reply;
use super::inbound::Arriving;
use super::reasons::FIRST_FAILURE;
use super::{Awaiting, MqttSession, State, decode, reasons};
use crate::base::error::ConnectionError;
use crate::protocol::malformed_input;
use crate::protocol::session::{Answer, Effects, Event};

impl MqttSession {
    pub(super) fn on_input(
        &mut self,
        input: &[u8],
        effects: &mut Effects<'_>,
    ) -> Result<usize, ConnectionError> {
        let mut used = 0;
        if let Some(inbound) = &mut self.inbound
            && let Some(mut arriving) = inbound.arriving.take()
        {
            used = arriving.add(input);
            if arriving.remaining > 0 {
                inbound.arriving = Some(arriving);
                return Ok(used);
            }
            self.on_delivery(arriving.incoming(), effects)?;
        }
        loop {
            let rest = &input[used..];
            match decode::packet(rest, self.setup.group.mqtt.version) {
                Ok((Packet::Publish(incoming), size))
                    if size > rest.len() && self.state != State::Connecting =>
                {
                    self.inbound.get_or_insert_default().arriving =
                        Some(Arriving::new(incoming, size - rest.len()));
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

    fn protocol_error(&self) -> ConnectionError {
        malformed_input(Protocol::Mqtt, self.state != State::Connecting)
    }

    fn on_packet(
        &mut self,
        packet: Packet<'_>,
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        match (self.state, packet) {
            (State::Connecting, Packet::ConnAck { code: 0, resumed, limits }) => {
                self.on_accept(resumed, limits, effects)?
            }
            (State::Connecting, Packet::ConnAck { code, .. }) => {
                return Err(reasons::cause("connect refused", code));
            }
            (_, Packet::Disconnect { code }) => {
                return Err(reasons::cause("disconnected by the broker", code));
            }
            (State::Connecting, _) | (_, Packet::ConnAck { .. }) => {
                return Err(self.protocol_error());
            }
            (_, Packet::SubAck { id, codes }) => {
                self.on_subscribed(id, Awaiting::SubAck, codes, effects)?
            }
            (_, Packet::UnsubAck { id, codes }) => {
                self.on_subscribed(id, Awaiting::UnsubAck, codes, effects)?
            }
            (_, Packet::Publish(incoming)) => self.on_delivery(incoming, effects)?,
            (_, Packet::PubAck { id, code }) => self.on_answer(id, Awaiting::PubAck, code, effects),
            (_, Packet::PubRec { id, code: code @ FIRST_FAILURE.. }) => {
                self.on_answer(id, Awaiting::PubRec, code, effects)
            }
            (_, Packet::PubRec { id, .. }) => {
                self.in_flight.move_on(id, Awaiting::PubRec, Awaiting::PubComp);
                self.reply(Reply::Release, id, effects.now, effects.out);
            }
            // The message was accepted at its PUBREC. "Not found" only means that we released it twice.
            (_, Packet::PubComp { id }) => self.on_answer(id, Awaiting::PubComp, 0, effects),
            (_, Packet::PubRel { id }) => {
                self.inbound.iter_mut().for_each(|inbound| inbound.release(id));
                self.reply(Reply::Complete, id, effects.now, effects.out);
            }
            (_, Packet::PingResp) => self.pings.on_answer(effects.events),
        }
        Ok(())
    }

    fn on_accept(
        &mut self,
        resumed: bool,
        limits: Limits,
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        self.note_origin(resumed);
        let group = &self.setup.group;
        let needed = group.publications.iter().map(|publication| publication.qos as u8).max();
        if let Some(offered) = limits.maximum_qos.filter(|&offered| Some(offered) < needed) {
            return Err(ConnectionError::new(format!(
                "the broker takes messages at QoS {offered} at most"
            )));
        }
        if limits.no_retain && group.publications.iter().any(|publication| publication.retain) {
            return Err(ConnectionError::new("the broker does not retain messages"));
        }
        if let Some(seconds) = limits.session_expiry_seconds {
            (effects.events)(Event::SessionLimited { seconds });
        }
        self.window = limits.receive_maximum.unwrap_or(u16::MAX);
        self.maximum_packet_size = limits.maximum_packet_size.unwrap_or(u32::MAX);
        self.keep_alive_seconds =
            limits.keep_alive_seconds.unwrap_or(group.mqtt.keep_alive_seconds);
        (self.state, self.accepted_before) = (State::Subscribing, true);

        for (id, awaiting, sent) in self.in_flight.entries().collect::<Vec<_>>() {
            match awaiting {
                Awaiting::PubComp if resumed => {
                    self.reply(Reply::Release, id, effects.now, effects.out)
                }
                Awaiting::PubAck | Awaiting::PubRec if resumed => {}
                // The request may not have reached the broker, so it counts as not made.
                Awaiting::SubAck | Awaiting::UnsubAck => {
                    self.in_flight.finish(id, awaiting, effects.now);
                    self.subscribed = !self.wants_subscriptions;
                }
                _ => {
                    self.in_flight.finish(id, awaiting, effects.now);
                    (effects.events)(Event::Answered(sent, Answer::Never));
                }
            }
        }
        self.in_flight.restart_clock(effects.now);
        if !resumed {
            (self.subscribed, self.inbound) = (false, None);
        }
        self.settle_subscriptions(effects);
        Ok(())
    }

    fn on_subscribed(
        &mut self,
        id: u16,
        answer: Awaiting,
        codes: &[u8],
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        let group = &self.setup.group;
        let has_codes = answer == Awaiting::SubAck || group.mqtt.version == MqttVersion::V5;
        if self.in_flight.finish(id, answer, effects.now).is_none()
            || (has_codes && codes.len() != group.subscriptions.len())
        {
            return Err(self.protocol_error());
        }
        for (&code, asked) in
            codes.iter().zip(group.subscriptions.iter().map(|wanted| wanted.qos as u8))
        {
            let refusal = match (answer, code) {
                (Awaiting::SubAck, FIRST_FAILURE..) => reasons::cause("subscribe refused", code),
                (_, FIRST_FAILURE..) => reasons::cause("unsubscribe refused", code),
                // Going on would measure a weaker promise than the one that the spec names.
                (Awaiting::SubAck, _) if code < asked => ConnectionError::new(format!(
                    "subscribed at QoS {asked} but granted only QoS {code}"
                )),
                _ => continue,
            };
            self.subscribed = answer != Awaiting::SubAck;
            return Err(refusal);
        }
        self.settle_subscriptions(effects);
        Ok(())
    }

    fn settle_subscriptions(&mut self, effects: &mut Effects<'_>) {
        if self.state == State::Closed || self.update_subscriptions(effects.now, effects.out) {
            return;
        }
        let was_ready = std::mem::replace(&mut self.state, State::Ready) == State::Ready;
        (effects.events)(if was_ready { Event::Subscribed } else { Event::Ready });
    }

    fn on_delivery(
        &mut self,
        incoming: Incoming<'_>,
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        let options = &self.setup.group.mqtt;
        let reply = match incoming.qos {
            Qos::AtMostOnce => None,
            // It cannot be acknowledged any more, so the broker will send it again.
            _ if self.state == State::Closed && options.is_persistent() => return Ok(()),
            Qos::AtLeastOnce => Some(Reply::Ack),
            Qos::ExactlyOnce => Some(Reply::Received),
        };
        let is_new = incoming.qos != Qos::ExactlyOnce
            || self.inbound.get_or_insert_default().admit(&incoming);
        match (reply, options.ack_delay) {
            (Some(reply), 0) => self.reply(reply, incoming.id, effects.now, effects.out),
            (Some(reply), delay) => {
                self.inbound.get_or_insert_default().delay(effects.now + delay, reply, incoming.id)
            }
            (None, _) => {}
        }
        if self.inbound.as_ref().is_some_and(|inbound| inbound.is_overrun()) {
            return Err(self.protocol_error());
        }
        if is_new {
            (effects.events)(Event::Delivered(incoming.delivery));
        }
        Ok(())
    }

    /// An answer that nothing waits for is a broker's resend, and is passed over.
    fn on_answer(&mut self, id: u16, awaited: Awaiting, code: u8, effects: &mut Effects<'_>) {
        let Some(sent) = self.in_flight.finish(id, awaited, effects.now) else { return };
        let answer = match code {
            FIRST_FAILURE.. => Answer::Rejected(reasons::cause("publish refused", code)),
            _ => Answer::Acked,
        };
        (effects.events)(Event::Answered(sent, answer));
    }
}

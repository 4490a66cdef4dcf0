//! What a session does with each packet from the broker.

use throng_model::{MqttVersion, Protocol, Qos};

use super::decode::{Incoming, Limits, Packet, Reason, Undecoded};
use super::encode::Reply;
use super::inbound::Arriving;
use super::reasons::FIRST_FAILURE;
use super::{Awaiting, MqttSession, State, decode, encode, reasons};
use crate::base::error::ConnectionError;
use crate::protocol::malformed_input;
use crate::protocol::session::{Answer, Effects, Event, SendBuffer};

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
                Err(Undecoded::Malformed) if self.is_answered_in_3_1_1(rest) => {
                    let cause = ConnectionError::new("the broker answered MQTT 5 in MQTT 3.1.1");
                    return Err(cause.with_remedy(reasons::USE_3_1_1));
                }
                Err(Undecoded::Malformed) => return Err(self.protocol_error(effects.out)),
            }
        }
    }

    /// Some old brokers do not look at the version. A CONNACK of MQTT 5 is longer.
    fn is_answered_in_3_1_1(&self, input: &[u8]) -> bool {
        self.state == State::Connecting && input.starts_with(&[0x20, 2])
    }

    /// Also tells the broker why we leave, where MQTT has a way to.
    pub(super) fn protocol_error(&self, out: &mut SendBuffer) -> ConnectionError {
        let is_open = matches!(self.state, State::Subscribing | State::Ready);
        if is_open && self.setup.group.mqtt.version == MqttVersion::V5 {
            out.packet(|bytes| bytes.extend_from_slice(&encode::PROTOCOL_ERROR));
        }
        malformed_input(Protocol::Mqtt, self.state != State::Connecting)
    }

    fn on_packet(
        &mut self,
        packet: Packet<'_>,
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        match (self.state, packet) {
            (State::Connecting, Packet::ConnAck { resumed, limits }) => {
                self.on_accept(resumed, limits, effects)?
            }
            (State::Connecting, Packet::Refusal(reason)) => {
                return Err(reasons::connect_refused(reason, self.setup.group.mqtt.version));
            }
            (_, Packet::Disconnect(reason)) => {
                return Err(reasons::cause("disconnected by the broker", reason));
            }
            (State::Connecting, _) | (_, Packet::ConnAck { .. } | Packet::Refusal(_)) => {
                return Err(self.protocol_error(effects.out));
            }
            (_, Packet::SubAck { id, codes, words }) => {
                self.on_subscribed(id, true, (codes, words), effects)?
            }
            (_, Packet::UnsubAck { id, codes, words }) => {
                self.on_subscribed(id, false, (codes, words), effects)?
            }
            (_, Packet::Publish(incoming)) => self.on_delivery(incoming, effects)?,
            (_, Packet::PubAck { id, reason }) => {
                self.on_answer(id, Awaiting::PubAck, reason, effects)
            }
            (_, Packet::PubRec { id, reason }) if reason.code >= FIRST_FAILURE => {
                self.on_answer(id, Awaiting::PubRec, reason, effects)
            }
            (_, Packet::PubRec { id, .. }) => {
                self.in_flight.move_on(id, Awaiting::PubRec, Awaiting::PubComp);
                self.reply(Reply::Release, id, effects.now, effects.out);
            }
            // The message was accepted at its PUBREC. "Not found" only means that we released it twice.
            (_, Packet::PubComp { id }) => {
                self.on_answer(id, Awaiting::PubComp, Reason::default(), effects)
            }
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
        self.note_origin(resumed && !self.starts_clean());
        let group = &self.setup.group;
        self.setup.is_version_spoken.set(true);
        // A clean start has ended the old session, whatever the flag says. MQTT 5 must then leave.
        if resumed && self.starts_clean() && group.mqtt.version == MqttVersion::V5 {
            let cause = ConnectionError::new("the broker resumed a session after a clean start");
            return Err(cause.with_remedy(reasons::SEE_LOG));
        }
        let resumed = resumed && !self.starts_clean();
        let needed = group.publications.iter().map(|publication| publication.qos as u8).max();
        if let Some(offered) = limits.maximum_qos.filter(|&offered| Some(offered) < needed) {
            let text = format!("the broker takes messages at QoS {offered} at most");
            return Err(ConnectionError::new(text).with_remedy(reasons::LOWER_QOS));
        }
        if limits.no_retain && group.publications.iter().any(|publication| publication.retain) {
            let cause = ConnectionError::new("the broker does not retain messages");
            return Err(cause.with_remedy(reasons::NO_RETAIN));
        }
        if let Some(seconds) = limits.session_expiry_seconds {
            (effects.events)(Event::SessionLimited { seconds });
        }
        self.window = limits.receive_maximum.unwrap_or(u16::MAX);
        self.maximum_packet_size = limits.maximum_packet_size.unwrap_or(u32::MAX);
        self.keep_alive_seconds =
            limits.keep_alive_seconds.unwrap_or(group.mqtt.keep_alive_seconds);
        self.check_filters(&limits)?;
        (self.state, self.accepted_before) = (State::Subscribing, true);

        for (id, awaiting, sent) in self.in_flight.entries().collect::<Vec<_>>() {
            match awaiting {
                Awaiting::PubComp if resumed => {
                    self.reply(Reply::Release, id, effects.now, effects.out)
                }
                Awaiting::PubAck | Awaiting::PubRec if resumed => {}
                // The request may not have reached the broker, so it counts as not made.
                Awaiting::Filters(_) => {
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
        self.open_requests = 0;
        self.next_resend = self.in_flight.entries().find(|it| it.1.is_unreceived()).map(|it| it.0);
        if !resumed {
            (self.subscribed, self.inbound) = (false, None);
        }
        self.settle_subscriptions(effects);
        Ok(())
    }

    fn on_delivery(
        &mut self,
        incoming: Incoming<'_>,
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        let options = &self.setup.group.mqtt;
        let reply = match incoming.qos {
            Qos::AtMostOnce => None,
            _ if self.is_visiting => return Ok(()),
            // It cannot be acknowledged any more, so the broker will send it again.
            _ if self.state == State::Closed && options.is_persistent() => return Ok(()),
            Qos::AtLeastOnce => Some(Reply::Ack),
            Qos::ExactlyOnce => Some(Reply::Received),
        };
        let is_new = incoming.qos != Qos::ExactlyOnce
            || self.inbound.get_or_insert_default().admit(incoming.id);
        match (reply, options.ack_delay) {
            (Some(reply), 0) => self.reply(reply, incoming.id, effects.now, effects.out),
            (Some(reply), delay) => {
                self.inbound.get_or_insert_default().delay(effects.now + delay, reply, incoming.id)
            }
            (None, _) => {}
        }
        if self.inbound.as_ref().is_some_and(|inbound| inbound.is_overrun()) {
            return Err(self.protocol_error(effects.out));
        }
        if is_new {
            (effects.events)(Event::Delivered(incoming.delivery));
        }
        Ok(())
    }

    /// An answer that nothing waits for is a broker's resend, and is passed over.
    fn on_answer(
        &mut self,
        id: u16,
        awaited: Awaiting,
        reason: Reason<'_>,
        effects: &mut Effects<'_>,
    ) {
        if self.next_resend == Some(id)
            && self.in_flight.entries().any(|it| (it.0, it.1) == (id, awaited))
        {
            // The broker has answered what it had from the last connection.
            let next = self.unreceived_from(id).map(|it| it.0).find(|&next| next != id);
            self.next_resend = next;
        }
        let Some(sent) = self.in_flight.finish(id, awaited, effects.now) else { return };
        let answer = match reason.code {
            FIRST_FAILURE.. => Answer::Rejected(reasons::cause("publish refused", reason)),
            _ => Answer::Acked,
        };
        (effects.events)(Event::Answered(sent, answer));
    }
}

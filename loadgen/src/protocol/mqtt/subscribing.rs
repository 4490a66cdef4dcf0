//! Asks for a client's subscriptions, or for their end, and reads the answers.

use throng_model::{Micros, MqttVersion, Subscription};

use super::decode::{Limits, Reason, Words};
use super::reasons::FIRST_FAILURE;
use super::{Awaiting, MqttSession, State, encode, reasons};
use crate::base::error::ConnectionError;
use crate::protocol::session::{Effects, Event, SendBuffer, SentMessage};

/// AWS IoT Core takes no more in one packet.
const FILTERS_PER_PACKET: usize = 8;

/// One SUBSCRIBE or UNSUBSCRIBE.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Request {
    subscribes: bool,
    /// Where its filters are among the group's.
    first: u8,
    count: u8,
}

impl MqttSession {
    /// A client may not ask for what the broker has said that it lacks.
    pub(super) fn check_filters(&self, limits: &Limits) -> Result<(), ConnectionError> {
        for (position, wanted) in self.setup.group.subscriptions.iter().enumerate() {
            let has_wildcard = || wanted.filter.template.render(self.index).contains(['+', '#']);
            let (lack, remedy) = if limits.no_shares && wanted.share.is_some() {
                ("has no shared subscriptions", reasons::NO_SHARES)
            } else if limits.no_wildcards && has_wildcard() {
                ("has no wildcard subscriptions", reasons::NO_WILDCARDS)
            } else if !self.fits(position, 1) {
                ("takes no packet that large", reasons::SMALLER_PACKETS)
            } else {
                continue;
            };
            let text = format!("cannot subscribe to `{}`: the broker {lack}", written(wanted));
            return Err(ConnectionError::new(text).with_remedy(remedy));
        }
        Ok(())
    }

    /// Asks for the subscriptions to be as wanted.
    pub(super) fn update_subscriptions(&mut self, now: Micros, out: &mut SendBuffer) {
        let (subscribes, all) = (self.wants_subscriptions, self.setup.group.subscriptions.len());
        if self.subscribed == subscribes || all == 0 {
            return;
        }
        let mut first = 0;
        while first < all {
            let most = FILTERS_PER_PACKET.min(all - first);
            let count = (2..=most).rfind(|&count| self.fits(first, count)).unwrap_or(1);
            let request = Request { subscribes, first: first as u8, count: count as u8 };
            let id = self.in_flight.add(Awaiting::Filters(request), SentMessage::default(), now);
            out.packet(|bytes| self.write_request(bytes, id, request));
            self.open_requests += 1;
            first += count;
        }
        (self.subscribed, self.keep_alive.last_sent) = (subscribes, now);
    }

    /// `subscribed` is whether the answer is a SUBACK.
    pub(super) fn on_subscribed(
        &mut self,
        id: u16,
        subscribed: bool,
        (codes, words): (&[u8], Words<'_>),
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        let has_codes = subscribed || self.setup.group.mqtt.version == MqttVersion::V5;
        let awaited = self.in_flight.entries().find(|entry| entry.0 == id);
        let request = match awaited {
            Some((_, Awaiting::Filters(request), _))
                if request.subscribes == subscribed
                    && (!has_codes || codes.len() == usize::from(request.count)) =>
            {
                request
            }
            _ => return Err(self.protocol_error(effects.out)),
        };
        self.in_flight.take(id, effects.now);
        self.open_requests -= 1;
        let mut answers = codes.iter().zip(self.filters_of(request));
        if let Some(refusal) =
            answers.find_map(|(&code, wanted)| refusal(subscribed, wanted, Reason { code, words }))
        {
            self.subscribed = !subscribed;
            return Err(refusal);
        }
        self.settle_subscriptions(effects);
        Ok(())
    }

    pub(super) fn settle_subscriptions(&mut self, effects: &mut Effects<'_>) {
        if self.state == State::Closed {
            return;
        }
        self.update_subscriptions(effects.now, effects.out);
        if self.open_requests == 0 {
            let was_ready = std::mem::replace(&mut self.state, State::Ready) == State::Ready;
            (effects.events)(if was_ready { Event::Subscribed } else { Event::Ready });
        }
    }

    fn filters_of(&self, Request { first, count, .. }: Request) -> &[Subscription] {
        &self.setup.group.subscriptions[first.into()..][..count.into()]
    }

    fn write_request(&self, out: &mut Vec<u8>, id: u16, request: Request) {
        let filters = self.filters_of(request).iter().map(|it| (it.render(self.index), it.qos));
        encode::subscription(out, self.setup.group.mqtt.version, id, request.subscribes, filters);
    }

    /// Whether the broker takes a SUBSCRIBE of these filters. An UNSUBSCRIBE is shorter.
    fn fits(&self, first: usize, count: usize) -> bool {
        self.maximum_packet_size == u32::MAX || {
            let request = Request { subscribes: true, first: first as u8, count: count as u8 };
            let mut packet = Vec::new();
            self.write_request(&mut packet, 1, request);
            packet.len() <= self.maximum_packet_size as usize
        }
    }
}

fn refusal(subscribed: bool, wanted: &Subscription, reason: Reason<'_>) -> Option<ConnectionError> {
    let (asked, code) = (wanted.qos as u8, reason.code);
    if code >= FIRST_FAILURE {
        let verb = if subscribed { "subscribe" } else { "unsubscribe" };
        let cause = reasons::cause(&format!("{verb} refused"), reason);
        let text = format!("{} for `{}`", cause.text, written(wanted)).into();
        // It is the only failure that MQTT 3.1.1 can give.
        let remedy = if code == FIRST_FAILURE { Some(reasons::CHECK_FILTER) } else { cause.remedy };
        return Some(ConnectionError { text, remedy, ..cause });
    }
    // Going on would measure a weaker promise than the one that the spec names.
    (subscribed && code < asked).then(|| {
        let filter = written(wanted);
        let text = format!("subscribed at QoS {asked} but granted only QoS {code} for `{filter}`");
        ConnectionError::new(text).with_remedy(reasons::LOWER_QOS)
    })
}

/// As the spec has it, and not as one client sends it, so that all clients share a cause.
fn written(Subscription { filter, share, .. }: &Subscription) -> String {
    let share = share.as_ref().map(|name| format!("$share/{name}/")).unwrap_or_default();
    format!("{share}{}", filter.template)
}

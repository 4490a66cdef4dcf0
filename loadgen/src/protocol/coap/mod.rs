//! CoAP over UDP: a message is a PUT, and a subscription observes a resource.
//!
//! There is no connection. A client is up once the server has answered it, and is dropped when the
//! server's port is closed or a confirmable message goes unanswered.

mod exchanges;
mod notifications;
mod observing;
mod packets;
mod putting;

use std::collections::VecDeque;
use std::rc::Rc;

use coap_lite::{MessageClass, MessageType, Packet};
use exchanges::{Exchanges, Purpose};
use notifications::Notifications;
use observing::Watch;
use putting::Upload;
use throng_model::{Endpoint, Group, Login, Micros, Qos};

use super::session::{
    Answer, Effects, Event, Message, SendBuffer, SentMessage, Session, SessionFactory,
};
use super::{earliest, has_passed};
use crate::base::error::ConnectionError;

pub(super) struct Coap(Rc<Setup>);

struct Setup {
    group: Group,
    /// The segments that lead every path.
    base: Vec<String>,
    run: u16,
}

impl Coap {
    pub(super) fn new(group: &Group, endpoint: &Endpoint, run: u16) -> Self {
        Self(Rc::new(Setup { group: group.clone(), base: endpoint.path(), run }))
    }
}

impl SessionFactory for Coap {
    fn session(&self, index: u64) -> Box<dyn Session> {
        let Setup { group, run, .. } = &*self.0;
        Box::new(CoapSession {
            setup: Rc::clone(&self.0),
            index,
            state: State::Closed,
            wants_subscriptions: true,
            is_settled: false,
            exchanges: Exchanges::new(group.options.coap, u64::from(*run) << 48 ^ index),
            unconfirmed: VecDeque::new(),
            upload: None,
            abandoned: Vec::new(),
            watches: group.subscriptions.iter().map(|_| Watch::default()).collect(),
            notifications: Notifications::default(),
            last_heard: None,
        })
    }
}

struct CoapSession {
    setup: Rc<Setup>,
    index: u64,
    state: State,
    wants_subscriptions: bool,
    /// Whether the loop has been told that the observations are as wanted.
    is_settled: bool,
    exchanges: Exchanges,
    /// The latest non-confirmable messages by token, in case the server refuses one.
    unconfirmed: VecDeque<(u32, SentMessage)>,
    upload: Option<Box<Upload>>,
    /// Confirmable messages that were unanswered when the client was dropped.
    abandoned: Vec<SentMessage>,
    /// One for each subscription.
    watches: Box<[Watch]>,
    notifications: Notifications,
    last_heard: Option<Micros>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Connecting,
    Ready,
    Closed,
}

impl Session for CoapSession {
    fn open(&mut self, _: &Login, now: Micros, out: &mut SendBuffer) {
        (self.state, self.is_settled, self.last_heard) = (State::Connecting, false, None);
        self.ask_what_is_due(now, out);
    }

    fn receive(
        &mut self,
        input: &[u8],
        now: Micros,
        out: &mut SendBuffer,
        events: &mut dyn FnMut(Event<'_>),
    ) -> Result<usize, ConnectionError> {
        // What is not CoAP is ignored, as RFC 7252 asks: anyone can send a datagram.
        let Some(packet) = packets::parse(input) else { return Ok(input.len()) };
        self.last_heard = Some(now);
        for sent in std::mem::take(&mut self.abandoned) {
            events(Event::Answered(sent, Answer::Never));
        }
        self.on_packet(&packet, &mut Effects { now, out, events })?;
        self.ask_what_is_due(now, out);
        let is_as_wanted = |watch: &Watch| watch.is_settled(self.wants_subscriptions);
        if self.state != State::Closed && !self.is_settled && self.watches.iter().all(is_as_wanted)
        {
            let was_ready = std::mem::replace(&mut self.state, State::Ready) == State::Ready;
            self.is_settled = true;
            events(if was_ready { Event::Subscribed } else { Event::Ready });
        }
        Ok(input.len())
    }

    /// A server tells block-wise transfers apart by their paths alone, so they take turns.
    fn has_room(&self, qos: Qos) -> bool {
        self.upload.is_none() && (qos == Qos::AtMostOnce || self.exchanges.has_room())
    }

    fn is_idle(&self) -> bool {
        self.exchanges.is_empty()
    }

    fn publish(
        &mut self,
        message: &Message<'_>,
        now: Micros,
        out: &mut SendBuffer,
    ) -> Result<(), ConnectionError> {
        self.put(message, now, out);
        Ok(())
    }

    fn want_subscriptions(&mut self, wanted: bool, now: Micros, out: &mut SendBuffer) {
        self.is_settled &= self.wants_subscriptions == wanted;
        self.wants_subscriptions = wanted;
        self.ask_what_is_due(now, out);
    }

    fn poll_timeout(&self) -> Option<Micros> {
        // With no room to ask, an answer or a retransmission comes first.
        let quiet =
            self.exchanges.has_room().then(|| earliest([self.refresh_due(), self.ping_due()]));
        earliest([self.exchanges.poll_timeout(), quiet.flatten()])
    }

    fn poll_handshake_timeout(&self) -> Option<Micros> {
        self.exchanges.poll_timeout()
    }

    fn handle_timeout(&mut self, now: Micros, out: &mut SendBuffer) -> Result<(), ConnectionError> {
        if self.exchanges.retransmit(now, out)? {
            self.upload = None;
        }
        self.ask_what_is_due(now, out);
        Ok(())
    }

    fn awaited(&self) -> &'static str {
        "the CoAP server's answer"
    }

    fn close(&mut self, out: &mut SendBuffer) {
        self.stop_observing(out);
        self.state = State::Closed;
    }

    fn closed(&mut self) {
        let whole = self.exchanges.take_all().filter_map(|purpose| match purpose {
            Purpose::Put(sent) => Some(sent),
            _ => None,
        });
        self.abandoned.extend(whole.chain(self.upload.take().and_then(|upload| upload.owed())));
        (self.state, self.unconfirmed) = (State::Closed, VecDeque::new());
        self.watches.fill_with(Watch::default);
        self.notifications = Notifications::default();
    }
}

impl CoapSession {
    /// An observer's registrations are its pings.
    fn ping_due(&self) -> Option<Micros> {
        let observes = self.wants_subscriptions && !self.watches.is_empty();
        let keep_alive = self.setup.group.options.coap.keep_alive;
        match self.last_heard {
            _ if observes || !self.exchanges.is_empty() => None,
            None => Some(0),
            Some(heard) => (keep_alive > 0).then_some(heard + keep_alive),
        }
    }

    fn ask_what_is_due(&mut self, now: Micros, out: &mut SendBuffer) {
        if self.state == State::Closed {
            return;
        }
        for entry in 0..self.watches.len() {
            if self.exchanges.has_room() {
                self.tend(entry, now, out);
            }
        }
        if has_passed(self.ping_due(), now) {
            let ping = packets::empty(MessageType::Confirmable, 0);
            self.exchanges.begin(Purpose::Ping, ping, now, out);
        }
    }

    fn on_packet(
        &mut self,
        packet: &Packet,
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        let (kind, is_empty) =
            (packet.header.get_type(), packet.header.code == MessageClass::Empty);
        let watched = packets::watched_entry(packet).filter(|&entry| entry < self.watches.len());
        let is_unasked = matches!(kind, MessageType::Confirmable | MessageType::NonConfirmable);
        let answered = self.exchanges.answer(packet, effects.now);
        if is_unasked && self.state != State::Closed {
            let is_known = match watched {
                Some(entry) => answered.is_some() || self.watches[entry].is_observing(),
                None => packets::token(packet).is_some(),
            };
            let reply = if is_known { MessageType::Acknowledgement } else { MessageType::Reset };
            if kind == MessageType::Confirmable || !is_known {
                effects
                    .out
                    .datagram(&packets::bytes(&packets::empty(reply, packet.header.message_id)));
            }
        }
        match (answered, watched) {
            (Some(Purpose::Ping), _) => {}
            (Some(Purpose::Put(sent)), _) => {
                (effects.events)(Event::Answered(sent, putting::answer(packet)))
            }
            (Some(Purpose::Block), _) => self.on_block_taken(packet, effects),
            (Some(Purpose::Watch(entry, request)), _) => {
                self.on_watch_answer(entry.into(), request, packet, effects)?
            }
            (None, _) if is_empty || !is_unasked => {}
            (None, Some(entry)) => self.on_notification(entry, packet, effects)?,
            (None, None) => self.on_unconfirmed_answer(packet, effects),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests;

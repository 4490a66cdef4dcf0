//! CoAP over UDP: a message is a PUT, and a subscription observes a resource.
//!
//! There is no connection. A client is up once the server has answered it, and is dropped when the
//! server's port is closed or a confirmable message goes unanswered.

mod causes;
mod exchanges;
mod message_ids;
mod notifications;
mod observing;
mod packets;
mod putting;
mod reading;

use std::cell::Cell;
use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::rc::Rc;

use coap_lite::{MessageType, Packet};
use exchanges::{Exchanges, Purpose};
use notifications::Notifications;
use observing::Watch;
use putting::Upload;
use reading::Reading;
use rustc_hash::FxBuildHasher;
use throng_model::units::MILLISECOND;
use throng_model::{Endpoint, Group, Login, Micros, Qos};

use super::session::{
    Answer, Effects, Event, Message, SendBuffer, SentMessage, Session, SessionFactory,
};
use super::{earliest, has_passed};
use crate::base::error::ConnectionError;

/// libcoap answers one ping in 250 ms, and another would have to wait for its retransmission.
const BETWEEN_PINGS: Micros = 260 * MILLISECOND;

pub(super) struct Coap(Rc<Setup>);

struct Setup {
    group: Group,
    /// The segments that lead every path.
    base: Vec<String>,
    /// The most datagrams that one message takes.
    most_blocks: usize,
    run: u16,
    /// Whether the server responds to non-confirmable messages, which it need not.
    responds_to_all: Cell<bool>,
}

impl Coap {
    pub(super) fn new(group: &Group, endpoint: &Endpoint, run: u16) -> Self {
        let largest = group.publications.iter().map(|sent| *sent.payload.sizes().end()).max();
        let most_blocks = largest.unwrap_or(0).div_ceil(group.options.coap.block_size.into());
        Self(Rc::new(Setup {
            group: group.clone(),
            base: endpoint.path(),
            most_blocks,
            run,
            responds_to_all: Cell::new(false),
        }))
    }
}

impl SessionFactory for Coap {
    fn session(&self, index: u64) -> Box<dyn Session> {
        let Setup { group, run, .. } = &*self.0;
        let mut rng = fastrand::Rng::with_seed(FxBuildHasher.hash_one((run, &group.name, index)));
        Box::new(CoapSession {
            setup: Rc::clone(&self.0),
            index,
            state: State::Closed,
            wants_subscriptions: true,
            is_settled: false,
            exchanges: Exchanges::new(group.options.coap, rng.u64(..)),
            salt: rng.u32(..).to_be_bytes(),
            unconfirmed: VecDeque::new(),
            reading: Reading::default(),
            upload: None,
            abandoned: Vec::new(),
            watches: group.subscriptions.iter().map(|_| Watch::default()).collect(),
            notifications: Notifications::default(),
            last_heard: None,
            next_ping: 0,
            wants_confirmation: false,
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
    salt: packets::Salt,
    /// The latest non-confirmable messages by token, in case the server refuses one.
    unconfirmed: VecDeque<(u32, SentMessage)>,
    reading: Reading,
    upload: Option<Box<Upload>>,
    /// Confirmable messages that were unanswered when the client was dropped.
    abandoned: Vec<SentMessage>,
    /// One for each subscription.
    watches: Box<[Watch]>,
    notifications: Notifications,
    last_heard: Option<Micros>,
    /// The earliest time to ping for a confirmation.
    next_ping: Micros,
    /// Whether that ping has yet to go.
    wants_confirmation: bool,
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
        // Anyone can send a datagram, so one that makes no sense ends nothing (RFC 7252, 4.2).
        let Some(packet) = packets::parse(input).filter(packets::is_for_a_client) else {
            self.reject(input, out);
            return Ok(input.len());
        };
        if let Some(number) = packets::unknown_critical_option(&packet) {
            self.reject(input, out);
            return Err(causes::unknown_option(number));
        }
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
        self.exchanges.ids.check().map(|()| input.len())
    }

    /// A server tells block-wise transfers apart by their paths alone, so they take turns. What
    /// may have to be sent again is answered before the client leaves its port.
    fn has_room(&self, qos: Qos) -> bool {
        self.upload.is_none()
            && (qos == Qos::AtMostOnce || self.exchanges.has_room())
            && (self.exchanges.is_empty() || !self.needs_new_port())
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
        self.exchanges.ids.check()?;
        self.put(message, now, out);
        Ok(())
    }

    fn request_confirmation(&mut self, now: Micros, out: &mut SendBuffer) -> bool {
        self.wants_confirmation = self.state == State::Ready;
        self.reading.ask();
        self.ask_what_is_due(now, out);
        self.state == State::Ready
    }

    fn want_subscriptions(&mut self, wanted: bool, now: Micros, out: &mut SendBuffer) {
        self.is_settled &= self.wants_subscriptions == wanted;
        self.wants_subscriptions = wanted;
        self.ask_what_is_due(now, out);
    }

    fn poll_timeout(&self) -> Option<Micros> {
        // With no room to ask, an answer or a retransmission comes first.
        let next = || earliest([self.refresh_due(), self.ping_due(), self.confirmation_due()]);
        let quiet = self.exchanges.has_room().then(next);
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
        self.exchanges.ids.check()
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
        self.reading = Reading::default();
        self.watches.fill_with(Watch::default);
        (self.notifications, self.wants_confirmation) = (Notifications::default(), false);
        self.exchanges.ids.start_afresh();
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

    /// It follows the last block of an upload.
    fn confirmation_due(&self) -> Option<Micros> {
        (self.wants_confirmation && self.upload.is_none()).then_some(self.next_ping)
    }

    fn on_confirmation_answered(&mut self, effects: &mut Effects<'_>) {
        let Some(unread) = self.reading.on_ping_answered() else {
            return self.wants_confirmation = true;
        };
        if unread > 0 && self.setup.responds_to_all.get() {
            (effects.events)(Event::Unread(unread));
        }
        (effects.events)(Event::Confirmed);
    }

    /// Only a confirmable message has to be told that it was not taken.
    fn reject(&self, datagram: &[u8], out: &mut SendBuffer) {
        if let Some(id) = packets::confirmable_id(datagram).filter(|_| self.state != State::Closed)
        {
            out.datagram(&packets::bytes(&packets::empty(MessageType::Reset, id)));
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
        let ping = || packets::empty(MessageType::Confirmable, 0);
        if has_passed(self.confirmation_due(), now) && self.exchanges.has_room() {
            self.wants_confirmation = false;
            self.exchanges.begin(Purpose::Confirmation, ping(), now, out);
        }
        if has_passed(self.ping_due(), now) {
            self.exchanges.begin(Purpose::Ping, ping(), now, out);
        }
    }

    fn on_packet(
        &mut self,
        packet: &Packet,
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        let kind = packet.header.get_type();
        let watched =
            packets::watched_entry(self.salt, packet).filter(|&entry| entry < self.watches.len());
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
            (Some(Purpose::Ping), _) => self.next_ping = effects.now + BETWEEN_PINGS,
            (Some(Purpose::Confirmation), _) => {
                self.next_ping = effects.now + BETWEEN_PINGS;
                self.on_confirmation_answered(effects);
            }
            (Some(Purpose::Put(sent)), _) => {
                (effects.events)(Event::Answered(sent, putting::answer(packet)))
            }
            (Some(Purpose::Block), _) => self.on_block_taken(packet, effects),
            (Some(Purpose::Watch(entry, request)), _) => {
                self.on_watch_answer(entry.into(), request, packet, effects)?
            }
            (None, Some(entry)) if is_unasked => self.on_notification(entry, packet, effects)?,
            (None, None) if kind != MessageType::Acknowledgement => {
                self.on_unconfirmed_answer(packet, effects)
            }
            (None, _) => {}
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests;

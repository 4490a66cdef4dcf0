//! XMPP's publish-subscribe (XEP-0060), as a client. A topic is a node, and a message an item.

mod causes;
mod login;
mod payload;
mod reader;
mod receiving;
pub(crate) mod scram;
mod stanzas;
mod subscribing;

use std::net::IpAddr;
use std::rc::Rc;

use login::Handshake;
use reader::Reader;
use stanzas::Request;
use throng_model::{Endpoint, Group, Login, Micros, Qos};

use super::in_flight::InFlight;
use super::keep_alive::KeepAlive;
use super::session::{Effects, Event, Message, SendBuffer, SentMessage, Session, SessionFactory};
use super::{earliest, has_passed, unacknowledged};
use crate::base::error::ConnectionError;

/// Leaves ids for subscriptions and a confirmation.
const WINDOW: u16 = u16::MAX - 512;

pub(crate) struct Xmpp(Rc<Setup>);

struct Setup {
    group: Group,
    domain: String,
    service: String,
    starts_tls: bool,
}

impl Xmpp {
    pub(crate) fn new(group: &Group, endpoint: &Endpoint) -> Self {
        let is_loopback =
            endpoint.host().parse::<IpAddr>().is_ok_and(|address| address.is_loopback());
        let host = if is_loopback { "localhost" } else { endpoint.host() };
        let domain = endpoint.parameter("domain").unwrap_or_else(|| host.into());
        let service = endpoint.parameter("service").unwrap_or_else(|| format!("pubsub.{domain}"));
        Self(Rc::new(Setup {
            group: group.clone(),
            domain,
            service,
            starts_tls: endpoint.starts_tls(),
        }))
    }

    pub(crate) fn client(&self, index: u64) -> Box<XmppSession> {
        Box::new(XmppSession {
            setup: Rc::clone(&self.0),
            index,
            state: State::Closed,
            reader: None,
            jid: String::new(),
            subscribed: false,
            may_be_subscribed: false,
            wants_subscriptions: true,
            pending_subscriptions: 0,
            subids: Vec::new(),
            in_flight: InFlight::default(),
            keep_alive: KeepAlive::default(),
        })
    }
}

impl SessionFactory for Xmpp {
    fn session(&self, index: u64) -> Box<dyn Session> {
        self.client(index)
    }
}

pub(crate) struct XmppSession {
    setup: Rc<Setup>,
    index: u64,
    state: State,
    reader: Option<Box<Reader>>,
    jid: String,
    /// What the server has been asked for on this connection.
    subscribed: bool,
    /// A subscription outlives the connection that made it.
    may_be_subscribed: bool,
    wants_subscriptions: bool,
    pending_subscriptions: u16,
    /// The names that the service has given to subscriptions, each with the position of ours.
    subids: Vec<(u8, Box<str>)>,
    in_flight: InFlight<Awaiting>,
    keep_alive: KeepAlive,
}

enum State {
    LoggingIn(Box<Handshake>),
    Subscribing,
    Ready,
    Closed,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Awaiting {
    /// For the subscription at this position.
    Subscribe(u8),
    /// The ping behind the requests to subscribe. Prosody does not mark a stored item as one, but
    /// has sent it by the time that it answers this.
    StoredItems,
    Unsubscribe,
    Confirmation,
    /// The server answers every publish, but only at QoS 1 does that count as an acknowledgement.
    Publish(Qos),
    Node,
}

/// What the one who looks after the nodes asks for.
#[derive(Clone, Copy)]
pub(crate) enum NodeChange {
    Create {
        retained: bool,
        largest_payload: usize,
    },
    Delete,
    /// It is acknowledged if the node is there.
    LookFor,
}

/// The error condition for creating a node that is there already.
pub(crate) const NODE_EXISTS: &str = "conflict";

impl Session for XmppSession {
    fn open(&mut self, login: &Login, now: Micros, out: &mut SendBuffer) {
        self.state = State::LoggingIn(Box::new(Handshake::new(login, &self.setup)));
        (self.reader, self.keep_alive) = (None, KeepAlive::new(now));
        (self.subscribed, self.pending_subscriptions) = (false, 0);
        stanzas::stream(out, &self.setup.domain);
    }

    fn receive(
        &mut self,
        input: &[u8],
        now: Micros,
        out: &mut SendBuffer,
        events: &mut dyn FnMut(Event<'_>),
    ) -> Result<usize, ConnectionError> {
        self.keep_alive.heard();
        self.on_input(input, &mut Effects { now, out, events }).map(|()| input.len())
    }

    fn has_room(&self, _: Qos) -> bool {
        self.in_flight.span() < WINDOW.into()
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
        let qos = self.setup.group.publications[usize::from(message.sent.publication)].qos;
        self.request(Awaiting::Publish(qos), message.sent, message.topic, now)
            .publish(out, &message.payload);
        Ok(())
    }

    /// Every request is answered, if only with an error, and those for one address stay in order.
    fn request_confirmation(&mut self, now: Micros, out: &mut SendBuffer) -> bool {
        let is_ready = matches!(self.state, State::Ready);
        if is_ready {
            self.request(Awaiting::Confirmation, SentMessage::default(), "", now).ping(out);
        }
        is_ready
    }

    fn want_subscriptions(&mut self, wanted: bool, now: Micros, out: &mut SendBuffer) {
        self.wants_subscriptions = wanted;
        if matches!(self.state, State::Ready) && self.pending_subscriptions == 0 {
            self.update_subscriptions(now, out);
        }
    }

    fn poll_timeout(&self) -> Option<Micros> {
        earliest([
            self.keep_alive.poll_timeout(self.setup.group.options.xmpp.keep_alive),
            self.answer_overdue(),
        ])
    }

    fn handle_timeout(&mut self, now: Micros, out: &mut SendBuffer) -> Result<(), ConnectionError> {
        if has_passed(self.answer_overdue(), now) {
            return Err(unacknowledged(self.setup.group.answer_timeout()));
        }
        if self.keep_alive.handle_timeout(self.setup.group.options.xmpp.keep_alive, now)? {
            stanzas::ping(out);
        }
        Ok(())
    }

    fn awaited(&self) -> &'static str {
        match &self.state {
            State::LoggingIn(handshake) => handshake.awaited(),
            _ => "the publish-subscribe service",
        }
    }

    fn close(&mut self, out: &mut SendBuffer) {
        if self.subscribed {
            self.ask_for_subscriptions(false, self.keep_alive.last_sent, out);
        }
        stanzas::write(out, format_args!("</stream:stream>"));
        self.state = State::Closed;
    }

    fn closed(&mut self) {
        (self.state, self.reader) = (State::Closed, None);
    }
}

impl XmppSession {
    /// Its answer is an [`Event::Answered`] with `sent`.
    pub(crate) fn change_node(
        &mut self,
        node: &str,
        change: NodeChange,
        sent: SentMessage,
        now: Micros,
        out: &mut SendBuffer,
    ) {
        /// For the elements around a payload, however the server measures them.
        const WRAPPING: usize = 1024;
        let request = self.request(Awaiting::Node, sent, node, now);
        match change {
            NodeChange::Create { retained, largest_payload } => {
                request.create(out, retained, largest_payload.div_ceil(3) * 4 + WRAPPING);
            }
            NodeChange::Delete => request.delete(out),
            NodeChange::LookFor => request.describe(out),
        }
    }

    fn request<'a>(
        &'a mut self,
        awaiting: Awaiting,
        sent: SentMessage,
        node: &'a str,
        now: Micros,
    ) -> Request<'a> {
        self.keep_alive.last_sent = now;
        Request { service: &self.setup.service, id: self.in_flight.add(awaiting, sent, now), node }
    }

    fn answer_overdue(&self) -> Option<Micros> {
        Some(self.in_flight.waiting_since()? + self.setup.group.answer_timeout())
    }
}

#[cfg(test)]
mod tests;

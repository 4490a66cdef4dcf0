//! ZeroMQ's PUB and SUB sockets, connected to an XSUB/XPUB proxy.
//!
//! A publisher sends every message, and leaves filtering to the proxy. It therefore cannot drop
//! one for a subscription that has yet to reach it, and need not remember any.

mod frames;

use std::rc::Rc;

use frames::{Incoming, Malformed, Reader, TOPIC_END};
use throng_model::{Group, Login, Micros, Protocol, Qos};

use super::keep_alive::KeepAlive;
use super::session::{Effects, Event, Message, SendBuffer, Session, SessionFactory, SocketRole};
use super::{earliest, has_passed, malformed_input, unacknowledged};
use crate::base::error::ConnectionError;

/// Nothing acknowledges a subscription, but a PONG shows that what came before its PING was read.
/// libzmq sends it before it hands that on, so it takes a second to show that it has.
const ROUND_TRIPS: u8 = 2;
/// No time to live, and a context that tells the PONG from a heartbeat's.
const FENCE: &[u8] = b"\0\0fence";
/// The same for the PING that follows a publisher's messages.
const CONFIRMATION: &[u8] = b"\0\0sent";
const LONGEST_CONTEXT: usize = 16;

pub(super) struct Zmtp(Rc<Group>);

impl Zmtp {
    pub(super) fn new(group: &Group) -> Self {
        Self(Rc::new(group.clone()))
    }
}

impl SessionFactory for Zmtp {
    fn session(&self, index: u64) -> Box<dyn Session> {
        Box::new(ZmtpSession {
            group: Rc::clone(&self.0),
            index,
            sockets: Default::default(),
            state: State::Closed,
            subscribed: false,
            wants_subscriptions: true,
            fences_left: 0,
            fenced_at: 0,
            keep_alive: KeepAlive::default(),
        })
    }
}

struct ZmtpSession {
    group: Rc<Group>,
    index: u64,
    /// By role. The primary one subscribes if the group does, and a PUB is then the secondary.
    sockets: [Socket; 2],
    state: State,
    subscribed: bool,
    wants_subscriptions: bool,
    fences_left: u8,
    fenced_at: Micros,
    keep_alive: KeepAlive,
}

#[derive(Default)]
struct Socket {
    reader: Reader,
    minor: u8,
    is_ready: bool,
    is_confirming: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Connecting,
    Ready,
    Closed,
}

impl Session for ZmtpSession {
    fn open(&mut self, _: &Login, now: Micros, out: &mut SendBuffer) {
        (self.state, self.subscribed, self.fences_left) = (State::Connecting, false, 0);
        self.keep_alive = KeepAlive::new(now);
        self.roles().iter().for_each(|&role| frames::greeting(out.role(role)));
    }

    fn receive(
        &mut self,
        input: &[u8],
        now: Micros,
        out: &mut SendBuffer,
        events: &mut dyn FnMut(Event<'_>),
    ) -> Result<usize, ConnectionError> {
        self.keep_alive.heard();
        self.on_input(SocketRole::Primary, input, &mut Effects { now, out, events })
    }

    fn receive_secondary(
        &mut self,
        input: &[u8],
        now: Micros,
        out: &mut SendBuffer,
        events: &mut dyn FnMut(Event<'_>),
    ) -> Result<usize, ConnectionError> {
        self.on_input(SocketRole::Secondary, input, &mut Effects { now, out, events })
    }

    fn has_room(&self, _: Qos) -> bool {
        true
    }

    fn is_idle(&self) -> bool {
        self.fences_left == 0
    }

    fn publish(
        &mut self,
        message: &Message<'_>,
        _: Micros,
        out: &mut SendBuffer,
    ) -> Result<(), ConnectionError> {
        frames::message(out.role(self.publisher()), message.topic, &message.payload);
        Ok(())
    }

    /// PING came with version 3.1, so an earlier peer need not answer it.
    fn request_confirmation(&mut self, _: Micros, out: &mut SendBuffer) -> bool {
        let role = self.publisher();
        let socket = &mut self.sockets[role as usize];
        socket.is_confirming = self.state == State::Ready && socket.is_ready && socket.minor > 0;
        if socket.is_confirming {
            frames::command(out.role(role), "PING", CONFIRMATION);
        }
        socket.is_confirming
    }

    fn want_subscriptions(&mut self, wanted: bool, now: Micros, out: &mut SendBuffer) {
        self.wants_subscriptions = wanted;
        if self.state == State::Ready && self.is_idle() {
            self.update_subscriptions(now, out);
        }
    }

    fn poll_timeout(&self) -> Option<Micros> {
        earliest([
            self.keep_alive.poll_timeout(self.group.options.zmq_heartbeat),
            self.fence_overdue(),
        ])
    }

    fn handle_timeout(&mut self, now: Micros, out: &mut SendBuffer) -> Result<(), ConnectionError> {
        if has_passed(self.fence_overdue(), now) {
            return Err(unacknowledged(self.group.answer_timeout()));
        }
        if self.keep_alive.handle_timeout(self.group.options.zmq_heartbeat, now)? {
            frames::command(out.role(SocketRole::Primary), "PING", &[0, 0]);
        }
        Ok(())
    }

    fn awaited(&self) -> &'static str {
        if self.fences_left > 0 { "PONG, which takes libzmq 4.2 or later" } else { "READY" }
    }

    /// JeroMQ hangs up on the mechanism in our greeting before it has named its own.
    fn explain(&self, cause: ConnectionError) -> ConnectionError {
        let is_greeted = |&role: &SocketRole| self.sockets[role as usize].reader.is_greeted();
        if self.roles().iter().all(is_greeted) || !cause.is_hang_up {
            return cause;
        }
        ConnectionError::new(format!("{}, before its greeting", cause.text))
            .with_remedy("check that the ports are a ZeroMQ proxy's, and ask for no login")
    }

    fn close(&mut self, _: &mut SendBuffer) {
        self.state = State::Closed;
    }

    fn closed(&mut self) {
        (self.state, self.sockets) = (State::Closed, Default::default());
    }
}

impl ZmtpSession {
    fn roles(&self) -> &'static [SocketRole] {
        &[SocketRole::Primary, SocketRole::Secondary][..self.group.sockets() as usize]
    }

    fn subscribes(&self, role: SocketRole) -> bool {
        role == SocketRole::Primary && !self.group.subscriptions.is_empty()
    }

    fn publisher(&self) -> SocketRole {
        if self.subscribes(SocketRole::Primary) {
            SocketRole::Secondary
        } else {
            SocketRole::Primary
        }
    }

    fn fence_overdue(&self) -> Option<Micros> {
        (self.fences_left > 0).then(|| self.fenced_at + self.group.answer_timeout())
    }

    fn on_input(
        &mut self,
        role: SocketRole,
        input: &[u8],
        effects: &mut Effects<'_>,
    ) -> Result<usize, ConnectionError> {
        let (mut rest, subscribes) = (input, self.subscribes(role));
        loop {
            let socket = &mut self.sockets[role as usize];
            let incoming = socket.reader.next(&mut rest);
            match incoming
                .map_err(|Malformed| malformed_input(Protocol::Zmq, socket.reader.is_greeted()))?
            {
                None => return Ok(input.len() - rest.len()),
                Some(Incoming::OldGreeting) => {
                    return Err(ConnectionError::new(
                        "the proxy speaks a version of ZMTP before 3",
                    )
                    .with_remedy("use libzmq 4.2 or later"));
                }
                Some(Incoming::Greeting { mechanism, .. }) if !mechanism.starts_with(b"NULL\0") => {
                    let cause = ConnectionError::new(
                        "the proxy asks for a login, and Throng speaks only ZMTP's NULL mechanism",
                    );
                    return Err(cause.with_remedy("use ports that have none").quoting(&mechanism));
                }
                Some(Incoming::Greeting { minor, .. }) => {
                    socket.minor = minor;
                    frames::ready(effects.out.role(role), if subscribes { b"SUB" } else { b"PUB" });
                }
                Some(Incoming::Command(command)) => self.on_command(role, &command, effects)?,
                Some(Incoming::Message(_)) if !socket.is_ready => {
                    return Err(malformed_input(Protocol::Zmq, true));
                }
                Some(Incoming::Message(message)) if subscribes => {
                    (effects.events)(Event::Delivered(message.delivery(false)));
                }
                // A subscription in the form of version 3.0.
                Some(Incoming::Message(_)) => {}
            }
        }
    }

    fn on_command(
        &mut self,
        role: SocketRole,
        command: &[u8],
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        let (name, body) =
            frames::split_name(command).ok_or_else(|| malformed_input(Protocol::Zmq, true))?;
        match name {
            b"PONG" if self.sockets[role as usize].is_confirming && body == &CONFIRMATION[2..] => {
                self.sockets[role as usize].is_confirming = false;
                (effects.events)(Event::Confirmed);
            }
            _ if self.state == State::Closed => {}
            b"ERROR" => {
                let (reason, _) = frames::split_name(body).unwrap_or_default();
                return Err(
                    ConnectionError::new("the proxy refused the connection").quoting(reason)
                );
            }
            b"READY" if !self.sockets[role as usize].is_ready => {
                let wanted: &[u8] = if self.subscribes(role) { b"PUB" } else { b"SUB" };
                let found = frames::socket_type(body).unwrap_or_default();
                if !found.ends_with(wanted) {
                    return Err(ConnectionError::new("the socket is of the wrong type")
                        .with_remedy("give the URL the XSUB port, and `sub` the XPUB port")
                        .quoting(found));
                }
                self.sockets[role as usize].is_ready = true;
                if self.roles().iter().all(|&role| self.sockets[role as usize].is_ready) {
                    self.settle_subscriptions(effects);
                }
            }
            b"PING" => {
                let context = body.get(2..).unwrap_or_default();
                frames::command(
                    effects.out.role(role),
                    "PONG",
                    &context[..context.len().min(LONGEST_CONTEXT)],
                );
            }
            b"PONG" if self.fences_left > 0 && body == &FENCE[2..] => {
                self.fences_left -= 1;
                match self.fences_left {
                    0 => self.settle_subscriptions(effects),
                    _ => frames::command(effects.out.role(SocketRole::Primary), "PING", FENCE),
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Asks for the subscriptions to be as wanted, and says whether that took a packet.
    fn update_subscriptions(&mut self, now: Micros, out: &mut SendBuffer) -> bool {
        let wanted = self.wants_subscriptions;
        if self.subscribed == wanted || self.group.subscriptions.is_empty() {
            return false;
        }
        let (out, minor) =
            (out.role(SocketRole::Primary), self.sockets[SocketRole::Primary as usize].minor);
        for subscription in &self.group.subscriptions {
            for prefix in prefixes(&subscription.render(self.index)) {
                frames::subscription(out, minor, wanted, &prefix);
            }
        }
        frames::command(out, "PING", FENCE);
        (self.subscribed, self.fences_left, self.fenced_at) = (wanted, ROUND_TRIPS, now);
        true
    }

    fn settle_subscriptions(&mut self, effects: &mut Effects<'_>) {
        if !self.update_subscriptions(effects.now, effects.out) {
            let was_ready = std::mem::replace(&mut self.state, State::Ready) == State::Ready;
            (effects.events)(if was_ready { Event::Subscribed } else { Event::Ready });
        }
    }
}

/// The prefixes that match what an MQTT filter does. `a/#` matches `a` too.
fn prefixes(filter: &str) -> Vec<Vec<u8>> {
    let ended = |text: &str, end: u8| [text.as_bytes(), &[end]].concat();
    match filter.strip_suffix("/#") {
        _ if filter == "#" => vec![Vec::new()],
        Some(parent) => vec![ended(parent, b'/'), ended(parent, TOPIC_END)],
        None => vec![ended(filter, TOPIC_END)],
    }
}

#[cfg(test)]
mod tests;

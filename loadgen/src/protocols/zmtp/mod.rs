//! ZeroMQ's PUB and SUB sockets, connected to an XSUB/XPUB proxy.
//!
//! A publisher sends every message, and leaves filtering to the proxy. It therefore cannot drop
//! one for a subscription that has yet to reach it, and need not remember any.

mod frames;

use std::rc::Rc;

use frames::{Incoming, Malformed, Reader, TOPIC_END};
use throng_model::{Group, Micros, Protocol, Qos};

use super::pulse::Pulse;
use super::{earliest, gibberish, has_passed, unacknowledged};
use crate::access::Login;
use crate::cause::Cause;
use crate::session::{Effects, Event, Lane, Message, Outbox, Session, SessionMaker};

/// Nothing acknowledges a subscription, but a PONG shows that what came before its PING was read.
/// libzmq sends it before it hands that on, so it takes a second to show that it has.
const ROUND_TRIPS: u8 = 2;
/// No time to live, and a context that tells the PONG from a heartbeat's.
const FENCE: &[u8] = b"\0\0fence";
const LONGEST_CONTEXT: usize = 16;

pub(super) struct Zmtp(Rc<Group>);

impl Zmtp {
    pub(super) fn new(group: &Group) -> Self {
        Self(Rc::new(group.clone()))
    }
}

impl SessionMaker for Zmtp {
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
            pulse: Pulse::default(),
        })
    }
}

struct ZmtpSession {
    group: Rc<Group>,
    index: u64,
    /// By lane. The main one subscribes if the group does, and a PUB is then beside it.
    sockets: [Socket; 2],
    state: State,
    subscribed: bool,
    wants_subscriptions: bool,
    fences_left: u8,
    fenced_at: Micros,
    pulse: Pulse,
}

#[derive(Default)]
struct Socket {
    reader: Reader,
    minor: u8,
    is_ready: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Connecting,
    Ready,
    Closed,
}

impl Session for ZmtpSession {
    fn open(&mut self, _: &Login, now: Micros, out: &mut Outbox) {
        (self.state, self.subscribed, self.fences_left) = (State::Connecting, false, 0);
        self.pulse = Pulse::new(now);
        self.lanes().iter().for_each(|&lane| frames::greeting(out.lane(lane)));
    }

    fn receive(
        &mut self,
        input: &[u8],
        now: Micros,
        out: &mut Outbox,
        events: &mut dyn FnMut(Event<'_>),
    ) -> Result<usize, Cause> {
        self.pulse.heard();
        self.on_input(Lane::Main, input, &mut Effects { now, out, events })
    }

    fn receive_beside(
        &mut self,
        input: &[u8],
        now: Micros,
        out: &mut Outbox,
        events: &mut dyn FnMut(Event<'_>),
    ) -> Result<usize, Cause> {
        self.on_input(Lane::Beside, input, &mut Effects { now, out, events })
    }

    fn has_room(&self, _: Qos) -> bool {
        true
    }

    fn is_idle(&self) -> bool {
        self.fences_left == 0
    }

    fn publish(&mut self, message: &Message<'_>, _: Micros, out: &mut Outbox) -> Result<(), Cause> {
        let lane = if self.subscribes(Lane::Main) { Lane::Beside } else { Lane::Main };
        frames::message(out.lane(lane), message.topic, &message.payload);
        Ok(())
    }

    fn want_subscriptions(&mut self, wanted: bool, now: Micros, out: &mut Outbox) {
        self.wants_subscriptions = wanted;
        if self.state == State::Ready && self.is_idle() {
            self.update_subscriptions(now, out);
        }
    }

    fn deadline(&self) -> Option<Micros> {
        earliest([self.pulse.deadline(self.group.options.zmq_heartbeat), self.fence_overdue()])
    }

    fn tick(&mut self, now: Micros, out: &mut Outbox) -> Result<(), Cause> {
        if has_passed(self.fence_overdue(), now) {
            return Err(unacknowledged(self.group.answer_timeout()));
        }
        if self.pulse.tick(self.group.options.zmq_heartbeat, now)? {
            frames::command(out.lane(Lane::Main), "PING", &[0, 0]);
        }
        Ok(())
    }

    fn awaited(&self) -> &'static str {
        if self.fences_left > 0 { "PONG, which takes libzmq 4.2 or later" } else { "READY" }
    }

    fn close(&mut self, _: &mut Outbox) {
        self.state = State::Closed;
    }

    fn closed(&mut self) {
        (self.state, self.sockets) = (State::Closed, Default::default());
    }
}

impl ZmtpSession {
    fn lanes(&self) -> &'static [Lane] {
        &[Lane::Main, Lane::Beside][..self.group.sockets() as usize]
    }

    fn subscribes(&self, lane: Lane) -> bool {
        lane == Lane::Main && !self.group.subscriptions.is_empty()
    }

    fn fence_overdue(&self) -> Option<Micros> {
        (self.fences_left > 0).then(|| self.fenced_at + self.group.answer_timeout())
    }

    fn on_input(
        &mut self,
        lane: Lane,
        input: &[u8],
        effects: &mut Effects<'_>,
    ) -> Result<usize, Cause> {
        let (mut rest, subscribes) = (input, self.subscribes(lane));
        loop {
            let socket = &mut self.sockets[lane as usize];
            let incoming = socket.reader.next(&mut rest);
            match incoming
                .map_err(|Malformed| gibberish(Protocol::Zmq, socket.reader.is_greeted()))?
            {
                None => return Ok(input.len() - rest.len()),
                Some(Incoming::Greeting { is_null: false, .. }) => {
                    return Err(Cause::new(
                        "the proxy asks for a login, and Throng speaks only ZMTP's NULL mechanism",
                    ));
                }
                Some(Incoming::Greeting { minor, .. }) => {
                    socket.minor = minor;
                    frames::ready(effects.out.lane(lane), if subscribes { b"SUB" } else { b"PUB" });
                }
                Some(Incoming::Command(command)) => self.on_command(lane, &command, effects)?,
                Some(Incoming::Message(_)) if !socket.is_ready => {
                    return Err(gibberish(Protocol::Zmq, true));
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
        lane: Lane,
        command: &[u8],
        effects: &mut Effects<'_>,
    ) -> Result<(), Cause> {
        let (name, body) =
            frames::split_name(command).ok_or_else(|| gibberish(Protocol::Zmq, true))?;
        match name {
            _ if self.state == State::Closed => {}
            b"ERROR" => return Err(Cause::new("the proxy refused the connection")),
            b"READY" if !self.sockets[lane as usize].is_ready => {
                let wanted: &[u8] = if self.subscribes(lane) { b"PUB" } else { b"SUB" };
                if !frames::socket_type(body).is_some_and(|found| found.ends_with(wanted)) {
                    return Err(Cause::new(
                        "the socket is of the wrong type; give the URL the XSUB port, and `sub` the XPUB port",
                    ));
                }
                self.sockets[lane as usize].is_ready = true;
                if self.lanes().iter().all(|&lane| self.sockets[lane as usize].is_ready) {
                    self.settle_subscriptions(effects);
                }
            }
            b"PING" => {
                let context = body.get(2..).unwrap_or_default();
                frames::command(
                    effects.out.lane(lane),
                    "PONG",
                    &context[..context.len().min(LONGEST_CONTEXT)],
                );
            }
            b"PONG" if self.fences_left > 0 && body == &FENCE[2..] => {
                self.fences_left -= 1;
                match self.fences_left {
                    0 => self.settle_subscriptions(effects),
                    _ => frames::command(effects.out.lane(Lane::Main), "PING", FENCE),
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Asks for the subscriptions to be as wanted, and says whether that took a packet.
    fn update_subscriptions(&mut self, now: Micros, out: &mut Outbox) -> bool {
        let wanted = self.wants_subscriptions;
        if self.subscribed == wanted || self.group.subscriptions.is_empty() {
            return false;
        }
        let (out, minor) = (out.lane(Lane::Main), self.sockets[Lane::Main as usize].minor);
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

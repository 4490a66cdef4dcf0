//! The life of one connection: opening, reading, keeping alive and closing.

use mio::Token;
use throng_model::Micros;
use throng_model::units::{MILLISECOND, SECOND};

use super::batching::BURST_GAP;
use super::timers::Task;
use super::{Client, EventLoop, Readiness};
use crate::base::error::ConnectionError;
use crate::protocol::session::{Answer, Effects, Event, SentMessage};
use crate::recorder::{Arrived, DisconnectReason, Trigger};
use crate::transport::{Host, Link, Remaining};

/// How long the broker gets to close first. That leaves TIME_WAIT on its side, and our ports free.
const CLOSE_GRACE: Micros = SECOND / 2;
/// A client that is due back sooner waits less, but long enough for its goodbye to be read first.
const SHORTEST_CLOSE_GRACE: Micros = 50 * MILLISECOND;
/// How long a client that is coming back gets to do so, once it is wanted no more.
const RECONNECT_GRACE: Micros = 5 * SECOND;

pub(super) struct Connection<H: Host> {
    pub(super) link: Link<H>,
    state: State,
    /// The time of the wake timer that counts.
    wake_at: Micros,
    /// The peer has closed, so the socket must be read to its end.
    hung_up: bool,
    queued_to_read: bool,
    /// When something last came, in milliseconds that wrap.
    last_read: u16,
    /// Set if it is to end as soon as it is up, to whether abruptly.
    unwanted: Option<bool>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// `again` if the client is coming back by itself. It gives up `timeout_ms` after `due`.
    Opening {
        due: Micros,
        timeout_ms: u32,
        again: bool,
    },
    Up,
    Leaving,
}

/// What a read calls for that cannot be done while the session is at work.
pub(super) enum Followup {
    Up,
    Subscribed,
    Answered(SentMessage),
    Refused(SentMessage),
    Confirmed { at: Micros },
    Unread(u32),
    Triggered(Trigger),
}

impl State {
    fn opening(due: Micros, again: bool, until: Micros) -> Self {
        let timeout_ms =
            until.saturating_sub(due).div_ceil(MILLISECOND).try_into().unwrap_or(u32::MAX);
        Self::Opening { due, timeout_ms, again }
    }

    fn gives_up_at(self) -> Option<Micros> {
        let Self::Opening { due, timeout_ms, .. } = self else { return None };
        Some(due + Micros::from(timeout_ms) * MILLISECOND)
    }
}

impl<H: Host> Client<H> {
    pub(super) fn is_up(&self) -> bool {
        self.connection.as_ref().is_some_and(|connection| connection.state == State::Up)
    }
}

impl<H: Host> EventLoop<H> {
    fn connection(&mut self, slot: u32) -> Option<&mut Connection<H>> {
        self.clients.get_mut(slot as usize)?.connection.as_mut()
    }

    pub(super) fn open(&mut self, slot: u32, again: bool, due: Micros, now: Micros) {
        let who = self.client_ref(slot);
        let state = State::opening(due, again, now + self.group_shards[who.group].connect_timeout);
        let shaping = self.shaping(who);
        let (access, group) = (&self.job.access, &self.job.scenario.groups[who.group]);
        let (token, route) = (Token(slot as usize), access.route(who).shaped(shaping));
        let link = match Link::open(&self.host, token, &route, group, || access.tls(who)) {
            Ok(link) => link,
            Err(cause) => return self.fail(slot, state, cause),
        };
        let login = self.job.access.login(&self.job.scenario, who, now);
        let client = &mut self.clients[slot as usize];
        client.session.open(&login, now, &mut self.output);
        client.lifecycle.note_login(login.expires, now);
        client.connection = Some(Connection {
            link,
            state,
            wake_at: Micros::MAX,
            hung_up: false,
            queued_to_read: false,
            last_read: 0,
            unwanted: None,
        });
        self.sockets += 1;
        self.recorder.opening(who, now);
        self.end_turn(slot, Ok(()));
        self.batching.note_turn(who.group, false);
        self.stay_awake_for_handshake(slot, now, |link| link.awaited().is_some());
    }

    /// Keeps the loop awake for a connection that `has_steps_left` before its last answer.
    fn stay_awake_for_handshake(
        &mut self,
        slot: u32,
        now: Micros,
        has_steps_left: fn(&Link<H>) -> bool,
    ) {
        let is_waiting = |connection: &mut Connection<H>| {
            matches!(connection.state, State::Opening { .. }) && has_steps_left(&connection.link)
        };
        if self.connection(slot).is_some_and(is_waiting) {
            self.batching.stay_awake(now);
        }
    }

    /// Lets an attempt to come back run its course, since dropping it would hide a broker that has
    /// stopped answering. Gives whether there is one.
    pub(super) fn leave_once_back(&mut self, slot: u32, abrupt: bool, now: Micros) -> bool {
        let is_returning = |connection: &&mut Connection<H>| {
            matches!(connection.state, State::Opening { again: true, .. })
        };
        let Some(connection) = self.connection(slot).filter(is_returning) else { return false };
        connection.unwanted = Some(abrupt);
        if let State::Opening { due, .. } = connection.state
            && connection.state.gives_up_at() > Some(now + RECONNECT_GRACE)
        {
            connection.state = State::opening(due, true, now + RECONNECT_GRACE);
            self.end_turn(slot, Ok(()));
        }
        true
    }

    /// Nothing answers at a replaced pod's address, and a wait for the time-out would pass for the
    /// broker's time to recover.
    pub(super) fn on_moved(&mut self, endpoint: usize) {
        for slot in 0..self.clients.len() as u32 {
            let state = self.connection(slot).map(|connection| connection.state);
            if matches!(state, Some(State::Opening { again: true, .. }))
                && self.client_ref(slot).endpoint == endpoint
            {
                self.end_turn(
                    slot,
                    Err(ConnectionError::new("the broker has moved to another address")),
                );
            }
        }
    }

    pub(super) fn leave(&mut self, slot: u32, reason: DisconnectReason, abrupt: bool, now: Micros) {
        let who = self.client_ref(slot);
        let Client { connection, session, .. } = &mut self.clients[slot as usize];
        match connection.as_mut().map(|connection| &mut connection.state) {
            Some(State::Leaving) => {}
            Some(state @ State::Up) => {
                *state = State::Leaving;
                let grace = match (&reason, self.job.scenario.groups[who.group].churn) {
                    (DisconnectReason::Churned, Some(churn)) => {
                        churn.away.clamp(SHORTEST_CLOSE_GRACE, CLOSE_GRACE)
                    }
                    _ => CLOSE_GRACE,
                };
                self.recorder.disconnected(who, reason, now);
                if abrupt {
                    self.recorder.vanished(who, now);
                    return self.discard(slot);
                }
                session.close(&mut self.output);
                self.wake_at(slot, now + grace + self.round_trip(who.group));
                self.end_turn(slot, Ok(()));
            }
            Some(State::Opening { .. }) | None => self.discard(slot),
        }
    }

    /// Ends a turn with a connection: sends all that it produced in one write, or closes it.
    pub(super) fn end_turn(&mut self, slot: u32, outcome: Result<(), ConnectionError>) {
        let outcome = outcome.and(self.take_new_port_if_wanted(slot));
        let Client { connection: Some(connection), session, .. } = &mut self.clients[slot as usize]
        else {
            return self.output.clear();
        };
        let sent = connection.link.send(&mut self.output);
        let (state, wake_at) = (connection.state, connection.wake_at);
        let is_shaped = connection.link.is_shaped();
        match outcome.and(sent) {
            Err(cause) => self.fail(slot, state, cause),
            // A timer that turns out early is set again then, which is cheaper than moving it.
            Ok(()) => {
                let deadline = match state {
                    State::Opening { .. } => session
                        .poll_handshake_timeout()
                        .into_iter()
                        .chain(state.gives_up_at())
                        .min(),
                    State::Up => session.poll_timeout(),
                    State::Leaving => None,
                };
                if let Some(deadline) = deadline.filter(|&deadline| deadline < wake_at) {
                    self.wake_at(slot, deadline);
                }
                if is_shaped {
                    self.watch_link(slot);
                }
            }
        }
    }

    fn take_new_port_if_wanted(&mut self, slot: u32) -> Result<(), ConnectionError> {
        let Some(wish) = self.output.new_port() else { return Ok(()) };
        let route = self.job.access.route(self.client_ref(slot));
        let Some(connection) = &mut self.clients[slot as usize].connection else { return Ok(()) };
        let open = || self.host.open_udp(&route, Token(slot as usize));
        connection.link.send_and_move(&mut self.output, wish, open)
    }

    fn fail(&mut self, slot: u32, state: State, cause: ConnectionError) {
        let (who, now) = (self.client_ref(slot), self.now());
        let unwanted =
            self.connection(slot).is_some_and(|connection| connection.unwanted.is_some());
        let cause = self.clients[slot as usize].session.explain(cause);
        self.discard(slot);
        if state != State::Leaving {
            self.job.access.mark_stale(who.endpoint);
        }
        match state {
            State::Opening { again, .. } => self.recorder.failed(who, again, cause, now),
            State::Up => self.recorder.disconnected(who, DisconnectReason::Dropped(cause), now),
            State::Leaving => {}
        }
        if unwanted {
            self.recorder.stranded(who);
        } else if matches!(state, State::Up | State::Opening { again: true, .. }) {
            self.on_connection_failure(slot, state == State::Up, now);
        }
        // Its schedule goes on without it. With no connection, nothing is written or can fail.
        let _ = self.publish_if_waiting(slot);
    }

    fn discard(&mut self, slot: u32) {
        let client = &mut self.clients[slot as usize];
        if let Some(Connection { link, state, .. }) = client.connection.take() {
            client.session.closed();
            self.sockets -= 1;
            if link.is_shaped() {
                self.give_up_link(slot, link, !matches!(state, State::Opening { .. }));
            }
        }
        self.give_up_confirmation(slot);
        self.finish_ramp_task(slot);
    }

    pub(super) fn on_socket(&mut self, event: Readiness) {
        let slot = u32::try_from(event.token.0).unwrap_or(u32::MAX);
        let Some(connection) = self.connection(slot) else { return self.on_visit_socket(slot) };
        connection.hung_up |= event.hung_up;
        let readable = event.readable || connection.hung_up;
        // Reading comes first, since a broker's last packet says why the write would fail.
        let mut outcome =
            if readable && !connection.queued_to_read { self.read(slot) } else { Ok(()) };
        if let Some(connection) = self.connection(slot).filter(|_| event.writable) {
            outcome = outcome.and_then(|()| connection.link.flush());
        }
        self.resume(slot, outcome);
    }

    /// Reads and writes with no word from the socket, as a shaped link needs.
    pub(super) fn serve(&mut self, slot: u32) {
        let Some(connection) = self.connection(slot) else { return };
        let mut outcome = if connection.queued_to_read { Ok(()) } else { self.read(slot) };
        if let Some(connection) = self.connection(slot) {
            outcome = outcome.and_then(|()| connection.link.flush());
        }
        self.resume(slot, outcome);
    }

    pub(super) fn on_still_readable(&mut self, slot: u32) {
        let Some(connection) = self.connection(slot) else { return };
        connection.queued_to_read = false;
        let outcome = self.read(slot);
        self.resume(slot, outcome);
    }

    /// An answer, a time-out or a writable socket may have made room for messages that were held back.
    fn resume(&mut self, slot: u32, outcome: Result<(), ConnectionError>) {
        let outcome = outcome.and_then(|()| self.publish_if_waiting(slot));
        self.end_turn(slot, outcome);
    }

    fn read(&mut self, slot: u32) -> Result<(), ConnectionError> {
        let who = self.client_ref(slot);
        let Client { connection: Some(connection), session, .. } = &mut self.clients[slot as usize]
        else {
            return Ok(());
        };
        let Connection { link, state, .. } = connection;
        let (recorder, followups, correction) =
            (&mut self.recorder, &mut self.followups, self.correction);
        let (mut read_at, mut is_stamped, mut answers, mut deliveries) = (None, true, 0, 0);
        let remaining = link.receive(&mut self.input, |role, input, age| {
            let now = *read_at.insert(correction.apply(self.host.now()));
            let arrived = Arrived { at: now.saturating_sub(age.unwrap_or(0)), now };
            is_stamped &= age.is_some();
            let events = &mut |event: Event<'_>| match event {
                Event::Ready => {
                    if let State::Opening { due, again, .. } = std::mem::replace(state, State::Up) {
                        answers += 1;
                        recorder.established(who, again, due, arrived, 2 * correction.error);
                        followups.push(Followup::Up);
                    }
                }
                Event::SessionLimited { seconds } => recorder.session_limited(who, seconds),
                Event::Subscribed => followups.push(Followup::Subscribed),
                Event::Blocked => recorder.blocked(who),
                Event::Confirmed => followups.push(Followup::Confirmed { at: arrived.at }),
                Event::Unread(messages) => followups.push(Followup::Unread(messages)),
                Event::Answered(sent, answer) => {
                    answers += 1;
                    if let Answer::Rejected(_) = answer {
                        followups.push(Followup::Refused(sent));
                    }
                    recorder.answered(who, sent, answer, arrived);
                    followups.push(Followup::Answered(sent));
                }
                Event::Delivered(delivery) => {
                    deliveries += 1;
                    followups
                        .extend(recorder.delivered(who, delivery, arrived).map(Followup::Triggered))
                }
            };
            role.offer(&mut **session, input, Effects { now, out: &mut self.output, events })
        });
        if let Some(now) = read_at.filter(|_| answers + deliveries > 0) {
            let this_read = (now / MILLISECOND) as u16;
            let gap =
                this_read.wrapping_sub(std::mem::replace(&mut connection.last_read, this_read));
            let is_alone = is_stamped
                && answers + deliveries == 1
                && Micros::from(gap) * MILLISECOND >= BURST_GAP;
            let is_window = deliveries == 0 && self.group_shards[who.group].is_closed_loop;
            self.batching.note_turn(who.group, !is_alone && !is_window);
        }
        if remaining == Ok(Remaining::More) || (connection.hung_up && read_at.is_some()) {
            connection.queued_to_read = true;
            self.still_readable.push(slot);
        }
        read_at.into_iter().for_each(|now| self.stay_awake_for_handshake(slot, now, |_| true));
        let followed = read_at.map_or(Ok(()), |now| self.follow_up(slot, now));
        remaining.and(followed)
    }

    fn follow_up(&mut self, slot: u32, now: Micros) -> Result<(), ConnectionError> {
        let mut followups = std::mem::take(&mut self.followups);
        let mut outcome = Ok(());
        for followup in followups.drain(..) {
            match followup {
                Followup::Up => {
                    if let Some(abrupt) = self.connection(slot).and_then(|up| up.unwanted.take()) {
                        self.leave(slot, DisconnectReason::Closed, abrupt, now);
                        continue;
                    }
                    self.connection(slot)
                        .into_iter()
                        .for_each(|connection| connection.wake_at = Micros::MAX);
                    self.finish_ramp_task(slot);
                    self.on_up(slot, now);
                    outcome = self.resend(slot, now);
                }
                Followup::Subscribed => self.finish_ramp_task(slot),
                Followup::Answered(sent) => {
                    self.on_answered(slot, sent, now);
                    outcome = outcome.and_then(|()| self.resend(slot, now));
                }
                Followup::Refused(sent) => self.on_refused(slot, sent),
                Followup::Confirmed { at } => self.on_confirmed(slot, at, now),
                Followup::Unread(messages) => self.on_unread(slot, messages, now),
                Followup::Triggered(trigger) => self.on_trigger(slot, trigger, now),
            }
        }
        self.followups = followups;
        outcome
    }

    pub(super) fn on_wake(&mut self, slot: u32, at: Micros, now: Micros) {
        let Client { connection, session, .. } = &mut self.clients[slot as usize];
        let Some(connection) = connection.as_mut().filter(|connection| connection.wake_at == at)
        else {
            return;
        };
        connection.wake_at = Micros::MAX;
        let outcome = match connection.state {
            state @ State::Opening { .. } if state.gives_up_at() <= Some(now) => {
                let awaited = connection.link.awaited().unwrap_or(session.awaited());
                Err(ConnectionError::timed_out(awaited))
            }
            State::Opening { .. } if session.poll_handshake_timeout().is_none() => Ok(()),
            State::Opening { .. } | State::Up => session.handle_timeout(now, &mut self.output),
            State::Leaving => {
                connection.link.close();
                return self.discard(slot);
            }
        };
        self.resume(slot, outcome);
    }

    fn wake_at(&mut self, slot: u32, at: Micros) {
        if let Some(connection) = self.connection(slot) {
            connection.wake_at = at;
            self.timers.set(at, Task::Wake { slot });
        }
    }
}

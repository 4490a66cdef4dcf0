//! The life of a connection: opening, reading, keeping alive and closing.

use mio::Token;
use throng_model::Micros;
use throng_model::units::SECOND;

use super::EventLoop;
use super::timers::Task;
use crate::access::Caller;
use crate::cause::Cause;
use crate::clock::now;
use crate::session::{Event, Session};
use crate::transport::{Link, Remaining};

/// How long the broker gets to close first. That leaves TIME_WAIT on its side, and our ports free.
const FAREWELL: Micros = 2 * SECOND;

pub(super) struct Client {
    pub(super) connection: Option<Connection>,
    group: u16,
    /// Whether the step waits for this client.
    pub(super) has_task: bool,
    /// The time of the publish timer that counts, or `None` while flow control holds it back.
    pub(super) publish_at: Option<Micros>,
}

pub(super) struct Connection {
    pub(super) link: Link,
    pub(super) session: Box<dyn Session>,
    state: State,
    /// The time of the wake timer that counts.
    wake_at: Micros,
    /// The peer has closed, so the socket must be read to its end.
    hung_up: bool,
    queued_to_read: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Opening { due: Micros },
    Up,
    Leaving,
}

impl Client {
    pub(super) fn new(group: usize) -> Self {
        Self { connection: None, group: group as u16, has_task: false, publish_at: None }
    }

    pub(super) fn group(&self) -> usize {
        self.group.into()
    }

    pub(super) fn is_up(&self) -> bool {
        self.connection.as_ref().is_some_and(|connection| connection.state == State::Up)
    }
}

impl EventLoop {
    fn connection(&mut self, slot: u32) -> Option<&mut Connection> {
        self.clients.get_mut(slot as usize)?.connection.as_mut()
    }

    pub(super) fn connect(&mut self, slot: u32, due: Micros, timeout: Micros, now: Micros) {
        let who = self.who(slot);
        let caller = Caller { group: who.group, index: who.index, endpoint: who.endpoint };
        let link = match Link::open(
            &self.job.access,
            caller,
            self.poller.registry(),
            Token(slot as usize),
        ) {
            Ok(link) => link,
            Err(error) => {
                self.books.failed(who, error, now);
                return self.finish_task(slot);
            }
        };
        let login = self.job.access.login(&self.job.scenario, caller, now);
        let session =
            self.cohorts[who.group].protocol.open(who.index, &login, now, &mut self.output);
        let state = State::Opening { due };
        self.clients[slot as usize].connection = Some(Connection {
            link,
            session,
            state,
            wake_at: 0,
            hung_up: false,
            queued_to_read: false,
        });
        self.sockets += 1;
        self.wake_at(slot, now + timeout);
        self.settle(slot, Ok(()));
    }

    pub(super) fn disconnect(&mut self, slot: u32, now: Micros) {
        let who = self.who(slot);
        match &mut self.clients[slot as usize].connection {
            Some(Connection { state: state @ State::Up, session, .. }) => {
                *state = State::Leaving;
                session.close(&mut self.output);
                self.books.closed(who, now);
                self.wake_at(slot, now + FAREWELL);
                self.settle(slot, Ok(()));
            }
            Some(Connection { state: State::Leaving, .. }) => {}
            _ => self.discard(slot),
        }
    }

    /// Ends a turn with a connection: sends all that it produced in one write, or closes it.
    pub(super) fn settle(&mut self, slot: u32, outcome: Result<(), Cause>) {
        let sent = match &mut self.clients[slot as usize].connection {
            Some(connection) => connection.link.send(self.output.bytes()),
            None => Ok(()),
        };
        self.output.clear();
        let Err(cause) = outcome.and(sent) else { return };
        let who = self.who(slot);
        match self.connection(slot).map(|connection| connection.state) {
            Some(State::Opening { .. }) => self.books.failed(who, cause, now()),
            Some(State::Up) => self.books.dropped(who, cause, now()),
            Some(State::Leaving) | None => {}
        }
        self.discard(slot);
    }

    fn discard(&mut self, slot: u32) {
        if self.clients[slot as usize].connection.take().is_some() {
            self.sockets -= 1;
        }
        self.finish_task(slot);
    }

    pub(super) fn on_socket(&mut self, event: &mio::event::Event) {
        let slot = u32::try_from(event.token().0).unwrap_or(u32::MAX);
        let Some(connection) = self.connection(slot) else { return };
        connection.hung_up |= event.is_read_closed() || event.is_error();
        let readable = event.is_readable() || connection.hung_up;
        // Reading comes first, since a broker's last packet says why the write would fail.
        let mut outcome =
            if readable && !connection.queued_to_read { self.read(slot) } else { Ok(()) };
        if let Some(connection) = self.connection(slot).filter(|_| event.is_writable()) {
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

    /// An answer or a writable socket may have made room for messages that were held back.
    fn resume(&mut self, slot: u32, outcome: Result<(), Cause>) {
        let outcome = outcome.and_then(|()| self.publish_held_back(slot));
        self.settle(slot, outcome);
    }

    fn read(&mut self, slot: u32) -> Result<(), Cause> {
        let who = self.who(slot);
        let Some(connection) = &mut self.clients[slot as usize].connection else { return Ok(()) };
        let Connection { link, session, state, .. } = connection;
        let (books, output) = (&mut self.books, &mut self.output);
        let was_opening = matches!(state, State::Opening { .. });
        let mut progressed = false;
        let remaining = link.receive(&mut self.input, |input| {
            let now = now();
            progressed = true;
            session.receive(input, now, output, &mut |event| match event {
                Event::Ready => {
                    if let State::Opening { due } = std::mem::replace(state, State::Up) {
                        books.established(who, due, now);
                    }
                }
                Event::Acked(ticket) => books.acked(who, ticket, now),
                Event::Rejected(ticket, cause) => books.rejected(who, ticket, cause),
                Event::Delivered { head } => books.delivered(who, head, now),
            })
        })?;
        if remaining == Remaining::More || (connection.hung_up && progressed) {
            connection.queued_to_read = true;
            self.still_readable.push(slot);
        }
        if was_opening && connection.state == State::Up {
            self.finish_task(slot);
            self.follow_session(slot);
        }
        Ok(())
    }

    pub(super) fn on_wake(&mut self, slot: u32, at: Micros, now: Micros) {
        let connection = self.clients[slot as usize].connection.as_mut();
        let Some(connection) = connection.filter(|connection| connection.wake_at == at) else {
            return;
        };
        let outcome = match connection.state {
            State::Opening { .. } => {
                let awaited = connection.link.awaited().unwrap_or(connection.session.awaited());
                Err(Cause::new(format!("timed out waiting for {awaited}")))
            }
            State::Up => connection.session.tick(now, &mut self.output),
            State::Leaving => return self.discard(slot),
        };
        self.settle(slot, outcome);
        self.follow_session(slot);
    }

    /// Traffic only ever puts a session's deadline off, so one timer at a time is enough.
    fn follow_session(&mut self, slot: u32) {
        let Some(connection) = self.connection(slot) else { return };
        match connection.session.deadline() {
            Some(deadline) => self.wake_at(slot, deadline),
            None => connection.wake_at = 0,
        }
    }

    fn wake_at(&mut self, slot: u32, at: Micros) {
        if let Some(connection) = self.connection(slot) {
            connection.wake_at = at;
            self.timers.set(at, Task::Wake { slot });
        }
    }
}

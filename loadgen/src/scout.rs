//! A client that works outside the event loops and their books, to prepare or check the broker.

use mio::{Registry, Token};
use throng_model::Group;

use crate::access::{Caller, Login};
use crate::cause::Cause;
use crate::clock::now;
use crate::engine::Job;
use crate::session::{Effects, Event, Outbox, Session};
use crate::transport::{Link, Remaining};

/// A broker that floods it gets its next turn with the next wake.
const READS_PER_TURN: usize = 64;

pub(crate) struct Scout<S: ?Sized> {
    link: Link,
    pub(crate) session: Box<S>,
    pub(crate) out: Outbox,
    pub(crate) is_ready: bool,
}

impl<S: Session + ?Sized> Scout<S> {
    /// It logs in as the caller does, under a name of its own. `group` is that of its session.
    pub(crate) fn open(
        job: &Job,
        caller: Caller,
        (group, mut session): (&Group, Box<S>),
        role: &str,
        registry: &Registry,
    ) -> Result<Self, Cause> {
        let client_id = format!("throng-{role}-{}-{}", job.tag, caller.endpoint);
        let login = Login { client_id, ..job.access.login(&job.scenario, caller, now()) };
        let mut link =
            Link::open(&job.access, group, caller, None, registry, Token(caller.endpoint))?;
        let mut out = Outbox::default();
        session.open(&login, now(), &mut out);
        link.send(&mut out)?;
        Ok(Self { link, session, out, is_ready: false })
    }

    /// Sends what is in its outbox, and handles what has come and what is due.
    pub(crate) fn serve(
        &mut self,
        buffer: &mut [u8],
        mut note: impl FnMut(Event<'_>),
    ) -> Result<(), Cause> {
        let Self { link, session, out, is_ready } = self;
        for _ in 0..READS_PER_TURN {
            let events = &mut |event: Event<'_>| match event {
                Event::Ready => *is_ready = true,
                other => note(other),
            };
            let remaining = link.receive(buffer, |lane, input, _| {
                lane.offer(&mut **session, input, Effects { now: now(), out, events })
            })?;
            link.send(out)?;
            if remaining == Remaining::Nothing {
                break;
            }
        }
        let deadline = if *is_ready { session.deadline() } else { session.handshake_deadline() };
        if deadline.is_some_and(|deadline| deadline <= now()) {
            session.tick(now(), out)?;
        }
        link.flush()?;
        link.send(out)
    }

    pub(crate) fn awaited(&self) -> &'static str {
        self.link.awaited().unwrap_or(self.session.awaited())
    }

    pub(crate) fn leave(mut self) {
        if self.is_ready {
            self.session.close(&mut self.out);
            let _ = self.link.send(&mut self.out);
        }
    }
}

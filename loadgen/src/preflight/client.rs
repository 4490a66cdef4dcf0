//! A client that works outside the event loops, uncounted, to prepare or check the broker.

use mio::{Registry, Token};
use throng_model::Group;
use throng_model::Login;

use crate::base::clock::now;
use crate::base::error::ConnectionError;
use crate::job::Job;
use crate::protocol::session::{Effects, Event, SendBuffer, Session};
use crate::target::ClientRef;
use crate::transport::{Link, Remaining};

/// A broker that floods it gets its next turn with the next wake.
const READS_PER_TURN: usize = 64;

pub(crate) struct PreflightClient<S: ?Sized> {
    link: Link<Registry>,
    pub(crate) session: Box<S>,
    pub(crate) out: SendBuffer,
    pub(crate) is_ready: bool,
}

impl<S: Session + ?Sized> PreflightClient<S> {
    /// It logs in as the caller does, under a name of its own. `group` is that of its session.
    pub(crate) fn open(
        job: &Job,
        who: ClientRef,
        (group, mut session): (&Group, Box<S>),
        role: &str,
        registry: &Registry,
    ) -> Result<Self, ConnectionError> {
        let client_id = format!("throng-{role}-{}-{}", job.tag, who.endpoint);
        let login = Login { client_id, ..job.access.login(&job.scenario, who, now()) };
        let mut link =
            Link::open(registry, Token(who.endpoint), &job.access.route(who), group, || {
                job.access.tls(who)
            })?;
        let mut out = SendBuffer::default();
        session.open(&login, now(), &mut out);
        link.send(&mut out)?;
        Ok(Self { link, session, out, is_ready: false })
    }

    /// Sends what is in `out`, and handles what has come and what is due.
    pub(crate) fn serve(
        &mut self,
        buffer: &mut [u8],
        note: impl FnMut(Event<'_>),
    ) -> Result<(), ConnectionError> {
        self.take_turn(buffer, note).map_err(|cause| self.session.explain(cause))
    }

    fn take_turn(
        &mut self,
        buffer: &mut [u8],
        mut note: impl FnMut(Event<'_>),
    ) -> Result<(), ConnectionError> {
        let Self { link, session, out, is_ready } = self;
        for _ in 0..READS_PER_TURN {
            let events = &mut |event: Event<'_>| match event {
                Event::Ready => *is_ready = true,
                other => note(other),
            };
            let remaining = link.receive(buffer, |role, input, _| {
                role.offer(&mut **session, input, Effects { now: now(), out, events })
            })?;
            link.send(out)?;
            if remaining == Remaining::Nothing {
                break;
            }
        }
        let deadline =
            if *is_ready { session.poll_timeout() } else { session.poll_handshake_timeout() };
        if deadline.is_some_and(|deadline| deadline <= now()) {
            session.handle_timeout(now(), out)?;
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
            self.link.close();
        }
    }
}

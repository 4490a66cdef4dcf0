//! One short connection, on which a client carries out its errand. Nothing on it is counted.

use mio::Token;
use throng_model::units::SECOND;
use throng_model::{Group, Micros};

use super::leftovers::Errand;
use crate::base::error::ConnectionError;
use crate::job::Job;
use crate::protocol::session::{Answer, Effects, Event, SendBuffer, Session};
use crate::protocol::session_factory;
use crate::target::ClientRef;
use crate::transport::{Host, Link, Remaining};

/// How long the broker may be silent.
const SILENCE: Micros = 4 * SECOND;
/// How long it gets to close first, which keeps our ports free.
const CLOSE_GRACE: Micros = SECOND / 2;
/// Topics are cleared this many at a time, so that the broker is heard from in between.
const TOPICS_AT_ONCE: usize = 100;
/// A session's queue may be long, and other visits must get their turn.
const READS_AT_ONCE: usize = 64;

pub(super) struct Visit<H: Host> {
    link: Link<H>,
    session: Box<dyn Session>,
    stage: Stage,
    /// How many of the errand's topics it has sent.
    sent: usize,
    is_confirming: bool,
    /// When the broker last sent something that the protocol understood.
    pub(super) heard_at: Option<Micros>,
    opened_at: Micros,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// The handshake removes the session, or takes it out of its shares.
    Opening,
    Clearing,
    Leaving,
}

/// The group as it comes back: with no will, and with nothing to send or to listen to.
fn returning(group: &Group, keeps_session: bool) -> Group {
    let mut group = group.clone();
    group.publications.clear();
    group.subscriptions.retain(|wanted| keeps_session && wanted.share.is_some());
    let mqtt = &mut group.mqtt;
    (mqtt.will, mqtt.ack_delay, mqtt.clean_start) = (None, 0, !keeps_session);
    if !keeps_session {
        mqtt.session_expiry_seconds = 0;
    }
    group
}

impl<H: Host> Visit<H> {
    /// Its link is not shaped, whatever the group's was.
    pub(super) fn open(
        (job, host): (&Job, &H),
        who: ClientRef,
        errand: &Errand,
        now: Micros,
        out: &mut SendBuffer,
    ) -> Result<Self, ConnectionError> {
        let group = returning(&job.scenario.groups[who.group], errand.keeps_session);
        let factory = session_factory(&group, job.access.url(group.protocol), job.tag);
        let mut session = factory.map_err(ConnectionError::ours)?.session(who.index);
        let (token, route) = (Token(who.slot as usize), job.access.route(who));
        let mut link = Link::open(host, token, &route, &group, || job.access.tls(who))?;
        session.end_stored_subscriptions();
        session.open(&job.access.login(&job.scenario, who, now), now, out);
        link.send(out)?;
        Ok(Self {
            link,
            session,
            stage: Stage::Opening,
            sent: 0,
            is_confirming: false,
            heard_at: None,
            opened_at: now,
        })
    }

    /// Whether the session is as it should be.
    pub(super) fn has_opened(&self) -> bool {
        self.stage != Stage::Opening
    }

    /// Whether all is done, however the connection then ends.
    pub(super) fn has_succeeded(&self) -> bool {
        self.stage == Stage::Leaving
    }

    /// Reads and writes what it can. Every visit ends in an error, if only that of the close.
    pub(super) fn serve(
        &mut self,
        errand: &Errand,
        now: Micros,
        (input, out): (&mut [u8], &mut SendBuffer),
    ) -> Result<(), ConnectionError> {
        let outcome = self.read(now, input, out).and_then(|()| self.link.flush());
        if outcome.is_ok() && self.stage == Stage::Clearing {
            self.clear_topics(errand, now, out);
        }
        outcome.and(self.link.send(out))?;
        let wait = if self.has_succeeded() { CLOSE_GRACE } else { SILENCE };
        if now < self.heard_at.unwrap_or(self.opened_at) + wait {
            return Ok(());
        }
        Err(ConnectionError::new(format!(
            "timed out waiting for {}",
            self.link.awaited().unwrap_or("the broker's answer")
        )))
    }

    fn read(
        &mut self,
        now: Micros,
        input: &mut [u8],
        out: &mut SendBuffer,
    ) -> Result<(), ConnectionError> {
        let Self { link, session, stage, is_confirming, heard_at, .. } = self;
        let mut refusal = None;
        for _ in 0..READS_AT_ONCE {
            let mut has_read = false;
            let remaining = link.receive(input, |role, bytes, _| {
                has_read = true;
                let events = &mut |event: Event<'_>| {
                    *heard_at = Some(now);
                    match event {
                        Event::Ready => *stage = Stage::Clearing,
                        Event::Confirmed => *is_confirming = false,
                        Event::Answered(_, Answer::Rejected(cause)) => refusal = Some(cause),
                        _ => {}
                    }
                };
                role.offer(&mut **session, bytes, Effects { now, out: &mut *out, events })
            })?;
            if remaining == Remaining::Nothing && !has_read {
                break;
            }
        }
        refusal.map_or(Ok(()), Err)
    }

    /// Sends the next topics once the last are known to be cleared, and then says goodbye.
    fn clear_topics(&mut self, errand: &Errand, now: Micros, out: &mut SendBuffer) {
        if self.is_confirming || !self.session.is_idle() {
            return;
        }
        if self.sent == errand.topics.len() {
            self.stage = Stage::Leaving;
            return self.session.close(out);
        }
        for (topic, qos) in errand.topics[self.sent..].iter().take(TOPICS_AT_ONCE) {
            if !self.session.has_room(*qos) {
                break;
            }
            self.session.clear_retained(topic, *qos, now, out);
            self.sent += 1;
        }
        self.is_confirming = self.session.request_confirmation(now, out);
    }
}

//! Takes a run's clients out of their shares, and removes what `cleanUp` asks for.
//!
//! It begins once every worker has closed, so that it can change no count. Each client that has
//! something to remove comes back for a moment, whether or not it was there at the end.

use std::collections::BTreeMap;

use throng_model::units::{MILLISECOND, SECOND};
use throng_model::{Leftovers, Micros};

use super::EventLoop;
use super::leftovers::Errand;
use super::steps::Activity;
use super::timers::Task;
use super::visit::Visit;
use crate::base::error::ConnectionError;
use crate::transport::Host;

/// Each makes room for the next, so the broker sets the pace.
const VISITS_AT_ONCE: usize = 64;
const ATTEMPTS: usize = 4;
/// How often time-outs are checked, and failed errands tried again.
const TICK: Micros = 250 * MILLISECOND;
/// A broker that has answered no client for this long is given up on.
const PATIENCE: Micros = 9 * SECOND;
/// What each adds to that, for the whole.
const TIME_PER_CLIENT: Micros = 20 * MILLISECOND;
const TIME_PER_TOPIC: Micros = 2 * MILLISECOND;

pub(super) struct Tidying<H: Host> {
    left: Leftovers,
    errands: Vec<Errand>,
    /// Those that wait for the next tick.
    failed: Vec<Errand>,
    /// By slot.
    visits: BTreeMap<u32, (Errand, Visit<H>)>,
    began: Micros,
    heard_at: Micros,
}

impl<H: Host> Tidying<H> {
    fn new((mut left, errands): (Leftovers, Vec<Errand>)) -> Self {
        let time = |it: &Errand| TIME_PER_CLIENT + it.topics.len() as u64 * TIME_PER_TOPIC;
        left.is_waiting = !errands.is_empty();
        left.time_allowed = PATIENCE + errands.iter().map(time).sum::<Micros>();
        Self { left, errands, failed: Vec::new(), visits: BTreeMap::new(), began: 0, heard_at: 0 }
    }

    fn on_failure(&mut self, mut errand: Errand, cause: ConnectionError) {
        self.left.cause = Some(cause.text.into_owned());
        errand.failures += 1;
        if errand.failures < ATTEMPTS {
            self.failed.push(errand);
        }
    }

    fn serve(&mut self, event_loop: &mut EventLoop<H>, slot: u32, now: Micros) {
        let Some((mut errand, mut visit)) = self.visits.remove(&slot) else { return };
        let outcome = visit.serve(&errand, now, (&mut event_loop.input, &mut event_loop.output));
        self.heard_at = self.heard_at.max(visit.heard_at.unwrap_or(0));
        if visit.has_opened() {
            self.left.share_members -= u64::from(std::mem::take(&mut errand.leaves_shares));
            self.left.sessions -= u64::from(std::mem::take(&mut errand.removes_session));
        }
        if visit.has_succeeded() {
            self.left.retained_topics -= std::mem::take(&mut errand.topics).len() as u64;
        }
        match outcome {
            Ok(()) => _ = self.visits.insert(slot, (errand, visit)),
            Err(_) if visit.has_succeeded() => {}
            Err(cause) => self.on_failure(errand, cause),
        }
    }

    fn start_visits(&mut self, event_loop: &mut EventLoop<H>, now: Micros) {
        while self.visits.len() < VISITS_AT_ONCE
            && let Some(errand) = self.errands.pop()
        {
            // It begins at the endpoint where it last was, and each failure moves it to the next.
            let mut who = event_loop.client_ref(errand.slot);
            let endpoints = &event_loop.group_shards[who.group].endpoints;
            who.endpoint = endpoints.start
                + (who.endpoint - endpoints.start + errand.failures) % endpoints.len();
            let EventLoop { job, host, output, .. } = event_loop;
            match Visit::open((job, host), who, &errand, now, output) {
                Ok(visit) => _ = self.visits.insert(errand.slot, (errand, visit)),
                Err(cause) => self.on_failure(errand, cause),
            }
        }
        self.left.is_tidying = !(self.visits.is_empty() && self.failed.is_empty());
    }

    fn tick(&mut self, event_loop: &mut EventLoop<H>, now: Micros) {
        self.errands.append(&mut self.failed);
        for slot in Vec::from_iter(self.visits.keys().copied()) {
            self.serve(event_loop, slot, now);
        }
        if now >= (self.heard_at + PATIENCE).min(self.began + self.left.time_allowed) {
            self.left.cause.get_or_insert_with(|| "the broker took too long".into());
            (self.errands, self.failed, self.visits) = Default::default();
        }
        self.start_visits(event_loop, now);
    }
}

impl<H: Host> EventLoop<H> {
    pub(super) fn is_closed(&self) -> bool {
        matches!(self.activity, Activity::Closing) && self.sockets == 0
    }

    /// Does nothing until the loop has closed.
    fn with_tidying(&mut self, work: impl FnOnce(&mut Tidying<H>, &mut Self)) {
        if self.is_closed() {
            let tidying = self.tidying.take();
            let mut tidying = tidying.unwrap_or_else(|| Box::new(Tidying::new(self.take_stock())));
            work(&mut tidying, self);
            self.tidying = Some(tidying);
        }
    }

    pub(super) fn leftovers(&mut self) -> Leftovers {
        let mut left = Leftovers::default();
        self.with_tidying(|tidying, _| left = tidying.left.clone());
        left
    }

    /// It can be asked for again, and before the loop has closed.
    pub(super) fn begin_tidying(&mut self) {
        if !std::mem::replace(&mut self.may_tidy, true) {
            self.on_tidy_timer(self.now());
        }
    }

    pub(super) fn on_tidy_timer(&mut self, now: Micros) {
        let mut goes_on = true;
        self.with_tidying(|tidying, event_loop| {
            if std::mem::take(&mut tidying.left.is_waiting) {
                (tidying.began, tidying.heard_at) = (now, now);
            }
            if tidying.began > 0 {
                tidying.tick(event_loop, now);
            }
            goes_on = tidying.left.is_tidying;
        });
        if goes_on {
            self.timers.set(now + TICK, Task::Tidy);
        }
    }

    /// For a socket that is no client's connection.
    pub(super) fn on_visit_socket(&mut self, slot: u32) {
        self.with_tidying(|tidying, event_loop| {
            if tidying.visits.contains_key(&slot) {
                let now = event_loop.now();
                tidying.serve(event_loop, slot, now);
                tidying.start_visits(event_loop, now);
            }
        });
    }
}

//! Clients that come and go by themselves: reconnects, churn, and renewing credentials.

use throng_model::units::MILLISECOND;
use throng_model::{KeyedRng, MessageId, Micros, RngStream};

use super::EventLoop;
use super::steps::Activity;
use super::timers::Task;
use crate::recorder::DisconnectReason;
use crate::transport::Host;

/// How often a client that wants to leave checks whether its messages have been answered.
const LEAVING_RETRY: Micros = 5 * MILLISECOND;

#[derive(Default)]
pub(super) struct Lifecycle {
    /// The time of the timer that counts.
    next_at: Micros,
    /// When its credentials should be renewed.
    renew_at: Option<std::num::NonZeroU64>,
    /// How many random numbers it has drawn.
    draws: u32,
    /// Failed attempts in all. Each moves it on to the next endpoint.
    failovers: u16,
    /// Losses and failed attempts since it was last up.
    failures: u8,
    /// Whether the phases have it connected. It is then coming back whenever it is not.
    belongs: bool,
    /// It is about to leave, and sends nothing new.
    pub(super) draining: bool,
}

impl Lifecycle {
    pub(super) fn failovers(&self) -> usize {
        self.failovers.into()
    }

    /// Whether it is up or can be expected to be again.
    pub(super) fn is_expected(&self) -> bool {
        self.belongs && (self.failures == 0 || self.next_at > 0)
    }

    pub(super) fn note_login(&mut self, expires: Option<Micros>, now: Micros) {
        self.renew_at =
            expires.and_then(|expires| (expires - expires.saturating_sub(now) / 5).try_into().ok());
    }
}

impl<H: Host> EventLoop<H> {
    fn rng(&mut self, slot: u32) -> KeyedRng {
        let who = self.client_ref(slot);
        let draws = &mut self.clients[slot as usize].lifecycle.draws;
        *draws = draws.wrapping_add(1);
        let id = MessageId { step: who.group as u8, stream: who.index as u32, sequence: *draws };
        KeyedRng::new(self.job.scenario.seed, RngStream::Connection, id)
    }

    fn set_lifecycle_timer(&mut self, slot: u32, at: Micros) {
        self.clients[slot as usize].lifecycle.next_at = at;
        self.timers.set(at, Task::Lifecycle { slot });
    }

    pub(super) fn on_up(&mut self, slot: u32, now: Micros) {
        let lifecycle = &mut self.clients[slot as usize].lifecycle;
        (lifecycle.belongs, lifecycle.failures) = (true, 0);
        self.plan_leaving(slot, now);
    }

    fn plan_leaving(&mut self, slot: u32, now: Micros) {
        let churn = self.job.scenario.groups[self.client_ref(slot).group].churn;
        let stay = churn
            .map(|churn| now + self.rng(slot).exponential(churn.mean_stay as f64) as Micros + 1);
        let lifecycle = &mut self.clients[slot as usize].lifecycle;
        (lifecycle.next_at, lifecycle.draining) = (0, false);
        if let Some(at) = stay.into_iter().chain(lifecycle.renew_at.map(Micros::from)).min() {
            self.set_lifecycle_timer(slot, at);
        }
    }

    /// The connection was lost, or an attempt to get it back has failed.
    pub(super) fn on_connection_failure(&mut self, slot: u32, was_up: bool, now: Micros) {
        let reconnect = self.job.scenario.groups[self.client_ref(slot).group].reconnect;
        let lifecycle = &mut self.clients[slot as usize].lifecycle;
        let doublings = u32::from(lifecycle.failures).min(20);
        (lifecycle.failures, lifecycle.next_at, lifecycle.draining) =
            (lifecycle.failures.saturating_add(1), 0, false);
        lifecycle.failovers = lifecycle.failovers.wrapping_add(u16::from(!was_up));
        if let Some(reconnect) = reconnect {
            let wait = reconnect.first.saturating_mul(1 << doublings).min(reconnect.longest);
            // The jitter keeps clients that dropped together from returning together.
            let at = now + wait - self.rng(slot).below(wait / 2 + 1);
            self.set_lifecycle_timer(slot, at);
        }
    }

    /// A phase, or the end of the run, takes the client off for good.
    pub(super) fn disconnect(&mut self, slot: u32, abrupt: bool, now: Micros) {
        let who = self.client_ref(slot);
        let lifecycle = &mut self.clients[slot as usize].lifecycle;
        let is_stranded = lifecycle.belongs && lifecycle.failures > 0;
        *lifecycle = Lifecycle {
            draws: lifecycle.draws,
            failovers: lifecycle.failovers,
            ..Lifecycle::default()
        };
        if is_stranded {
            self.recorder.stranded(who);
        } else if self.leave_once_back(slot, abrupt, now) {
            return;
        }
        self.leave(slot, DisconnectReason::Closed, abrupt, now);
    }

    pub(super) fn on_lifecycle_timer(&mut self, slot: u32, at: Micros, now: Micros) {
        let client = &mut self.clients[slot as usize];
        if client.lifecycle.next_at != at
            || matches!(self.activity, Activity::Idle | Activity::Closing)
        {
            return;
        }
        if !client.is_up() {
            // The old connection may still be waiting for the broker to close it.
            return match client.connection {
                Some(_) => self.set_lifecycle_timer(slot, now + LEAVING_RETRY),
                None => self.open(slot, true, at, now),
            };
        }
        let renewing = client.lifecycle.renew_at.is_some_and(|renew_at| now >= renew_at.get());
        let is_churning_time = match self.activity {
            Activity::Publishing(run) => now < run.start + run.duration,
            activity => matches!(activity, Activity::Waiting),
        };
        let churn = self.job.scenario.groups[usize::from(client.group)]
            .churn
            .filter(|_| is_churning_time && !renewing);
        let stays = churn.is_none() && !renewing;
        let is_confirmed = stays || self.confirm_before_leaving(slot, now);
        let client = &mut self.clients[slot as usize];
        if stays {
            self.plan_leaving(slot, now);
        } else if is_confirmed
            && client.session.is_idle()
            && client.connection.as_ref().is_some_and(|open| !open.link.has_backlog())
        {
            client.lifecycle.draining = false;
            self.leave(
                slot,
                DisconnectReason::Churned,
                churn.is_some_and(|churn| churn.abrupt),
                now,
            );
            self.set_lifecycle_timer(slot, now + churn.map_or(0, |churn| churn.away) + 1);
        } else {
            // Leaving with messages unanswered would count our choice as the broker's fault.
            client.lifecycle.draining = true;
            self.set_lifecycle_timer(slot, now + LEAVING_RETRY);
        }
        let outcome = self.publish_if_waiting(slot);
        self.end_turn(slot, outcome);
    }
}

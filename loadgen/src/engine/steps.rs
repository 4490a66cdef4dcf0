//! Starts and stops the work of a step in one loop.

use throng_model::units::{MILLISECOND, SECOND};
use throng_model::{Action, Micros};

use super::EventLoop;
use super::streams::Run;
use super::timers::Task;
use crate::transport::Host;

/// How often a working loop checks how late it is.
const LAG_PROBE_INTERVAL: Micros = 20 * MILLISECOND;
/// In a wait, only a stall that can make a ping late matters.
const IDLE_LAG_PROBE_INTERVAL: Micros = 250 * MILLISECOND;

/// What the loop is starting. Connections that are up are served whatever it is.
#[derive(Debug, Clone, Copy)]
pub(super) enum Activity {
    Idle,
    Waiting,
    /// Taking clients through `action`, one after another.
    Ramping {
        start: Micros,
        action: Action,
    },
    Publishing(Run),
    Closing,
}

impl<H: Host> EventLoop<H> {
    pub(super) fn begin(&mut self, index: usize, start: Micros) {
        let job = self.job.clone();
        let (planned, step) = (&job.scenario.steps[index], index as u8);
        self.stop_activity();
        self.recorder.begin_step(planned.action, start);
        self.schedule_faults(index, start);
        match planned.action {
            Action::Wait { .. } => self.activity = Activity::Waiting,
            Action::Publish { duration, drain, .. } => {
                // Late messages go out as soon as they can, until the drain is over.
                let run =
                    Run { step, start, duration, cutoff: start + duration + drain.max(SECOND) };
                self.activity = Activity::Publishing(run);
                self.timers.set(run.cutoff, Task::Cutoff);
                if self.confirming.is_needed() {
                    self.timers.set(start + duration, Task::Confirm);
                }
                let is_late = self.now() > start;
                for slot in 0..self.clients.len() as u32 {
                    if !self.clients[slot as usize].is_up() {
                        self.recorder.absent(self.client_ref(slot), None);
                    }
                    if is_late {
                        self.recorder.joined_late(self.client_ref(slot), start);
                    }
                }
                planned.groups.iter().for_each(|&group| self.start_publishing(group, run));
            }
            action => {
                self.activity = Activity::Ramping { start, action };
                for &group in &planned.groups {
                    self.outstanding += self.group_shards[group].shard.clients();
                    self.group_shards[group].next_in_ramp = 0;
                    self.set_ramp(group);
                }
            }
        }
        // A wait begins before the workers hear of it, which is no stall of theirs.
        let first_probe = if planned.groups.is_empty() { start.max(self.now()) } else { start };
        self.timers.set(first_probe, Task::LagProbe { step });
    }

    /// A lag probe queues behind all other timers, so its lateness is theirs, at no cost to them.
    pub(super) fn on_lag_probe(&mut self, of_step: u8, due: Micros, now: Micros) {
        let interval = match self.activity {
            Activity::Ramping { .. } | Activity::Publishing(_) => LAG_PROBE_INTERVAL,
            Activity::Waiting => IDLE_LAG_PROBE_INTERVAL,
            Activity::Idle | Activity::Closing => return,
        };
        if usize::from(of_step) == self.recorder.current_step() {
            self.recorder.woke_late(due, now);
            self.timers.set(due + interval, Task::LagProbe { step: of_step });
        }
    }

    pub(super) fn halt(&mut self) {
        self.stop_activity();
        self.recorder.halt(self.now());
        self.end_cuts();
    }

    pub(super) fn close_all(&mut self) {
        self.halt();
        self.activity = Activity::Closing;
        for slot in 0..self.clients.len() as u32 {
            self.disconnect(slot, false, self.now());
        }
    }

    fn stop_activity(&mut self) {
        if let Activity::Publishing(run) = self.activity {
            self.confirm_all(self.now());
            self.end_streams(run);
        }
        (self.activity, self.outstanding) = (Activity::Idle, 0);
        self.clients.iter_mut().for_each(|client| client.has_task = false);
    }

    /// Notes that a client has nothing more to do in this step.
    pub(super) fn finish_task(&mut self, slot: u32) {
        if std::mem::take(&mut self.clients[slot as usize].has_task) {
            self.outstanding -= 1;
        }
    }

    /// The same, where the task is to reach a state that the client has now reached or missed.
    pub(super) fn finish_ramp_task(&mut self, slot: u32) {
        if let Activity::Ramping { .. } = self.activity {
            self.finish_task(slot);
        }
    }

    fn set_ramp(&mut self, group: usize) {
        let Activity::Ramping { start, action, .. } = self.activity else { return };
        let group_shard = &self.group_shards[group];
        if group_shard.next_in_ramp < group_shard.shard.clients() {
            let at = start + group_shard.shard.turn(group_shard.next_in_ramp, action.duration());
            self.timers.set(at, Task::Ramp { group: group as u32 });
        }
    }

    pub(super) fn on_ramp(&mut self, group: usize, due: Micros, now: Micros) {
        let Activity::Ramping { action, .. } = self.activity else { return };
        let group_shard = &mut self.group_shards[group];
        let slot = group_shard.first_slot + group_shard.next_in_ramp as u32;
        group_shard.next_in_ramp += 1;
        let client = &mut self.clients[slot as usize];
        client.has_task = true;
        match action {
            Action::Connect { timeout, .. } => {
                group_shard.connect_timeout = timeout;
                client.session.want_subscriptions(true, now, &mut self.output);
                self.open(slot, false, due, now);
            }
            Action::Subscribe { .. } | Action::Unsubscribe { .. } => {
                client.session.want_subscriptions(
                    matches!(action, Action::Subscribe { .. }),
                    now,
                    &mut self.output,
                );
                if !client.is_up() {
                    self.finish_task(slot);
                }
                self.end_turn(slot, Ok(()));
            }
            Action::Disconnect { abrupt, .. } => self.disconnect(slot, abrupt, now),
            Action::Wait { .. } | Action::Publish { .. } => {}
        }
        self.set_ramp(group);
    }
}

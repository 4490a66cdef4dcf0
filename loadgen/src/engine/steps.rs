//! Starts and stops the work of a step in one loop.

use throng_model::units::SECOND;
use throng_model::{Action, Micros};

use super::EventLoop;
use super::timers::Task;
use crate::clock::now;

/// What the loop is starting. Connections that are up are served whatever it is.
#[derive(Debug, Clone, Copy)]
pub(super) enum Activity {
    Idle,
    Connecting { start: Micros, over: Micros, timeout: Micros },
    Publishing { step: u8, duration: Micros, cutoff: Micros },
    Disconnecting { start: Micros, over: Micros },
}

impl EventLoop {
    pub(super) fn begin(&mut self, index: usize, start: Micros) {
        let job = self.job.clone();
        let step = &job.scenario.steps[index];
        self.stop_activity();
        self.books.begin_step(step.action, start);
        self.activity = match step.action {
            Action::Wait { .. } => Activity::Idle,
            Action::Connect { over, timeout } => Activity::Connecting { start, over, timeout },
            Action::Disconnect { over } => Activity::Disconnecting { start, over },
            // Late messages go out as soon as they can, until the drain is over.
            Action::Publish { duration, drain, .. } => {
                let cutoff = start + duration + drain.max(SECOND);
                Activity::Publishing { step: index as u8, duration, cutoff }
            }
        };
        for &group in &step.groups {
            if let Activity::Publishing { .. } = self.activity {
                self.start_publishing(group, start);
            } else {
                self.outstanding += self.cohorts[group].shard.clients();
                self.cohorts[group].next_in_ramp = 0;
                self.set_ramp(group);
            }
        }
    }

    pub(super) fn is_step_done(&self, now: Micros) -> bool {
        self.outstanding == 0
            || matches!(self.activity, Activity::Publishing { cutoff, .. } if now > cutoff)
    }

    pub(super) fn halt(&mut self) {
        self.stop_activity();
        self.books.halt(now());
    }

    pub(super) fn close_all(&mut self) {
        self.halt();
        for slot in 0..self.clients.len() as u32 {
            self.disconnect(slot, now());
        }
    }

    fn stop_activity(&mut self) {
        (self.activity, self.outstanding) = (Activity::Idle, 0);
        self.clients.iter_mut().for_each(|client| client.has_task = false);
    }

    /// Notes that a client has nothing more to do in this step.
    pub(super) fn finish_task(&mut self, slot: u32) {
        if std::mem::take(&mut self.clients[slot as usize].has_task) {
            self.outstanding -= 1;
        }
    }

    fn set_ramp(&mut self, group: usize) {
        let (Activity::Connecting { start, over, .. } | Activity::Disconnecting { start, over }) =
            self.activity
        else {
            return;
        };
        let cohort = &self.cohorts[group];
        if cohort.next_in_ramp < cohort.shard.clients() {
            let at = start + cohort.shard.turn(cohort.next_in_ramp, over);
            self.timers.set(at, Task::Ramp { group: group as u32 });
        }
    }

    pub(super) fn on_ramp(&mut self, group: usize, due: Micros, now: Micros) {
        let cohort = &mut self.cohorts[group];
        let slot = cohort.first_slot + cohort.next_in_ramp as u32;
        cohort.next_in_ramp += 1;
        match self.activity {
            Activity::Connecting { timeout, .. } => {
                self.clients[slot as usize].has_task = true;
                self.connect(slot, due, timeout, now);
            }
            Activity::Disconnecting { .. } => {
                self.clients[slot as usize].has_task = true;
                self.disconnect(slot, now);
            }
            Activity::Idle | Activity::Publishing { .. } => {}
        }
        self.set_ramp(group);
    }
}

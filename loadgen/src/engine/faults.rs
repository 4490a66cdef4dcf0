//! Brings about the faults that are the generator's: cutting links and dropping clients.

use throng_model::{FaultKind, Micros};

use super::steps::Activity;
use super::timers::Task;
use super::{BATCH, EventLoop};
use crate::base::error::ConnectionError;
use crate::transport::Host;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum FaultTask {
    /// A drop takes the clients in batches, from a slot on.
    Begin {
        fault: u8,
        from: u32,
    },
    End {
        fault: u8,
    },
}

impl<H: Host> EventLoop<H> {
    /// Sets the timers for what a step that is beginning does to links and clients.
    pub(super) fn schedule_faults(&mut self, step: usize, start: Micros) {
        if step == 0 {
            (0..self.group_shards.len()).for_each(|group| self.await_stage(group, 0));
        }
        for (index, fault) in self.job.scenario.faults.iter().enumerate() {
            if fault.step == step && fault.on_broker().is_none() {
                let task = FaultTask::Begin { fault: index as u8, from: 0 };
                self.timers.set(start + fault.at, Task::Fault(task));
            }
        }
    }

    pub(super) fn on_fault_task(&mut self, task: FaultTask, at: Micros, now: Micros) {
        if matches!(self.activity, Activity::Idle | Activity::Closing) {
            return;
        }
        let (FaultTask::Begin { fault, .. } | FaultTask::End { fault }) = task;
        let job = self.job.clone();
        self.recorder.fault_impact(fault.into()).reached = true;
        match (&job.scenario.faults[usize::from(fault)].kind, task) {
            (FaultKind::CutLinks { groups, duration }, FaultTask::Begin { .. }) => {
                self.links.cuts.extend(groups);
                self.timers.set(at + duration, Task::Fault(FaultTask::End { fault }));
                groups.iter().for_each(|&group| self.reshape(group, now));
            }
            (FaultKind::CutLinks { groups, .. }, FaultTask::End { .. }) => {
                self.recorder.fault_impact(fault.into()).ended = true;
                for &group in groups {
                    if let Some(cut) = self.links.cuts.iter().position(|&cut| cut == group) {
                        self.links.cuts.swap_remove(cut);
                    }
                    self.reshape(group, now);
                }
            }
            (FaultKind::DropClients { groups, share }, FaultTask::Begin { from, .. }) => {
                let mut slots = from..self.clients.len() as u32;
                for slot in slots.by_ref().take(BATCH) {
                    let who = self.client_ref(slot);
                    if groups.contains(&who.group)
                        && is_among(who.index, *share)
                        && self.clients[slot as usize].is_up()
                    {
                        self.recorder.vanished(who, now);
                        self.end_turn(
                            slot,
                            Err(ConnectionError::new("dropped by a dropClients fault")),
                        );
                    }
                }
                if let Some(from) = slots.next() {
                    self.timers.set(now, Task::Fault(FaultTask::Begin { fault, from }));
                }
            }
            _ => {}
        }
    }

    /// What a cut holds back must get its chance to arrive, or it would count as lost.
    pub(super) fn end_cuts(&mut self) {
        for group in std::mem::take(&mut self.links.cuts) {
            self.reshape(group, self.now());
        }
    }
}

/// Picks a share of a group's clients, rounded up, evenly and whatever the number of workers.
fn is_among(index: u64, share: f64) -> bool {
    let millionths = ((share * 1e6).round() as u64).max(1);
    let picked = |clients: u64| (clients * millionths).div_ceil(1_000_000);
    picked(index + 1) > picked(index)
}

//! Everything that a loop has to do at a set time.
//!
//! A timer is never cancelled. Whoever set it keeps its time, and passes over one that is stale.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use throng_model::Micros;

use super::faults::FaultTask;
use super::links::LinkTask;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Task {
    /// The turn of the next client of a group.
    Ramp {
        group: u32,
    },
    Publish {
        slot: u32,
    },
    /// A connection's time-out, or its session's deadline.
    Wake {
        slot: u32,
    },
    /// A client leaves or comes back by itself.
    ComeOrGo {
        slot: u32,
    },
    /// A publish step has run out of time.
    Cutoff,
    Beat {
        step: u8,
    },
    Link(LinkTask),
    Fault(FaultTask),
}

#[derive(Default)]
pub(super) struct Timers {
    /// Those that may fire a little early, to spare a wake-up or its delay.
    movable: BinaryHeap<Timer>,
    fixed: BinaryHeap<Reverse<(Micros, Task)>>,
}

/// Ordered by time alone, which is much quicker than with the task.
#[derive(PartialEq, Eq)]
struct Timer(Micros, Task);

impl Ord for Timer {
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.cmp(&self.0)
    }
}

impl PartialOrd for Timer {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Timers {
    pub(super) fn set(&mut self, at: Micros, task: Task) {
        match task {
            Task::Publish { .. } | Task::Ramp { .. } | Task::Beat { .. } => {
                self.movable.push(Timer(at, task))
            }
            _ => self.fixed.push(Reverse((at, task))),
        }
    }

    fn firsts(&self) -> (Option<Micros>, Option<Micros>) {
        (self.movable.peek().map(|timer| timer.0), self.fixed.peek().map(|Reverse((at, _))| *at))
    }

    /// When to wake: `lead` before a movable timer, if that is still to come.
    pub(super) fn next(&self, now: Micros, lead: Micros) -> Option<Micros> {
        let (movable, fixed) = self.firsts();
        let movable = movable.map(|at| if at > now + lead { at - lead } else { at });
        movable.into_iter().chain(fixed).min()
    }

    pub(super) fn pop_due(&mut self, now: Micros, send_until: Micros) -> Option<(Micros, Task)> {
        let (movable, fixed) = self.firsts();
        match (movable.filter(|&at| at <= now.max(send_until)), fixed.filter(|&at| at <= now)) {
            (None, None) => None,
            (Some(movable), fixed) if fixed.is_none_or(|fixed| movable <= fixed) => {
                self.movable.pop().map(|Timer(at, task)| (at, task))
            }
            _ => self.fixed.pop().map(|Reverse(timer)| timer),
        }
    }
}

//! Everything that a loop has to do at a set time.
//!
//! A timer is never cancelled. Whoever set it keeps its time, and passes over one that is stale.

use std::cmp::Reverse;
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
pub(super) struct Timers(BinaryHeap<Reverse<(Micros, Task)>>);

impl Timers {
    pub(super) fn set(&mut self, at: Micros, task: Task) {
        self.0.push(Reverse((at, task)));
    }

    pub(super) fn next(&self) -> Option<Micros> {
        self.0.peek().map(|Reverse((at, _))| *at)
    }

    pub(super) fn pop_due(&mut self, now: Micros) -> Option<(Micros, Task)> {
        self.next().filter(|&at| at <= now)?;
        self.0.pop().map(|Reverse(timer)| timer)
    }
}

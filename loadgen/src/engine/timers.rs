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
pub(super) struct Timers {
    /// Those that may fire before a nap, in place of after it.
    movable: Heap,
    fixed: Heap,
}

type Heap = BinaryHeap<Reverse<(Micros, Task)>>;

fn first(heap: &Heap) -> Option<Micros> {
    heap.peek().map(|Reverse((at, _))| *at)
}

impl Timers {
    pub(super) fn set(&mut self, at: Micros, task: Task) {
        match task {
            Task::Publish { .. } | Task::Beat { .. } => self.movable.push(Reverse((at, task))),
            _ => self.fixed.push(Reverse((at, task))),
        }
    }

    pub(super) fn next(&self) -> Option<Micros> {
        first(&self.movable).into_iter().chain(first(&self.fixed)).min()
    }

    pub(super) fn pop_due(&mut self, now: Micros, send_until: Micros) -> Option<(Micros, Task)> {
        let movable = first(&self.movable).filter(|&at| at <= now.max(send_until));
        let heap = match (movable, first(&self.fixed).filter(|&at| at <= now)) {
            (None, None) => return None,
            (Some(movable), fixed) if fixed.is_none_or(|fixed| movable <= fixed) => {
                &mut self.movable
            }
            _ => &mut self.fixed,
        };
        heap.pop().map(|Reverse(timer)| timer)
    }
}

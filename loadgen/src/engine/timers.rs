//! Everything that a loop has to do at a set time.
//!
//! A timer is never cancelled. Whoever set it keeps its time, and passes over one that is stale.

use std::cmp::{Ordering, Reverse};
use std::collections::{BinaryHeap, VecDeque};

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
    Lifecycle {
        slot: u32,
    },
    /// A publish step's duration is over.
    Confirm,
    /// A publish step has run out of time.
    Cutoff,
    LagProbe {
        step: u8,
    },
    Tidy,
    Link(LinkTask),
    Fault(FaultTask),
}

#[derive(Default)]
pub(super) struct Timers {
    /// Those that may fire a little early, to spare a wake-up or its delay.
    movable: MostlyInOrder,
    fixed: BinaryHeap<Reverse<(Micros, Task)>>,
}

/// The earliest is the greatest. Comparing by time alone is much quicker than with the task.
struct Timer(Micros, Task);

impl PartialEq for Timer {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Timer {}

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

/// Constant gaps set their timers in order, and a queue is much quicker than a heap.
#[derive(Default)]
struct MostlyInOrder {
    in_order: VecDeque<Timer>,
    others: BinaryHeap<Timer>,
}

impl MostlyInOrder {
    fn push(&mut self, timer: Timer) {
        if self.in_order.back().is_none_or(|last| last.0 <= timer.0) {
            self.in_order.push_back(timer);
        } else {
            self.others.push(timer);
        }
    }

    fn first(&self) -> Option<Micros> {
        self.in_order.front().max(self.others.peek()).map(|timer| timer.0)
    }

    fn pop(&mut self) -> Option<Timer> {
        if self.in_order.front() >= self.others.peek() {
            self.in_order.pop_front()
        } else {
            self.others.pop()
        }
    }
}

impl Timers {
    pub(super) fn set(&mut self, at: Micros, task: Task) {
        match task {
            Task::Publish { .. } | Task::Ramp { .. } | Task::LagProbe { .. } => {
                self.movable.push(Timer(at, task))
            }
            _ => self.fixed.push(Reverse((at, task))),
        }
    }

    fn firsts(&self) -> (Option<Micros>, Option<Micros>) {
        (self.movable.first(), self.fixed.peek().map(|Reverse((at, _))| *at))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn timers_are_equal_exactly_when_neither_comes_first() {
        let (first, second) = (Timer(1, Task::Cutoff), Timer(2, Task::Cutoff));
        let beside = Timer(1, Task::Wake { slot: 0 });
        assert_eq!((first == beside, first.cmp(&beside)), (true, Ordering::Equal));
        assert_eq!((first == second, first.cmp(&second)), (false, Ordering::Greater));
    }

    #[test]
    fn timers_fire_by_time_in_whatever_order_they_were_set() {
        let (mut timers, mut random) = (Timers::default(), fastrand::Rng::with_seed(1));
        let mut waiting = Vec::new();
        for slot in 0..2000 {
            let at = Micros::from(slot) + random.u64(..40);
            timers
                .set(at, if random.bool() { Task::Publish { slot } } else { Task::Wake { slot } });
            waiting.push(at);
            waiting.sort_by_key(|&at| Reverse(at));
            while random.bool() {
                assert_eq!(timers.next(0, 0), waiting.last().copied());
                assert_eq!(timers.pop_due(5000, 0).map(|(at, _)| at), waiting.pop());
            }
        }
    }
}

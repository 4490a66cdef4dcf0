//! When the messages of an open-loop stream are due.

use std::sync::Arc;

use super::publication::Fleet;
use super::trace::Trace;
use crate::base::rng::RngStream;
use crate::base::stamp::MessageId;
use crate::base::units::{Micros, SECOND};

/// How far a random schedule is played through to answer one question about it.
const LONGEST_REPLAY: u32 = 100_000;

#[derive(Debug, Clone)]
pub struct Schedule {
    pub(crate) gaps: Gaps,
    /// The messages that go together after each gap.
    pub(crate) burst: u32,
}

/// All times are microseconds.
#[derive(Debug, Clone)]
pub(crate) enum Gaps {
    /// Each client sends the same whole number of bursts.
    Every(Micros),
    /// The clients take turns, so that the group's total is exact.
    InTurn {
        bursts_per_second: f64,
    },
    Exponential {
        mean: f64,
    },
    Uniform {
        mean: f64,
        jitter: f64,
    },
    Pareto {
        shape: f64,
        scale: f64,
    },
    Trace(Arc<Trace>),
}

/// A group's schedule over one publish phase.
#[derive(Debug, Clone, Copy)]
pub struct PhaseSchedule<'a> {
    pub(super) schedule: &'a Schedule,
    pub(super) fleet: &'a Fleet,
    pub(super) duration: Micros,
}

/// How many messages each client of a group has in a phase.
#[derive(Debug, Clone, Copy)]
pub(super) struct Quotas {
    pub(super) each: u64,
    /// The clients below this index have `extra` more.
    pub(super) extra_below: u64,
    pub(super) extra: u64,
}

impl Quotas {
    pub(super) fn equal(each: u64) -> Self {
        Self { each, extra_below: 0, extra: 0 }
    }
}

impl PhaseSchedule<'_> {
    /// When a message is due, from the start of the phase, unless that is past its end. `turn`
    /// numbers the places in the schedule, used or not; `previous` is the time of the last.
    pub fn due(&self, turn: MessageId, previous: Micros) -> Option<Micros> {
        Some(self.schedule.due(self.fleet, turn, previous)).filter(|&due| due < self.duration)
    }

    /// One client's messages a second over the whole phase, which totals follow from.
    pub(crate) fn mean_rate(&self) -> f64 {
        f64::from(self.schedule.burst) * SECOND as f64 / self.schedule.mean_gap(self.fleet.clients)
    }

    /// One client's highest sustained messages a second, which workers are sized for. It is the
    /// mean, since no schedule sets a rate that changes within a phase.
    pub(crate) fn peak_rate(&self) -> f64 {
        self.mean_rate()
    }

    /// `None` if the gaps are random.
    pub(super) fn quotas(&self) -> Option<Quotas> {
        let Self { schedule, fleet: &Fleet { clients, .. }, duration } = *self;
        let burst = u64::from(schedule.burst);
        match schedule.gaps {
            Gaps::Every(every) => Some(Quotas::equal((duration / every).saturating_mul(burst))),
            Gaps::InTurn { bursts_per_second } => {
                let bursts =
                    (bursts_per_second * duration as f64 / SECOND as f64 * (1.0 + 1e-12)) as u64;
                let each = (bursts / clients).saturating_mul(burst);
                Some(Quotas { each, extra_below: bursts % clients, extra: burst })
            }
            _ => None,
        }
    }
}

impl Schedule {
    pub(crate) fn is_constant(&self) -> bool {
        matches!(self.gaps, Gaps::Every(_) | Gaps::InTurn { .. })
    }

    pub(crate) fn mean_gap(&self, clients: u64) -> f64 {
        match &self.gaps {
            Gaps::Every(every) => *every as f64,
            Gaps::InTurn { bursts_per_second } => {
                clients as f64 * SECOND as f64 / bursts_per_second
            }
            Gaps::Exponential { mean } | Gaps::Uniform { mean, .. } => *mean,
            Gaps::Pareto { shape, scale } => shape * scale / (shape - 1.0),
            Gaps::Trace(trace) => trace.mean_gap(),
        }
    }

    /// Constant gaps are computed from the start each time, so that no error adds up.
    pub(crate) fn due(&self, fleet: &Fleet, turn: MessageId, previous: Micros) -> Micros {
        let (index, nth_burst) = (fleet.index(turn), u64::from(turn.sequence / self.burst));
        let mut rng = fleet.rng(RngStream::Gap, turn);
        let gap = match &self.gaps {
            Gaps::Every(every) => {
                let place = u128::from(*every) * u128::from(index) / u128::from(fleet.clients);
                return nth_burst.saturating_mul(*every).saturating_add(place as Micros);
            }
            Gaps::InTurn { bursts_per_second } => {
                return ((nth_burst * fleet.clients + index) as f64 * SECOND as f64
                    / bursts_per_second) as Micros;
            }
            _ if !turn.sequence.is_multiple_of(self.burst) => 0.0,
            Gaps::Exponential { mean } => rng.exponential(*mean),
            Gaps::Trace(trace) => {
                trace.gap(trace_start(trace, fleet, turn), previous, nth_burst == 0, &mut rng)
            }
            // Gaps with a lower bound would keep clients that start together in step.
            _ if nth_burst == 0 => {
                self.mean_gap(fleet.clients) * index as f64 / fleet.clients as f64
            }
            Gaps::Uniform { mean, jitter } => mean + jitter * (2.0 * rng.unit() - 1.0),
            Gaps::Pareto { shape, scale } => scale * rng.unit().powf(-1.0 / shape),
        };
        previous.saturating_add(gap.round() as Micros)
    }

    pub(super) fn first_turn_from(
        &self,
        fleet: &Fleet,
        stream: MessageId,
        time: Micros,
    ) -> Option<u32> {
        let due = |sequence: u32, previous: Micros| {
            self.due(fleet, MessageId { sequence, ..stream }, previous)
        };
        if self.is_constant() {
            let (mut low, mut high) = (0, u32::MAX);
            while low < high {
                let middle = low.midpoint(high);
                (low, high) =
                    if due(middle, 0) < time { (middle + 1, high) } else { (low, middle) };
            }
            return Some(low);
        }
        let mut previous = 0;
        (0..LONGEST_REPLAY).find(|&sequence| {
            previous = due(sequence, previous);
            previous >= time
        })
    }
}

/// Where in its trace a stream begins the step.
pub(super) fn trace_start(trace: &Trace, fleet: &Fleet, id: MessageId) -> Micros {
    trace.start(&mut fleet.rng(RngStream::TraceStart, MessageId { sequence: 0, ..id }))
}

//! Works out how a worker's clock differs from the coordinator's.
//!
//! A worker reads its clock somewhere between our asking and our hearing, so each round trip
//! bounds the offset on both sides. No symmetry is assumed, and the bounds are the stated error.

use serde::{Deserialize, Serialize};

use crate::base::units::Micros;

/// The most that two clocks are taken to drift apart before it has been measured.
const UNKNOWN_DRIFT: f64 = 500e-6;
/// How much a measured drift may wander, as it does with temperature.
const DRIFT_WANDER: f64 = 10e-6;

/// The times of one call.
#[derive(Debug, Clone, Copy)]
pub struct RoundTrip {
    pub asked: Micros,
    /// From the worker's uncorrected clock.
    pub theirs: Micros,
    pub heard: Micros,
}

/// How far a worker's clock is ahead of the coordinator's.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Correction {
    /// The time on the worker's clock at which `offset` held.
    pub at: Micros,
    pub offset: i64,
    /// How much the offset grows in a unit of time.
    pub drift: f64,
    /// How far the true offset can be from ours.
    pub error: Micros,
}

impl Correction {
    /// Turns a time on the worker's clock into one on the coordinator's.
    pub fn apply(&self, time: Micros) -> Micros {
        let drifted = time.wrapping_sub(self.at).cast_signed() as f64 * self.drift;
        time.saturating_sub_signed(self.offset.saturating_add(drifted as i64))
    }
}

/// What the offset can be at one time on the worker's clock.
#[derive(Debug, Clone, Copy)]
struct Bounds {
    at: Micros,
    low: f64,
    high: f64,
}

#[derive(Debug, Clone, Default)]
pub struct ClockEstimate {
    /// The tightest early bounds, from which drift is measured, and the current ones.
    bounds: Option<(Bounds, Bounds)>,
    samples: u32,
    /// Whether the clocks were ever shown to differ. On one machine they do not, and the best
    /// estimate would only add noise.
    differs: bool,
}

impl ClockEstimate {
    /// The round trips that it takes for one of them to have been quick.
    const ENOUGH: u32 = 8;

    pub fn is_ready(&self) -> bool {
        self.samples >= Self::ENOUGH
    }

    pub fn observe(&mut self, trip: RoundTrip) {
        let difference =
            |theirs: Micros, ours: Micros| theirs.wrapping_sub(ours).cast_signed() as f64;
        // Each clock is read to the microsecond below.
        let (low, high) =
            (difference(trip.theirs, trip.heard) - 1.0, difference(trip.theirs, trip.asked) + 1.0);
        let seen = Bounds { at: trip.theirs, low: low.min(high), high: high.max(low) };
        let narrowed = self.bounds.map(|(first, known)| {
            let (slowest, fastest) = drift(first, known);
            let passed = seen.at.saturating_sub(known.at) as f64;
            let low = seen.low.max(known.low + (slowest - DRIFT_WANDER) * passed);
            let high = seen.high.min(known.high + (fastest + DRIFT_WANDER) * passed);
            (first, Bounds { low, high, ..seen })
        });
        // Bounds that contradict the old ones mean that the drift has changed.
        let (first, now) = narrowed.filter(|(_, now)| now.low <= now.high).unwrap_or((seen, seen));
        self.bounds = Some((if self.is_ready() { first } else { now }, now));
        self.differs |= !(now.low..=now.high).contains(&0.0);
        self.samples = self.samples.saturating_add(1);
    }

    pub fn correction(&self) -> Option<Correction> {
        let (first, now) = self.bounds.filter(|_| self.is_ready())?;
        let (slowest, fastest) = drift(first, now);
        let offset = if self.differs { now.low.midpoint(now.high) } else { 0.0 };
        Some(Correction {
            at: now.at,
            offset: offset as i64,
            drift: if (slowest..=fastest).contains(&0.0) { 0.0 } else { slowest.midpoint(fastest) },
            error: (now.high - offset).max(offset - now.low).ceil() as Micros,
        })
    }
}

/// The least and the most that the drift can have been between two bounds.
fn drift(first: Bounds, last: Bounds) -> (f64, f64) {
    let passed = last.at.saturating_sub(first.at).max(1) as f64;
    let within = |change: f64| (change / passed).clamp(-UNKNOWN_DRIFT, UNKNOWN_DRIFT);
    (within(last.low - first.high), within(last.high - first.low))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::{KeyedRng, RngStream};
    use crate::base::stamp::MessageId;
    use crate::base::units::SECOND;

    const EPOCH: Micros = 1_700_000_000 * SECOND;

    /// Polls once a second over a lopsided, noisy link, and checks the stated error each time.
    fn follow(worker_clock: impl Fn(Micros) -> Micros, seconds: u64) -> Correction {
        let mut estimate = ClockEstimate::default();
        let mut rng = KeyedRng::new(0, RngStream::Delay, MessageId::default());
        for second in 0..seconds {
            let asked = EPOCH + second * SECOND;
            let arrived = asked + 100 + rng.exponential(200.0) as Micros;
            let heard = arrived + 300 + rng.exponential(2_000.0) as Micros;
            let theirs = worker_clock(arrived);
            estimate.observe(RoundTrip { asked, theirs, heard });
            if let Some(correction) = estimate.correction() {
                assert!(correction.apply(theirs).abs_diff(arrived) <= correction.error + 1);
            }
        }
        estimate.correction().unwrap()
    }

    #[test]
    fn a_clock_that_agrees_is_left_alone() {
        let correction = follow(|time| time, 100);
        assert_eq!((correction.offset, correction.drift), (0, 0.0));
    }

    #[test]
    fn offset_and_drift_are_found_within_the_stated_error() {
        let worker_clock = |time: Micros| time - 5 * SECOND + (time - EPOCH) / 12_500;
        let correction = follow(worker_clock, 1800);
        assert!(
            correction.error < 700 && (correction.drift - 80e-6).abs() < 2e-6,
            "{correction:?}"
        );
        // Two minutes with no coordinator would otherwise be nearly 10 ms.
        let later = EPOCH + 1920 * SECOND;
        assert!(correction.apply(worker_clock(later)).abs_diff(later) < 1_000);
    }
}

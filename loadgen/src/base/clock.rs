//! Time that can be compared between processes, and never jumps within one.

use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

use throng_model::Micros;

static ANCHOR: LazyLock<(Instant, Duration)> = LazyLock::new(|| {
    // The thread may be put aside between the two readings, so the tightest try is kept.
    let reading = || {
        let before = Instant::now();
        let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        (before.elapsed(), before, wall)
    };
    let (_, instant, wall) = (0..8).fold(reading(), |best, _| best.min(reading()));
    (instant, wall)
});

/// Tells the time as [`now`] does, or as a simulation has it.
pub(crate) trait Clock {
    fn now(&self) -> Micros;
}

/// Microseconds since the Unix epoch: the wall clock at first use, plus monotonic time since.
pub fn now() -> Micros {
    let (instant, wall) = *ANCHOR;
    (wall + instant.elapsed()).as_micros() as Micros
}

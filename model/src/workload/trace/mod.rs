//! Load shaped by a recording.
//!
//! A trace is not replayed, which would keep all clients in step. It is cut into windows, and
//! gaps and sizes are drawn from those of the window that a client has reached.

mod numbers;
mod table;
mod times;

use std::ops::{Range, RangeInclusive};

use self::table::Wanted;
use crate::base::rng::KeyedRng;
use crate::base::units::{Micros, parse_positive_duration};
use crate::spec::TraceSpec;

#[derive(Debug, PartialEq)]
pub(crate) struct Trace {
    /// Those that have a message, in order. Times are from the first message.
    windows: Vec<Window>,
    length: Micros,
    speed: f64,
    random_start: bool,
}

#[derive(Debug, PartialEq)]
struct Window {
    span: Range<Micros>,
    /// The gaps laid end to end. They fill the span, so drawing from them gives the recorded rate.
    gap_ends: Vec<Micros>,
    sizes: Vec<usize>,
}

impl Trace {
    /// An error comes with the name of the spec's field that it is about.
    pub(crate) fn new(text: &str, spec: &TraceSpec) -> Result<Self, (&'static str, String)> {
        Self::read(text, spec, Wanted::TimesAndSizes)
    }

    /// For a payload that has sizes of its own. The file needs none, and all count as 0.
    pub(crate) fn of_times(text: &str, spec: &TraceSpec) -> Result<Self, (&'static str, String)> {
        Self::read(text, spec, Wanted::Times)
    }

    fn read(text: &str, spec: &TraceSpec, wanted: Wanted) -> Result<Self, (&'static str, String)> {
        let window = parse_positive_duration(spec.window.as_deref().unwrap_or("15m"))
            .map_err(|error| ("window", error))?;
        let speed = spec.speed.unwrap_or(1.0);
        if !(1e-6..=1e6).contains(&speed) {
            return Err(("speed", "must be above 0 and at most 1000000".into()));
        }
        let mut rows = table::read(text, spec, wanted).map_err(|error| ("from", error))?;
        rows.sort_by_key(|&(time, _)| time);
        let (first, last) = match rows.as_slice() {
            [(first, _), .., (last, _)] if first < last => (*first, *last),
            _ => return Err(("from", "needs rows at two or more different times".into())),
        };
        let rows: Vec<(Micros, usize)> =
            rows.iter().map(|&(time, size)| (time.abs_diff(first), size)).collect();
        // The trace goes round, with a mean gap between its last message and its first.
        let length = last.abs_diff(first) + (last.abs_diff(first) / (rows.len() as u64 - 1)).max(1);
        let windows = rows.chunk_by(|a, b| a.0 / window == b.0 / window).map(|rows| {
            let start = rows[0].0 / window * window;
            let span = start..(start + window).min(length);
            let inner = rows[1..].iter().map(|&(time, _)| time - rows[0].0);
            let gap_ends = inner.chain([span.end - span.start]).collect();
            Window { span, gap_ends, sizes: rows.iter().map(|&(_, size)| size).collect() }
        });
        Ok(Self {
            windows: windows.collect(),
            length,
            speed,
            random_start: spec.random_start.unwrap_or(true),
        })
    }

    /// In the run's time.
    pub(crate) fn mean_gap(&self) -> f64 {
        let messages: usize = self.windows.iter().map(|window| window.sizes.len()).sum();
        self.length as f64 / messages as f64 / self.speed
    }

    pub(crate) fn sizes(&self) -> RangeInclusive<usize> {
        let sizes = || self.windows.iter().flat_map(|window| window.sizes.iter().copied());
        sizes().min().unwrap_or(0)..=sizes().max().unwrap_or(0)
    }

    pub(crate) fn mean_size(&self) -> f64 {
        let sizes = || self.windows.iter().flat_map(|window| &window.sizes);
        sizes().map(|&size| size as f64).sum::<f64>() / sizes().count() as f64
    }

    pub(crate) fn start(&self, rng: &mut KeyedRng) -> Micros {
        if self.random_start { rng.below(self.length) } else { 0 }
    }

    /// The time from `offset` in the step to the next message. `is_first` if none came before.
    ///
    /// No gap reaches into the next window, whose own rate must hold from its first instant.
    pub(crate) fn gap(
        &self,
        start: Micros,
        offset: Micros,
        is_first: bool,
        rng: &mut KeyedRng,
    ) -> f64 {
        let mut at = self.position(start, offset);
        let (mut passed, mut follows_message) = (0, !is_first);
        loop {
            let (window, begins) = self.window_from(at);
            passed += (begins + self.length - at) % self.length;
            let gap = if follows_message && begins == at {
                window.gap(rng)
            } else {
                window.rest_of_gap(rng)
            };
            let within = window.span.end - begins;
            if gap < within {
                return (passed + gap) as f64 / self.speed;
            }
            (passed, at, follows_message) = (passed + within, window.span.end % self.length, false);
        }
    }

    pub(crate) fn size(&self, start: Micros, offset: Micros, rng: &mut KeyedRng) -> usize {
        draw(&self.window_from(self.position(start, offset)).0.sizes, rng)
    }

    fn position(&self, start: Micros, offset: Micros) -> Micros {
        (start + (offset as f64 * self.speed % self.length as f64) as Micros) % self.length
    }

    /// The window at a position or, in a silence, the next one; and the first position in it.
    fn window_from(&self, position: Micros) -> (&Window, Micros) {
        match self.windows.get(self.windows.partition_point(|window| window.span.end <= position)) {
            Some(window) => (window, position.max(window.span.start)),
            None => (&self.windows[0], 0),
        }
    }
}

impl Window {
    fn gap(&self, rng: &mut KeyedRng) -> Micros {
        let chosen = rng.below(self.gap_ends.len() as u64) as usize;
        self.gap_ends[chosen] - chosen.checked_sub(1).map_or(0, |before| self.gap_ends[before])
    }

    /// The wait of one who comes at a random time, and so most likely in a long gap.
    fn rest_of_gap(&self, rng: &mut KeyedRng) -> Micros {
        let point = rng.below(self.span.end - self.span.start);
        self.gap_ends[self.gap_ends.partition_point(|&end| end <= point)] - point - 1
    }
}

fn draw<T: Copy>(values: &[T], rng: &mut KeyedRng) -> T {
    values[rng.below(values.len() as u64) as usize]
}

#[cfg(test)]
mod tests;

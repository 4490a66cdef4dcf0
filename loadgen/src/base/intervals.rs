//! Which interval of the timeline a time belongs to.

use throng_model::Micros;
use throng_model::units::SECOND;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Intervals {
    /// That of the first step. What comes before it belongs to the first interval.
    pub(crate) start: Micros,
    pub(crate) length: Micros,
}

impl Intervals {
    pub(crate) fn position(self, time: Micros) -> usize {
        (time.saturating_sub(self.start) / self.length) as usize
    }

    /// Counted from the start, and before it too. Never 0.
    pub(crate) fn until_whole_second(self, now: Micros) -> Micros {
        SECOND - (now % SECOND + SECOND - self.start % SECOND) % SECOND
    }

    /// Each interval from `from` to `until`, with how much of that time lies in it.
    pub(crate) fn split(
        self,
        from: Micros,
        until: Micros,
    ) -> impl Iterator<Item = (usize, Micros)> {
        let mut reached = from.min(until);
        (self.position(reached)..=self.position(until)).map(move |position| {
            let end = until.min(self.start + (position as Micros + 1) * self.length);
            (position, end - std::mem::replace(&mut reached, end))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn seconds_are_counted_from_the_start() {
        let intervals = Intervals { start: 7_300_000, length: 5 * SECOND };
        let rests = [5_100_000, 7_300_000, 9_000_000].map(|now| intervals.until_whole_second(now));
        assert_eq!(rests, [200_000, SECOND, 300_000]);
    }

    #[test]
    fn a_time_is_split_where_intervals_meet() {
        let split = |from, until| {
            Intervals { start: 100, length: 10 }.split(from, until).collect::<Vec<_>>()
        };
        assert_eq!(split(112, 115), [(1, 3)]);
        assert_eq!(split(108, 133), [(0, 2), (1, 10), (2, 10), (3, 3)]);
        assert_eq!(split(50, 111), [(0, 60), (1, 1)]);
        assert_eq!(split(125, 115), [(1, 0)], "a corrected clock can step back");
    }
}

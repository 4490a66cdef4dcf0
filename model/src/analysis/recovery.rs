//! Finds in the time series when messages flowed as they had before a fault.

use std::ops::Range;

use crate::metrics::timeline::{Point, TimeSeries, Traffic};

/// How many intervals show what is usual.
const BASELINE: usize = 10;
/// The part of the usual acknowledgements and deliveries for each message that counts as all.
const ENOUGH: f64 = 0.9;
/// A median is late once it is this far above the usual 99th percentile, and twice as long.
const LATE_MS: f64 = 100.0;

/// The times around one fault, in seconds on the axis of the time series.
pub(super) struct Episode {
    /// When its phase sends. Empty for one that does not.
    pub(super) publishing: Range<f64>,
    /// The start of that phase's first fault.
    pub(super) calm_until: f64,
    pub(super) clients_back: f64,
    /// Until then, a calm interval may be followed by more trouble from the same fault.
    pub(super) watched_until: f64,
    /// The next fault, or the end of the phase.
    pub(super) until: f64,
}

/// The second from which all was well, unless that never came.
pub(super) fn recovery(series: &TimeSeries, episode: &Episode) -> Option<f64> {
    let end = |point: &Point| point.second + series.interval_seconds;
    let Episode { publishing, .. } = episode;
    let is_before = |point: &&Point| {
        !publishing.is_empty() && end(point) > publishing.start && end(point) <= episode.calm_until
    };
    let before: Vec<&Point> = series.points.iter().filter(is_before).rev().take(BASELINE).collect();
    let usual = sum(before.iter().copied());
    if usual.sent == 0 {
        return publishing.is_empty().then_some(episode.clients_back);
    }
    let mut tails: Vec<f64> = before.iter().filter_map(|it| Some(it.latency()?.p99_ms)).collect();
    tails.sort_by(f64::total_cmp);
    let late = tails.get(tails.len() / 2).map_or(f64::MAX, |&tail| tail + tail.max(LATE_MS));
    let is_steady = before.iter().all(|it| it.traffic.sent > 0 || it.second < publishing.start);
    let is_short = |now: Traffic| {
        let due = |answers: u64| ENOUGH * answers as f64 / usual.sent as f64 * now.sent as f64;
        (now.acked as f64) < due(usual.acked).floor()
            || (now.received as f64) < due(usual.received).floor()
    };

    // It takes a calm interval to show that the trouble is over.
    let (mut recovered, mut is_troubled) = (episode.clients_back, true);
    for (position, point) in series.points.iter().enumerate() {
        if point.second < episode.clients_back || end(point) > episode.until {
            continue;
        }
        let Traffic { sent, acked, received, .. } = point.traffic;
        // What is sent at the end of one interval is answered in the next.
        let with_next = sum(series.points[position..].iter().take(2));
        if (is_short(point.traffic) && is_short(with_next))
            || point.latency().is_some_and(|latency| latency.p50_ms > late)
            || (sent == 0 && is_steady && end(point) <= publishing.end)
        {
            (recovered, is_troubled) = (end(point), true);
        } else if sent + acked + received > 0 {
            is_troubled = false;
            if point.second >= episode.watched_until {
                break;
            }
        }
    }
    (!is_troubled).then_some(recovered)
}

fn sum<'a>(points: impl Iterator<Item = &'a Point>) -> Traffic {
    let mut sum = Traffic::default();
    points.for_each(|point| sum += &point.traffic);
    sum
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::metrics::summary::Latency;

    /// After three calm seconds and a fault at 3.5, whose clients are back at 3.8. Each point is what
    /// was sent, what was received, and its latency.
    fn recovered(after: &[(u64, u64, f64)], watched_until: f64) -> Option<f64> {
        let points = [(100, 200, 5.0); 3].iter().chain(after).enumerate();
        let points: Vec<Point> = points
            .map(|(second, &(sent, received, ms))| Point {
                second: second as f64,
                connections: 1,
                traffic: Traffic { sent, received, ..Traffic::default() },
                end_to_end: Some(Latency { p50_ms: ms, p99_ms: ms, ..Latency::default() }),
                ack: None,
                lost_so_far: None,
            })
            .collect();
        let until = points.len() as f64;
        let episode = Episode {
            publishing: 0.0..until,
            calm_until: 3.5,
            clients_back: 3.8,
            watched_until,
            until,
        };
        recovery(&TimeSeries { interval_seconds: 1.0, points }, &episode)
    }

    #[test]
    fn recovery_waits_for_deliveries_and_for_their_latency() {
        let (calm, half, late, stalled) =
            ((100, 200, 9.0), (100, 100, 5.0), (100, 200, 900.0), (0, 0, 0.0));
        assert_eq!(recovered(&[half, calm, calm, late, calm], 0.0), Some(3.8));
        assert_eq!(recovered(&[half, calm, calm, late, calm], 7.0), Some(7.0));
        assert_eq!(recovered(&[half, half, late, calm], 0.0), Some(6.0));
        assert_eq!(recovered(&[half, half, half, half], 0.0), None);
        assert_eq!(recovered(&[half, stalled, stalled], 0.0), None);
        assert_eq!(recovered(&[calm], 0.0), None, "no whole interval followed the fault");
        assert_eq!(recovered(&[calm, (100, 0, 0.0), (100, 400, 9.0)], 0.0), Some(3.8));
    }
}

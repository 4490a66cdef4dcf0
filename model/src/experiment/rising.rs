//! Tells a load that a broker carries from one that it only queues.
//!
//! A short trial of a load just past the limit can meet every threshold, since the queue has had
//! no time to grow. It shows as latency that rises through the whole phase, where a hiccup or a
//! slow start raises only a part.

use crate::analysis::finding::{Finding, FindingCode};
use crate::analysis::result::{PhaseResult, RunResult};
use crate::base::units::{format_rate, parse_duration, parse_percent, seconds};
use crate::metrics::timeline::Point;
use crate::spec::PublishPhase;

/// Each third must lie above the one before by this share, and by `LEAST_STEP_MS`.
const LEAST_GROWTH: f64 = 0.1;
const LEAST_STEP_MS: f64 = 10.0;
/// Fewer may just be under way when the interval ends.
const LEAST_STEP_MESSAGES: f64 = 10.0;

pub(super) fn rising_latency(result: &RunResult) -> Option<Finding> {
    let series = &result.time_series;
    let publishing =
        result.phases.iter().enumerate().filter(|(_, phase)| phase.action == "publish");
    let message = publishing.into_iter().find_map(|(position, phase)| {
        let spec = result.spec.phases.get(position).and_then(|phase| phase.publish.as_ref());
        let ends_after = |point: &Point, second: f64| point.second + series.interval_seconds > second;
        let points: Vec<&Point> = (series.points.iter())
            .filter(|point| ends_after(point, phase.start_second) && point.second < phase.end_second)
            .collect();
        let warm = phase.start_second + spec.map_or(0.0, |spec| warmup(spec, phase));
        let cold = points.iter().take_while(|point| !ends_after(point, warm)).count();
        let medians = points[cold..].iter().filter_map(|point| Some(point.end_to_end?.p50_ms));
        if let Some([first, last]) = climb(&medians.collect::<Vec<_>>(), LEAST_STEP_MS) {
            return Some(format!(
                "Latency kept rising: its median went from {first}ms in the first third of the publish phase to {last}ms in the last."
            ));
        }
        let rate = phase.summary.throughput.sent_per_second?;
        let least = LEAST_STEP_MESSAGES.max(rate * LEAST_STEP_MS / 1e3);
        let [first, last] = climb(unacknowledged(phase, &points)?.get(cold..)?, least)?.map(format_rate);
        Some(format!(
            "Latency kept rising: {first} messages awaited acknowledgement in the first third of the publish phase, and {last} in the last."
        ))
    })?;
    Some(Finding::new(FindingCode::LatencyRising, message))
}

fn warmup(spec: &PublishPhase, phase: &PhaseResult) -> f64 {
    let length = |text: &str| parse_duration(text).ok().map(seconds);
    let Some(text) = &spec.warmup else { return 0.0 };
    let whole = spec.duration.as_deref().and_then(length).unwrap_or(f64::MAX);
    let whole = whole.min(phase.end_second - phase.start_second);
    parse_percent(text).map(|share| share * whole).or_else(|| length(text)).unwrap_or(0.0)
}

/// The messages that awaited an answer at the end of each interval, while clients were sending.
/// It can be told only if every message got one in the end, which none at QoS 0 does.
fn unacknowledged(phase: &PhaseResult, points: &[&Point]) -> Option<Vec<f64>> {
    let messages = &phase.summary.messages;
    let last = points.iter().rposition(|point| point.traffic.sent > 0)?;
    let waiting = points[..last].iter().scan(0.0, |waiting, point| {
        *waiting += point.traffic.sent as f64 - point.traffic.acked as f64;
        Some(*waiting)
    });
    (messages.acked == messages.sent).then(|| waiting.collect())
}

/// The medians of the first and the last third, if each third lies clearly above the one before.
fn climb(values: &[f64], least_step: f64) -> Option<[f64; 2]> {
    let (third, all) = (values.len() / 3, values.len());
    let median = |part: &[f64]| {
        let mut sorted = part.to_vec();
        sorted.sort_by(f64::total_cmp);
        sorted.get(part.len() / 2).copied()
    };
    let first = median(&values[..third])?;
    let (middle, last) = (median(&values[third..all - third])?, median(&values[all - third..])?);
    let rises = |from: f64, to: f64| to - from >= least_step.max(from * LEAST_GROWTH);
    (rises(first, middle) && rises(middle, last)).then_some([first, last])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_rise_through_all_thirds_counts() {
        let climb = |values: &[f64]| climb(values, LEAST_STEP_MS);
        assert_eq!(climb(&[10.0, 30.0, 50.0, 70.0, 90.0, 110.0]), Some([30.0, 110.0]));
        for steady in [
            &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0][..],
            &[1.0, 1.0, 1.0, 1.0, 500.0, 900.0],
            &[1.0, 50.0, 200.0, 200.0, 200.0, 200.0],
            &[500.0, 515.0, 530.0],
            &[1.0, 900.0],
        ] {
            assert_eq!(climb(steady), None, "{steady:?}");
        }
    }
}

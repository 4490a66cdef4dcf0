//! Tells when a generator was itself the limit.
//!
//! It looks only at the worker's own loop: how busy it was and how late it woke. A broker that
//! holds messages back leaves the loop idle and punctual, so that is never taken for saturation.

use serde::{Deserialize, Serialize};

use crate::base::units::{MILLISECOND, Micros, SECOND, format_duration, seconds};
use crate::control::messages::WorkerReport;
use crate::metrics::summary::Latency;
use crate::metrics::timeline::{Interval, Usage};

const BUSY_SHARE: f64 = 0.9;
const THROTTLED_SHARE: f64 = 0.2;
const STALL: Micros = 250 * MILLISECOND;
/// Less than this, or than a tenth of the time under load, is a hiccup or a catching up.
const LEAST_SATURATED: Micros = 2_500 * MILLISECOND;

/// What a worker used over the run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct WorkerUsage {
    pub cpu_seconds: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub throttled_seconds: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peak_memory_bytes: Option<u64>,
    /// How late its event loops woke, sampled at even intervals.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub loop_lag: Option<Latency>,
    /// One for each point of the time series.
    pub points: Vec<UsagePoint>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct UsagePoint {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cpu_cores: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub throttled_share: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub memory_bytes: Option<u64>,
    pub busy_share: f64,
    pub loop_lag_ms: f64,
}

fn share(part: Micros, whole: Micros) -> Option<f64> {
    (whole > 0).then(|| (part as f64 / whole as f64 * 1e3).round() / 1e3)
}

impl Usage {
    fn throttled_share(&self) -> Option<f64> {
        share(self.throttled?, self.sampled)
    }

    /// A pod has the same limit as its container, and the container is not told of the time that
    /// the pod's took. So using up the limit counts too.
    fn is_throttled(&self, cpu_limit: Option<f64>) -> bool {
        let used = share(self.cpu, self.sampled).zip(cpu_limit).map(|(cores, limit)| cores / limit);
        self.throttled_share() >= Some(THROTTLED_SHARE) || used >= Some(BUSY_SHARE)
    }
}

impl WorkerReport {
    pub(crate) fn usage(&self, interval: Micros) -> WorkerUsage {
        let all = || self.timeline.iter().map(|interval| &interval.usage);
        let points = all().map(|usage| UsagePoint {
            cpu_cores: share(usage.cpu, usage.sampled),
            throttled_share: usage.throttled_share(),
            memory_bytes: usage.memory,
            busy_share: share(usage.busy.min(interval), interval).unwrap_or(0.0),
            loop_lag_ms: usage.lag as f64 / MILLISECOND as f64,
        });
        WorkerUsage {
            cpu_seconds: seconds(all().map(|usage| usage.cpu).sum()),
            throttled_seconds: all()
                .filter_map(|usage| usage.throttled)
                .reduce(|a, b| a + b)
                .map(seconds),
            peak_memory_bytes: all().filter_map(|usage| usage.memory).max(),
            loop_lag: self.loop_lag.unpack().latency(),
            points: points.collect(),
        }
    }

    /// Why the worker could not keep up and what to raise, if it could not.
    pub(crate) fn saturation(&self, interval: Micros) -> Option<String> {
        let (mut loaded, mut throttled, mut starved) = (0, 0, 0);
        // How long it had been saturated without a break when the interval began.
        let mut streak = 0;
        for Interval { traffic, usage, .. } in &self.timeline {
            let is_loaded =
                traffic.sent + traffic.received + traffic.established + traffic.failed > 0;
            loaded += if is_loaded { interval } else { 0 };
            // A stall is noted when it ends, and may have begun in intervals that have counted.
            let uncounted = usage.lag.saturating_sub(streak).max(usage.lag.min(usage.busy));
            let stall = if usage.lag >= STALL { uncounted } else { 0 };
            if is_loaded && usage.is_throttled(self.cpu_limit) {
                throttled += interval;
                streak += interval;
            } else if share(usage.busy, interval) >= Some(BUSY_SHARE) {
                starved += interval.max(stall);
                streak += interval;
            } else {
                starved += stall;
                streak = 0;
            }
        }
        let total: Micros = throttled + starved;
        let time = format_duration(total / (SECOND / 10) * (SECOND / 10));
        (total >= LEAST_SATURATED.max(loaded / 10)).then(|| {
            if throttled >= starved {
                format!("was throttled by its CPU limit for {time}; raise generators.resources.limits.cpu, or add workers")
            } else {
                format!("had no CPU to spare for {time}; raise generators.replicas or its CPU, or lower the load")
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::metrics::timeline::Traffic;

    /// A run of `seconds` under load, whose first few have `usage`.
    fn saturation(seconds: usize, few: usize, usage: Usage) -> Option<String> {
        let mut usages = vec![Usage::default(); seconds];
        usages[..few].fill(Usage { sampled: SECOND, ..usage });
        saturation_of(&usages, None)
    }

    fn saturation_of(usages: &[Usage], cpu_limit: Option<f64>) -> Option<String> {
        let traffic = Traffic { sent: 1, ..Traffic::default() };
        let interval = |&usage| Interval { traffic, usage, ..Interval::default() };
        let timeline = usages.iter().map(interval).collect();
        WorkerReport { timeline, cpu_limit, ..WorkerReport::default() }.saturation(SECOND)
    }

    #[test]
    fn only_sustained_saturation_counts() {
        let busy = Usage { busy: 990_000, ..Usage::default() };
        assert!(saturation(10, 3, busy).unwrap().starts_with("had no CPU to spare for 3s"));
        assert_eq!(saturation(10, 2, busy), None);
        assert_eq!(saturation(100, 9, busy), None);
        assert_eq!(saturation(10, 10, Usage { busy: 800_000, lag: 100_000, ..busy }), None);
    }

    #[test]
    fn one_long_turn_counts_once() {
        let turn = |busy, lag| Usage { busy, lag, ..Usage::default() };
        let (half, whole) = (SECOND / 2, turn(SECOND, 0));
        let usages = [turn(half, 0), whole, whole, whole, turn(half, 4 * SECOND)];
        assert!(saturation_of(&usages, None).unwrap().starts_with("had no CPU to spare for 4s"));
        let apart = [whole, whole, turn(700_000, 600_000)];
        assert!(saturation_of(&apart, None).unwrap().starts_with("had no CPU to spare for 2.6s"));
    }

    #[test]
    fn a_worker_that_uses_up_its_limit_is_throttled_though_its_cgroup_hardly_says_so() {
        let usage = |cpu| Usage {
            sampled: SECOND,
            cpu,
            throttled: Some(105_000),
            busy: 850_000,
            ..Usage::default()
        };
        let at_the_limit = saturation_of(&[usage(97_000); 6], Some(0.1)).unwrap();
        assert!(at_the_limit.starts_with("was throttled by its CPU limit for 6s"));
        assert_eq!(saturation_of(&[usage(70_000); 6], Some(0.1)), None);
        assert_eq!(saturation_of(&[usage(97_000); 6], None), None);
    }

    #[test]
    fn throttling_and_stalls_name_their_own_remedies() {
        let throttled = Usage { throttled: Some(600_000), ..Usage::default() };
        assert!(
            saturation(10, 5, throttled).unwrap().contains("raise generators.resources.limits.cpu")
        );
        assert!(
            saturation(10, 1, Usage { lag: 4 * SECOND, ..Usage::default() })
                .unwrap()
                .contains("for 4s")
        );
    }
}

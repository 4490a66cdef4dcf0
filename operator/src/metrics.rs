//! The operator's own figures, for Prometheus. No label holds a user's name, so their number is
//! fixed.

use std::fmt;
use std::sync::LazyLock;
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;
use throng_model::Verdict;

use crate::error::Error;

pub(crate) const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

const BUCKETS: [f64; 12] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 15.0, 60.0];
const VERDICTS: [Verdict; 5] =
    [Verdict::Passed, Verdict::Failed, Verdict::Inconclusive, Verdict::Error, Verdict::Aborted];

type Label = (&'static str, &'static str);

struct Metrics {
    leader: Gauge,
    reconciles: Family<[Label; 2], Counter>,
    reconcile_seconds: Family<[Label; 1], Histogram>,
    status_writes: Family<[Label; 1], Counter>,
    runs_active: Gauge,
    runs_finished: Family<[(&'static str, String); 1], Counter>,
}

static METRICS: LazyLock<Metrics> = LazyLock::new(|| {
    let metrics = Metrics {
        leader: Gauge::default(),
        reconciles: Family::default(),
        reconcile_seconds: Family::new_with_constructor(|| Histogram::new(BUCKETS)),
        status_writes: Family::default(),
        runs_active: Gauge::default(),
        runs_finished: Family::default(),
    };
    // Prometheus misses the first step of a counter that it has not seen at 0.
    for verdict in VERDICTS {
        metrics.runs_finished.get_or_create(&[("verdict", verdict.to_string())]).inc_by(0);
    }
    metrics
});

pub(crate) fn render() -> Result<String, fmt::Error> {
    let (mut all, ours) = (Registry::with_prefix("throng_operator"), &*METRICS);
    all.register("leader", "1 while this replica runs the controllers", ours.leader.clone());
    all.register("reconciles", "Turns that objects have had", ours.reconciles.clone());
    all.register("reconcile_seconds", "How long a turn took", ours.reconcile_seconds.clone());
    all.register("status_writes", "Writes to an object's status", ours.status_writes.clone());
    all.register("runs_active", "Runs that this replica is driving", ours.runs_active.clone());
    all.register("runs_finished", "Verdicts that this replica stored", ours.runs_finished.clone());
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &all)?;
    Ok(text)
}

/// Starts a kind's counters at 0.
pub(crate) fn expect_kind(kind: &'static str) {
    for outcome in ["ok", "conflict", "error"] {
        METRICS.reconciles.get_or_create(&[("kind", kind), ("outcome", outcome)]).inc_by(0);
    }
    METRICS.status_writes.get_or_create(&[("kind", kind)]).inc_by(0);
}

pub(crate) fn reconciled(kind: &'static str, error: Option<&Error>, took: Duration) {
    let outcome =
        error.map_or("ok", |error| if error.is_conflict() { "conflict" } else { "error" });
    METRICS.reconciles.get_or_create(&[("kind", kind), ("outcome", outcome)]).inc();
    METRICS.reconcile_seconds.get_or_create(&[("kind", kind)]).observe(took.as_secs_f64());
}

pub(crate) fn status_written(kind: &'static str) {
    METRICS.status_writes.get_or_create(&[("kind", kind)]).inc();
}

pub(crate) fn run_finished(verdict: Verdict) {
    METRICS.runs_finished.get_or_create(&[("verdict", verdict.to_string())]).inc();
}

/// Adds one to a gauge for as long as it lives, so that a cancelled task leaves the gauge right.
pub(crate) struct Counted(&'static Gauge);

impl Counted {
    pub(crate) fn leader() -> Self {
        Self::in_gauge(&METRICS.leader)
    }

    pub(crate) fn run() -> Self {
        Self::in_gauge(&METRICS.runs_active)
    }

    fn in_gauge(gauge: &'static Gauge) -> Self {
        gauge.inc();
        Self(gauge)
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.dec();
    }
}

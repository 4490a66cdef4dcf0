//! Names and shapes from earlier releases, which programs written against those still use.
//!
//! The structs here could be built field by field, so they cannot gain fields. Each converts to
//! the one that has taken its place. Nothing else in Throng uses this file.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use crate::analysis::aggregator::Aggregator;
use crate::analysis::loss_series::LossSeries;
#[doc(hidden)]
pub use crate::analysis::loss_series::LossSeries as LossRecord;
use crate::analysis::result::RunResult;
#[doc(hidden)]
pub use crate::base::rng::{KeyedRng as Dice, RngStream as Purpose};
use crate::base::stamp::MessageId;
use crate::base::units::Micros;
use crate::control::broker_readings::BrokerReadings;
use crate::control::clock::Correction;
use crate::control::fault_counts::FaultCounts;
#[doc(hidden)]
pub use crate::control::fault_counts::{FaultImpact as Toll, FaultKey as Account};
use crate::control::injection::Injection;
#[doc(hidden)]
pub use crate::control::injection::Injection as Strike;
use crate::control::messages::{Failure, LogSize, StepProgress, StreamEnd, Window, WorkerReport};
use crate::control::resolution::Resolution;
#[doc(hidden)]
pub use crate::control::resolution::Resolution as Detail;
use crate::control::state::RunState;
use crate::control::worker_status::{Contact, WorkerStatus};
use crate::metrics::histogram::{Histogram, PackedHistogram};
use crate::metrics::macros::counts;
use crate::metrics::sketch::Sketch;
use crate::metrics::stats::{Counts, Stats, StepGroupStats};
use crate::metrics::summary::{Latencies, Summary};
use crate::metrics::timeline::Interval;
#[doc(hidden)]
pub use crate::run::RunTimeouts as Pacing;
use crate::run::{RunTimeouts, next_state};
use crate::scenario::deliveries::{SubscriptionMatch, SubscriptionMatcher};
#[doc(hidden)]
pub use crate::scenario::deliveries::{SubscriptionMatch as Reach, SubscriptionMatcher as Hearing};
use crate::scenario::{Group, Scenario};
#[doc(hidden)]
pub use crate::workload::publication::ArrivalModel as Pace;
use crate::workload::publication::Publication;
use crate::workload::schedule::Schedule;

macro_rules! released_counters {
    ($($field:ident,)*) => {
        counts! {
            #[doc(hidden)]
            Counters { $($field,)* }
        }

        impl Counters {
            #[allow(clippy::needless_update, reason = "`Counts` may gain fields")]
            fn current(&self) -> Counts {
                Counts { $($field: self.$field,)* ..Counts::default() }
            }
        }
    };
}

released_counters! {
    established, failed, dropped, closed, churned,
    reconnected, stranded, came_due, skipped, held_back,
    sent, sent_reliable, sent_in_window, acked, rejected,
    rejected_unreliable, blocked, addressed, addressed_reliable, excused,
    excused_reliable, away, away_reliable, found, found_reliable,
    unaudited, passed_over, passed_over_reliable, received, received_unstamped,
    received_reliable, received_in_window, duplicated, maybe_late, out_of_order,
    retained, wills, foreign, early, link_readings,
    retransmitted, dropped_segments, dropped_datagrams,
}

impl Counters {
    pub fn expected(&self) -> u64 {
        self.current().expected()
    }

    pub fn missed(&self) -> u64 {
        self.current().missed()
    }

    pub fn open_connections(&self) -> u64 {
        self.current().open_connections()
    }
}

#[doc(hidden)]
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Tally {
    pub counters: Counters,
    pub latency: Latencies<Histogram>,
}

#[doc(hidden)]
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Cell {
    pub step: usize,
    pub group: usize,
    pub counters: Counters,
    pub latency: Latencies<PackedHistogram>,
}

impl<T> Latencies<T> {
    fn combine<U>(&mut self, other: &Latencies<U>, combine: impl Fn(&mut T, &U)) {
        combine(&mut self.connect, &other.connect);
        combine(&mut self.ack, &other.ack);
        combine(&mut self.end_to_end, &other.end_to_end);
        combine(&mut self.round_trip, &other.round_trip);
        combine(&mut self.send_lag, &other.send_lag);
    }
}

impl Tally {
    pub fn merge(&mut self, other: &Self) {
        self.counters += &other.counters;
        self.latency.combine(&other.latency, Histogram::merge);
    }

    pub fn merge_cell(&mut self, cell: &Cell) {
        self.counters += &cell.counters;
        self.latency.combine(&cell.latency, Histogram::merge_packed);
    }

    pub fn to_cell(&self, step: usize, group: usize) -> Cell {
        let latency = self.latency.map(Histogram::pack_uncompressed);
        Cell { step, group, counters: self.counters, latency }
    }
}

impl Cell {
    fn current(&self) -> StepGroupStats {
        let mut current = StepGroupStats::new(self.step, self.group, self.counters.current());
        current.latency = self.latency.clone().into();
        current
    }
}

#[doc(hidden)]
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Report {
    pub time: Micros,
    pub correction: Correction,
    pub step: Option<StepProgress>,
    pub halted: bool,
    pub closed: bool,
    pub abandoned: bool,
    pub cells: Vec<Cell>,
    pub windows: Vec<Window>,
    pub gaps: u64,
    pub last_send: Micros,
    pub last_delivery: Micros,
    pub joined_late: Micros,
    pub failures: Vec<Failure>,
    pub endpoints: BTreeMap<String, u64>,
    pub timeline: Vec<Interval>,
    pub interval: Option<Micros>,
    pub timeline_settled: usize,
    pub loop_lag: PackedHistogram,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cpu_limit: Option<f64>,
    pub needs_audit: bool,
    pub audit_incomplete: bool,
    pub stream_ends: Option<Vec<StreamEnd>>,
    pub sketches: Vec<(usize, usize, Sketch)>,
    pub log: LogSize,
    pub broker: Option<BrokerReadings>,
}

impl Report {
    #[allow(clippy::needless_update, reason = "`WorkerReport` may gain fields")]
    fn current(self) -> WorkerReport {
        WorkerReport {
            time: self.time,
            correction: self.correction,
            step: self.step,
            halted: self.halted,
            closed: self.closed,
            abandoned: self.abandoned,
            cells: self.cells.iter().map(Cell::current).collect(),
            windows: self.windows,
            gaps: self.gaps,
            last_send: self.last_send,
            last_delivery: self.last_delivery,
            joined_late: self.joined_late,
            failures: self.failures,
            endpoints: self.endpoints,
            timeline: self.timeline,
            interval: self.interval,
            timeline_settled: self.timeline_settled,
            loop_lag: self.loop_lag,
            cpu_limit: self.cpu_limit,
            needs_audit: self.needs_audit,
            audit_incomplete: self.audit_incomplete,
            stream_ends: self.stream_ends,
            sketches: self.sketches,
            log: self.log,
            broker: self.broker,
            ..WorkerReport::default()
        }
    }
}

#[doc(hidden)]
#[derive(Debug, Clone, PartialEq)]
pub struct WorkerView {
    pub contact: Contact,
    pub report: Option<Report>,
}

fn current(workers: &[WorkerView]) -> Vec<WorkerStatus> {
    let convert =
        |view: WorkerView| WorkerStatus::new(view.contact, view.report.map(Report::current));
    workers.iter().cloned().map(convert).collect()
}

impl RunState {
    #[doc(hidden)]
    #[must_use]
    pub fn advance(
        &self,
        scenario: &Scenario,
        workers: &[WorkerView],
        pacing: RunTimeouts,
        now: Micros,
    ) -> Self {
        next_state(&Aggregator::new(scenario, self, &current(workers)), pacing, now)
    }

    #[doc(hidden)]
    pub fn summary(&self, scenario: &Scenario, workers: &[WorkerView]) -> Summary {
        Aggregator::new(scenario, self, &current(workers)).run_summary()
    }

    #[doc(hidden)]
    pub fn open_connections(&self, scenario: &Scenario, workers: &[WorkerView]) -> u64 {
        Aggregator::new(scenario, self, &current(workers)).open_connections()
    }

    #[doc(hidden)]
    pub fn result(
        &self,
        name: &str,
        scenario: &Scenario,
        workers: &[WorkerView],
    ) -> Option<RunResult> {
        Aggregator::new(scenario, self, &current(workers)).result_without_faults(name)
    }

    #[doc(hidden)]
    pub fn result_with_faults(
        &self,
        name: &str,
        scenario: &Scenario,
        workers: &[WorkerView],
        counts: &[&FaultCounts],
    ) -> Option<RunResult> {
        Aggregator::new(scenario, self, &current(workers)).result(name, counts)
    }

    #[doc(hidden)]
    pub fn strike(&self, fault: usize) -> Option<&Injection> {
        self.injection(fault)
    }

    #[doc(hidden)]
    pub fn note_strike(&mut self, strike: Injection) {
        self.note_injection(strike);
    }

    #[doc(hidden)]
    pub fn coming_strikes(&self, scenario: &Scenario, now: Micros) -> Vec<(usize, Micros)> {
        self.coming_injections(scenario, now)
    }

    #[doc(hidden)]
    pub fn doubt_broker(&mut self, why: &str) {
        self.distrust_broker_usage(why);
    }
}

impl LossSeries {
    #[doc(hidden)]
    pub fn note(
        &mut self,
        state: &RunState,
        scenario: &Scenario,
        workers: &[WorkerView],
        now: Micros,
    ) {
        self.record(&Aggregator::new(scenario, state, &current(workers)), now);
    }
}

impl Resolution {
    #[doc(hidden)]
    pub fn tally(&self) -> Tally {
        let Stats { latency, .. } = self.stats();
        Tally { counters: Counters::default(), latency: latency.into() }
    }
}

impl Publication {
    #[doc(hidden)]
    pub fn due(&self, schedule: &Schedule, turn: MessageId, previous: Micros) -> Micros {
        schedule.due(&self.fleet, turn, previous)
    }

    #[doc(hidden)]
    pub fn roams(&self) -> bool {
        self.has_topic_range()
    }

    #[doc(hidden)]
    pub fn hearing(&self, receivers: &Group, receiver: u64) -> SubscriptionMatcher {
        self.matcher(receivers, receiver)
    }
}

impl SubscriptionMatcher {
    #[doc(hidden)]
    pub fn reach(&self, topic_index: u64) -> Option<SubscriptionMatch> {
        self.matches(topic_index)
    }
}

impl Sketch {
    #[doc(hidden)]
    pub fn settled(&mut self, id: MessageId) {
        self.remove(id);
    }
}

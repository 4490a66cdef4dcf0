//! What a load test is, how it is planned and coordinated, and what its numbers mean.
//!
//! A [`spec::LoadTestSpec`] is checked into a [`Scenario`], which a [`Plan`] sizes. Workers take
//! [`Command`]s and answer with [`WorkerReport`]s. An [`Aggregator`] merges those: during the run
//! for [`next_state`], and after it into a [`RunResult`]. An [`experiment`] is a series of runs.
//!
//! Nothing here does I/O or reads a clock: time is always an argument. A layer imports only from
//! those above it.
//!
//! | Layer | Job |
//! |---|---|
//! | `base` | Units, errors in user input, protocols, message ids, random draws |
//! | `address` | Templates, topics, filters and URLs |
//! | `spec` | What users write |
//! | `workload` | When, where and what one stream sends |
//! | `metrics` | Counts and latencies that merge, figures, thresholds |
//! | `scenario` | The checked spec, and who receives what |
//! | `plan` | The offered load, and the workers that it takes |
//! | `control` | Messages between coordinator and worker, and the run's stored state |
//! | `analysis` | From reports to a result and a verdict |
//! | `run` | The state machine that takes workers through the phases |
//! | `experiment` | Sweeps, capacity searches and comparisons |
//! | `compat` | Names from earlier releases |

mod address;
mod analysis;
mod base;
mod compat;
mod control;
pub mod experiment;
mod metrics;
mod plan;
mod run;
mod scenario;
pub mod spec;
mod workload;

#[cfg(test)]
mod testing;

pub use address::endpoint::Endpoint;
pub use address::template::Template;
pub use address::topic::{Filter, Topic};
pub use analysis::broker_usage::{BrokerPoint, BrokerResult};
pub use analysis::finding::{Finding, FindingCode, FindingScope, LossBounds};
pub use analysis::loss_series::LossSeries;
pub use analysis::result::{
    Clocks, FaultResult, GroupResult, PhaseResult, RunResult, WorkerClock, WorkerResult,
};
pub use analysis::saturation::{UsagePoint, WorkerUsage};
pub use base::decode::decode;
pub use base::problem::{Problem, Problems};
pub use base::protocol::Protocol;
pub use base::rng::{KeyedRng, RngStream};
pub use base::stamp::{MessageId, Stamp};
pub use base::units;
pub use base::units::Micros;
pub use compat::*;
pub use control::broker_readings::{BrokerReading, BrokerReadings};
pub use control::clock::{ClockEstimate, Correction, RoundTrip};
pub use control::failure_notes::{FailureNote, FailureNotes};
pub use control::fault_counts::{FaultCounts, FaultImpact, FaultKey, MessageCounts};
pub use control::injection::Injection;
pub use control::messages::{
    Audit, Command, Failure, FailureKind, LogSize, Order, StepProgress, StreamEnd, Window,
    WorkerReport,
};
pub use control::resolution::Resolution;
pub use control::state::{Interruption, Phase, RunState};
pub use control::worker_status::Contact;
pub use metrics::histogram::{Histogram, PackedHistogram};
pub use metrics::sketch::Sketch;
pub use metrics::stats::{Counts, Stats, StepGroupStats};
pub use metrics::summary::{
    BrokerFigures, ByLatencyKind, Connections, Latencies, Latency, LatencyKind, Messages,
    NetworkFigures, Summary, Throughput,
};
pub use metrics::threshold::Check;
pub use metrics::timeline::{Interval, Point, TimeSeries, Traffic, Usage};
pub use metrics::verdict::Verdict;
pub use plan::azure_units::{HubOption, HubSize, HubWorkload};
pub use plan::{GroupPlan, Plan, Resources, Sizing};
pub use run::RunTimeouts;
pub use scenario::deliveries::{FanOut, SubscriptionMatch, SubscriptionMatcher};
pub use scenario::faults::{BrokerFault, Fault, FaultKind};
pub use scenario::logins::{Login, Logins};
pub use scenario::{
    Action, AmqpOptions, Churn, CoapOptions, Conditions, Group, MqttOptions, MqttVersion, Network,
    Options, Quality, Reconnect, Scenario, Step, Subscription, Target, Will, XmppOptions,
};
pub use spec::inputs::{Inputs, to_text};
pub use workload::payload::Payload;
pub use workload::publication::{ArrivalModel, Publication, Reaction};
pub use workload::qos::Qos;
pub use workload::schedule::Schedule;
pub use workload::shard::Shard;

// For Throng's other crates, and no promise to users.
#[doc(hidden)]
pub use {
    analysis::aggregator::Aggregator,
    base::protocol::capabilities::{Capabilities, Connectivity, LastValue, Transport},
    control::leftovers::Leftovers,
    control::messages::Unacknowledged,
    control::worker_status::WorkerStatus,
    metrics::summary,
    run::{PROMISE_WAIT, next_state},
    workload::schedule::PhaseSchedule,
};

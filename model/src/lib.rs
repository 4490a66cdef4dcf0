//! What a load test is, how it is planned and coordinated, and what its numbers mean.
//!
//! Nothing here does I/O or reads a clock: time is always an argument.

mod azure;
mod client_ids;
mod decode;
mod deliveries;
mod endpoint;
mod histogram;
mod inputs;
mod ledger;
mod logins;
mod plan;
mod problem;
mod report;
mod result;
mod run;
mod scenario;
mod shard;
pub mod spec;
mod stamp;
mod summary;
mod tally;
mod template;
mod threshold;
mod timeline;
mod topic;
pub mod units;
mod verdict;

#[cfg(test)]
mod testing;

pub use azure::{HubOption, HubSize, HubWorkload};
pub use decode::decode;
pub use deliveries::FanOut;
pub use endpoint::Endpoint;
pub use histogram::{Histogram, PackedHistogram};
pub use inputs::{Inputs, to_text};
pub use logins::{Login, Logins};
pub use plan::{Plan, Sizing};
pub use problem::{Problem, Problems};
pub use report::{Command, Failure, FailureKind, Order, Report, StepProgress};
pub use result::RunResult;
pub use run::{Contact, Interruption, Pacing, Phase, RunState, WorkerView};
pub use scenario::{
    Action, Group, MqttOptions, MqttVersion, Publication, Qos, Scenario, Step, Subscription, Target,
};
pub use shard::Shard;
pub use stamp::Stamp;
pub use summary::{Latency, Summary};
pub use tally::{Cell, Counters, Latencies, Tally};
pub use template::Template;
pub use timeline::{Interval, Traffic};
pub use topic::{Filter, Topic};
pub use units::Micros;
pub use verdict::Verdict;

//! What a load test is, how it is planned and coordinated, and what its numbers mean.
//!
//! Nothing here does I/O or reads a clock: time is always an argument.

mod azure;
mod broker_usage;
mod caveats;
mod client_ids;
mod clock;
mod cost;
mod decode;
mod deliveries;
mod detail;
mod dice;
mod endpoint;
pub mod experiment;
mod faults;
mod findings;
mod histogram;
mod inputs;
mod ledger;
mod load;
mod logins;
mod loss;
mod loss_record;
mod plan;
mod problem;
mod protocol;
mod quoted;
mod report;
mod result;
mod run;
mod saturation;
mod scenario;
mod shard;
mod sketch;
pub mod spec;
mod stamp;
mod summary;
mod tally;
mod template;
mod threshold;
mod timeline;
mod topic;
mod trace;
mod traffic;
pub mod units;
mod verdict;
mod warnings;

#[cfg(test)]
mod testing;

pub use azure::{HubOption, HubSize, HubWorkload};
pub use broker_usage::{BrokerReading, BrokerReadings};
pub use clock::{ClockEstimate, Correction, RoundTrip};
pub use decode::decode;
pub use deliveries::{FanOut, Hearing, Reach};
pub use detail::Detail;
pub use dice::{Dice, Purpose};
pub use endpoint::Endpoint;
pub use faults::{
    Account, BrokerFault, Fault, FaultCounts, FaultKind, MessageCounts, Strike, Toll,
};
pub use histogram::{Histogram, PackedHistogram};
pub use inputs::{Inputs, to_text};
pub use logins::{Login, Logins};
pub use loss_record::LossRecord;
pub use plan::{Plan, Sizing};
pub use problem::{Problem, Problems};
pub use protocol::Protocol;
pub use report::{
    Audit, Command, Failure, FailureKind, LogSize, Order, Report, StepProgress, StreamEnd, Window,
};
pub use result::{FaultResult, RunResult};
pub use run::{Contact, Interruption, Pacing, Phase, RunState, WorkerView};
pub use saturation::Usage;
pub use scenario::{
    Action, AmqpOptions, CoapOptions, Group, MqttOptions, MqttVersion, Options, Qos, Scenario,
    Step, Subscription, Target, XmppOptions,
};
pub use scenario::{Conditions, Network, Quality};
pub use shard::Shard;
pub use sketch::Sketch;
pub use stamp::{MessageId, Stamp};
pub use summary::{Latency, Summary};
pub use tally::{Cell, Counters, Latencies, Tally};
pub use template::Template;
pub use timeline::{Interval, Traffic};
pub use topic::{Filter, Topic};
pub use traffic::{Pace, Payload, Publication, Schedule};
pub use units::Micros;
pub use verdict::Verdict;

//! The figures of a run, or of one group, phase or worker. What was not measured is absent.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::stats::Latencies;

/// The merged figures of all generators.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Summary {
    /// Counts of connections.
    pub connections: Connections,
    /// Counts of messages, warm-up included.
    pub messages: Messages,
    /// Messages a second, between the end of the warm-up and the end of the duration.
    pub throughput: Throughput,
    /// Latencies, warm-up left out.
    pub latency: Latencies<Option<Latency>>,
    /// What the broker used, where that can be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub broker: Option<BrokerFigures>,
    /// What lossy links did to packets.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub network: Option<NetworkFigures>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct NetworkFigures {
    /// TCP segments that the clients sent again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retransmissions: Option<u64>,
    /// TCP segments from the broker that were dropped, by chance or as repeats.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dropped_segments: Option<u64>,
    /// Datagrams that were dropped, in both directions.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dropped_datagrams: Option<u64>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Connections {
    /// What the phases ask for.
    pub planned: u64,
    /// Connected and subscribed.
    pub established: u64,
    /// Could not connect or subscribe.
    pub failed: u64,
    /// Established, and then ended by the broker or the network.
    pub dropped: u64,
    /// Made again, after a drop or through churn.
    pub reconnected: u64,
    /// The most that were open at once.
    pub peak: u64,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct Messages {
    /// What the phases ask for.
    pub planned: u64,
    /// Written to a connection.
    pub sent: u64,
    /// Not sent, because the client was not connected when they were due.
    pub skipped: u64,
    /// Sent late, because the broker's window or its socket was full.
    pub held_back: u64,
    /// Acknowledged by the broker. QoS 0 has no acknowledgements.
    pub acked: u64,
    /// Refused by the broker with a reason code.
    pub rejected: u64,
    /// Deliveries that the sent messages call for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expected: Option<u64>,
    /// Distinct deliveries.
    pub received: u64,
    /// Expected and not received. While messages are under way, only those known to be missing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lost: Option<u64>,
    /// Deliveries that a subscriber was away for. They are not among the expected.
    pub missed: u64,
    /// Updates that a CoAP server passed over for a later one. They are not among the expected.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub skipped_updates: Option<u64>,
    /// Deliveries of a message that the subscriber already had.
    pub duplicated: u64,
    /// Received after a later message of the same stream.
    pub out_of_order: u64,
    /// Stored copies of this run's retained messages, which a new subscription gets.
    pub retained: u64,
    /// Deliveries of this run's wills.
    pub wills: u64,
    /// Deliveries that this run did not send to that subscriber.
    pub foreign: u64,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct Throughput {
    /// Messages sent a second.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sent_per_second: Option<f64>,
    /// Distinct deliveries a second.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub received_per_second: Option<f64>,
}

/// A distribution of latencies, to three significant digits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Latency {
    /// The number of samples.
    pub count: u64,
    /// The lowest, in milliseconds.
    pub min_ms: f64,
    /// The mean, in milliseconds.
    pub mean_ms: f64,
    /// The standard deviation, in milliseconds.
    pub std_dev_ms: f64,
    /// The median, in milliseconds.
    pub p50_ms: f64,
    /// The 90th percentile, in milliseconds.
    pub p90_ms: f64,
    /// The 95th percentile, in milliseconds.
    pub p95_ms: f64,
    /// The 99th percentile, in milliseconds.
    pub p99_ms: f64,
    /// The 99.9th percentile, in milliseconds.
    pub p999_ms: f64,
    /// The highest, in milliseconds.
    pub max_ms: f64,
}

/// What the broker used, over all its nodes.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct BrokerFigures {
    /// Cores in use, on average.
    pub cpu_cores: f64,
    /// The most resident memory.
    pub peak_memory_bytes: u64,
    /// How much memory grew while clients connected, for each of them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory_per_connection_bytes: Option<u64>,
    /// Messages in a second, for each core that was in use meanwhile.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub messages_per_used_core: Option<f64>,
    /// Messages in a second, for each core that the broker was given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub messages_per_provisioned_core: Option<f64>,
}

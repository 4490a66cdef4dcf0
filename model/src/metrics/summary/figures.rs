//! The table of figures. A row makes a field of the summary and a variant of [`Figure`], and so a
//! threshold and a column in CSV. Its keys say where else the figure goes.
//!
//! ```text
//! /// The description in the CRD.
//! field: Type = counts.counter => Variant { name: "nameInResults", unit: …, category: …, … }
//! ```
//!
//! `= counts.counter` adds that counter to [`Counts`] and makes the figure its sum. A figure without
//! one is worked out in `Aggregator::summary`. A new figure is an `Option`, so that it is absent
//! from an older result, and not 0. The other keys are optional, and come in this order:
//!
//! | Key | Gives the figure |
//! |---|---|
//! | `report` | A label in the report's tables |
//! | `terminal` | The words after its value in the terminal's summary |
//! | `hides_zero` | No place in those two while it is 0 |
//! | `share_of` | The whole that a threshold's percentage is taken of |
//! | `needs_deliveries` | No value in thresholds and comparisons unless a delivery was due |
//! | `needs_stamps` | No value there if a delivery had no stamp, and none at all unless it is above 0 |
//! | `better` | A place in experiments and comparisons |
//! | `main` | The tolerance that names no figure |
//! | `metric` | A Prometheus counter with this help, named `throng_SECTION_FIELD` |

use std::ops::AddAssign;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::expand::{Field, figures};
use super::latency::Latency;
use super::latency_kinds::Latencies;
use super::value::{Better, Category, Unit, Value};
use crate::metrics::macros::counts;

/// The merged figures of all generators.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Summary {
    /// Counts of connections.
    pub connections: Connections,
    /// Counts of messages, warm-up included.
    #[serde(serialize_with = "super::without_unseen")]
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

figures! {
    /// The counts of one group in one step. A message belongs to the step that sent it.
    #[non_exhaustive]
    Counts {
        // Those that are no figure themselves. The rows below add the rest.
        /// Ended by a phase, or by the end of the run.
        closed,
        /// Ended by the client, to come back.
        churned,
        /// Had lost their connection, and not got it back when they were to leave.
        stranded,
        /// Attempts to come back that failed.
        failed_reconnects,
        /// Messages whose number no plan can know: those of random gaps, windows and reactions.
        came_due,
        /// Sent at QoS 1 or 2.
        sent_reliable,
        /// Sent after the warm-up and before the end of the duration.
        sent_in_window,
        /// Sent at QoS 0, and read by the broker.
        confirmed,
        unconfirmed_in_window,
        /// Sent at QoS 0 on a connection that ended before the broker could confirm them.
        confirmation_cut_short,
        /// Sent at QoS 0 in a protocol that cannot ask whether they were read.
        confirmation_impossible,
        /// Streams that the broker still made wait when their time ran out.
        held_to_the_end,
        /// Rejected at QoS 0, which some protocols answer too.
        rejected_unreliable,
        /// Times that the broker told a connection to stop publishing.
        blocked,
        /// Deliveries to this group that sent messages call for. The publishers' workers count them.
        addressed,
        addressed_reliable,
        /// Those of them that the broker does not owe after all, having refused the message.
        excused,
        excused_reliable,
        /// Those of them that came all the same.
        refused_received,
        refused_received_reliable,
        /// Deliveries at QoS 1 or 2, outside shares, of messages that the broker never answered.
        addressed_unanswered,
        /// Those of them that came, or that a subscriber was away for.
        settled_unanswered,
        /// Those of them of which that cannot be told.
        untraced,
        /// Those that a subscriber was away for.
        away,
        away_reliable,
        /// Those of them that it got all the same.
        found,
        found_reliable,
        /// Absences for which what was missed cannot be worked out.
        unaudited,
        /// Those of them that came before the worker had heard of the step.
        away_unannounced,
        /// Updates that a server had, and passed over for a later one.
        passed_over,
        passed_over_reliable,
        received_reliable,
        received_in_window,
        /// Sums of the ids' hashes. While they differ, a share has not had each message once.
        shared_due,
        shared_settled,
        /// Deliveries that a later one of their stream overtook, and those of them that came.
        overtaken,
        overtaken_received,
        /// Those that were overtaken a drain ago, less all that have come.
        overtaken_overdue,
        /// `addressed` as it was a drain ago.
        addressed_overdue,
        /// Within the last drain.
        received_lately,
        /// Messages at QoS 1 or 2 that were due after the warm-up, and sent.
        measured_reliable,
        /// The deliveries that such messages call for, at any QoS, if they have a stamp.
        measured_deliveries,
        measured_reactions,
        /// Due after the warm-up, and not sent because of an outage or a backlog.
        unsent,
        unsent_reliable,
        /// The deliveries that they would have called for.
        unsent_deliveries,
        unsent_reactions,
        /// Stored messages that a new subscription of this group is due from now on, at the least.
        retained_due,
        /// Those that came, each once for a subscriber and a topic.
        retained_first,
        /// Deliveries of wills that the group is sure to be due.
        wills_due,
        /// Foreign deliveries on a topic of the run's, which may be its messages with the stamp destroyed.
        unrecognised,
        /// Duplicates, outside shares, that QoS 2 rules out.
        duplicated_exactly_once,
        /// Duplicates that may be very late first copies.
        maybe_late,
        /// Received before they were due, which only clocks that disagree can explain.
        early,
        /// How often the system was asked what a lossy link did to a TCP connection, and told.
        link_readings,
        retransmitted,
        dropped_segments,
        dropped_datagrams,
    }

    connections: Connections {
        /// What the phases ask for.
        planned: u64 => ConnectionsPlanned {
            name: "planned", unit: Count, category: Connections,
            terminal: "planned",
        }
        /// Connected and subscribed.
        established: u64 = counts.established => ConnectionsEstablished {
            name: "established", unit: Count, category: Connections,
            terminal: "established",
            share_of: ConnectionsPlanned,
            metric: "Clients that connected and subscribed.",
        }
        /// Could not connect or subscribe.
        failed: u64 = counts.failed => ConnectionsFailed {
            name: "failed", unit: Count, category: Connections,
            terminal: "failed",
            share_of: ConnectionsPlanned, better: Lower, main: true,
            metric: "Clients that could not connect or subscribe.",
        }
        /// Established, and then ended by the broker or the network.
        dropped: u64 = counts.dropped => ConnectionsDropped {
            name: "dropped", unit: Count, category: Connections,
            terminal: "dropped",
            share_of: ConnectionsEstablished, better: Lower,
            metric: "Connections ended by the broker or the network.",
        }
        /// Made again, after a drop or through churn.
        reconnected: u64 = counts.reconnected => ConnectionsReconnected {
            name: "reconnected", unit: Count, category: Connections,
            terminal: "reconnected", hides_zero: true,
            metric: "Connections that clients made again.",
        }
        /// The most that were open at the start or end of a phase or, for the whole run, of an
        /// interval of the time series.
        peak: u64 => ConnectionsPeak {
            name: "peak", unit: Count, category: Connections,
            terminal: "at the peak",
            share_of: ConnectionsPlanned,
        }
    }

    messages: Messages {
        /// What the phases ask for.
        planned: u64 => MessagesPlanned {
            name: "planned", unit: Count, category: Messages,
            report: "Messages planned", terminal: "planned",
        }
        /// Written to a connection.
        sent: u64 = counts.sent => MessagesSent {
            name: "sent", unit: Count, category: Messages,
            report: "Sent", terminal: "sent",
            share_of: MessagesPlanned,
            metric: "Messages sent.",
        }
        /// Not sent, because the client was not connected when they were due.
        skipped: u64 = counts.skipped => MessagesSkipped {
            name: "skipped", unit: Count, category: Messages,
            report: "Skipped while away", terminal: "skipped", hides_zero: true,
            share_of: MessagesPlanned,
            metric: "Messages that were due while their client was away.",
        }
        /// Sent late, because the broker's window or its socket was full.
        held_back: u64 = counts.held_back => MessagesHeldBack {
            name: "heldBack", unit: Count, category: Messages,
            report: "Held back by the broker", terminal: "held back", hides_zero: true,
            share_of: MessagesSent,
            metric: "Messages that the broker made wait.",
        }
        /// Acknowledged by the broker. QoS 0 has no acknowledgements.
        acked: u64 = counts.acked => MessagesAcked {
            name: "acked", unit: Count, category: Messages,
            report: "Acknowledged", terminal: "acked",
            share_of: MessagesSent,
            metric: "Messages that the broker acknowledged.",
        }
        /// Refused by the broker with a reason code.
        rejected: u64 = counts.rejected => MessagesRejected {
            name: "rejected", unit: Count, category: Messages,
            report: "Rejected", terminal: "rejected", hides_zero: true,
            share_of: MessagesSent, better: Lower, main: true,
            metric: "Messages that the broker refused.",
        }
        /// Sent at QoS 0, and not confirmed as read when the broker was asked. Absent if it never was.
        unconfirmed: Option<u64> = counts.unconfirmed => MessagesUnconfirmed {
            name: "unconfirmed", unit: Count, category: Messages,
            report: "Not confirmed as read", terminal: "unconfirmed", hides_zero: true,
            share_of: MessagesSent,
            metric: "Messages at QoS 0 that the broker never confirmed as read.",
        }
        /// Deliveries that the sent messages call for.
        expected: Option<u64> => MessagesExpected {
            name: "expected", unit: Count, category: Deliveries,
            report: "Deliveries expected", terminal: "expected",
        }
        /// Distinct deliveries.
        received: u64 = counts.received => MessagesReceived {
            name: "received", unit: Count, category: Deliveries,
            report: "Received", terminal: "received",
            share_of: MessagesExpected,
            metric: "Distinct deliveries.",
        }
        /// Expected and not received. During a phase, only those that are overdue by a drain.
        lost: Option<u64> => MessagesLost {
            name: "lost", unit: Count, category: Deliveries,
            report: "Lost", terminal: "lost",
            share_of: MessagesExpected, needs_deliveries: true, better: Lower, main: true,
        }
        /// Lost at QoS 1 or 2, though the broker had acknowledged the message. Known only at the end.
        lost_after_ack: Option<u64> => MessagesLostAfterAck {
            name: "lostAfterAck", unit: Count, category: Deliveries,
            report: "Lost after acknowledgement", terminal: "lost after ack", hides_zero: true,
            share_of: MessagesExpected, needs_deliveries: true, better: Lower,
        }
        /// Deliveries that a subscriber was away for. They are not among the expected.
        missed: u64 => MessagesMissed {
            name: "missed", unit: Count, category: Deliveries,
            report: "Missed while away", terminal: "missed while away", hides_zero: true,
        }
        /// Updates that a CoAP server passed over for a later one. They are not among the expected.
        skipped_updates: Option<u64> => MessagesSkippedUpdates {
            name: "skippedUpdates", unit: Count, category: Deliveries,
            report: "Skipped updates", terminal: "skipped updates",
        }
        /// Deliveries of a message that the subscriber already had.
        duplicated: u64 = counts.duplicated => MessagesDuplicated {
            name: "duplicated", unit: Count, category: Deliveries,
            report: "Duplicated", terminal: "duplicated",
            share_of: MessagesExpected, needs_deliveries: true, needs_stamps: true, better: Lower,
            metric: "Repeated deliveries.",
        }
        /// Received after a later message of the same stream.
        out_of_order: u64 = counts.out_of_order => MessagesOutOfOrder {
            name: "outOfOrder", unit: Count, category: Deliveries,
            report: "Out of order", terminal: "out of order",
            share_of: MessagesReceived, needs_deliveries: true, needs_stamps: true,
            metric: "Deliveries that came after a later one.",
        }
        /// Arrived with a payload that was cut or changed.
        damaged: Option<u64> = counts.damaged => MessagesDamaged {
            name: "damaged", unit: Count, category: Deliveries,
            report: "Damaged", terminal: "damaged", hides_zero: true,
            share_of: MessagesExpected, needs_deliveries: true, needs_stamps: true, better: Lower,
            metric: "Deliveries whose payload was cut or changed.",
        }
        /// Arrived on another topic, or at a subscriber that they were not for. Also among the foreign.
        misrouted: Option<u64> = counts.misrouted => MessagesMisrouted {
            name: "misrouted", unit: Count, category: Deliveries,
            report: "Misrouted", terminal: "misrouted", hides_zero: true,
            share_of: MessagesExpected, needs_stamps: true, better: Lower,
            metric: "Deliveries on another topic, or to a subscriber that they were not for.",
        }
        /// Arrived at a lower QoS than both the message and the subscription had.
        downgraded: Option<u64> = counts.downgraded => MessagesDowngraded {
            name: "downgraded", unit: Count, category: Deliveries,
            report: "At a lower QoS", terminal: "at a lower QoS", hides_zero: true,
            share_of: MessagesReceived, needs_deliveries: true, better: Lower,
            metric: "Deliveries at a lower QoS than was due.",
        }
        /// Received with no stamp, and so known only by topic and size.
        unstamped: Option<u64> = counts.received_unstamped => MessagesUnstamped {
            name: "unstamped", unit: Count, category: Deliveries,
            report: "Without a stamp", terminal: "without a stamp", hides_zero: true,
            share_of: MessagesReceived,
            metric: "Distinct deliveries that had no stamp.",
        }
        /// Stored copies of this run's retained messages, which a new subscription gets.
        retained: u64 = counts.retained => MessagesRetained {
            name: "retained", unit: Count, category: Deliveries,
            report: "Retained", terminal: "retained", hides_zero: true,
        }
        /// Deliveries of this run's wills.
        wills: u64 = counts.wills => MessagesWills {
            name: "wills", unit: Count, category: Deliveries,
            report: "Wills", terminal: "wills", hides_zero: true,
        }
        /// Deliveries that this run did not send to that subscriber.
        foreign: u64 = counts.foreign => MessagesForeign {
            name: "foreign", unit: Count, category: Deliveries,
            report: "Foreign", terminal: "foreign", hides_zero: true,
            metric: "Deliveries that this run did not send.",
        }
    }

    throughput: Throughput {
        /// Messages sent a second.
        sent_per_second: Option<f64> => ThroughputSentPerSecond {
            name: "sentPerSecond", unit: Rate, category: Throughput,
            terminal: "sent",
            better: Higher, main: true,
        }
        /// Distinct deliveries a second.
        received_per_second: Option<f64> => ThroughputReceivedPerSecond {
            name: "receivedPerSecond", unit: Rate, category: Throughput,
            terminal: "received",
            better: Higher, main: true,
        }
    }

    /// What the broker used, over all its nodes.
    broker: BrokerFigures {
        /// Cores in use, on average.
        cpu_cores: f64 => BrokerCpuCores {
            name: "cpuCores", unit: Cores, category: Broker,
            report: "Mean cores in use", terminal: "cores",
            better: Lower,
        }
        /// The most resident memory.
        peak_memory_bytes: u64 => BrokerPeakMemoryBytes {
            name: "peakMemoryBytes", unit: Bytes, category: Broker,
            report: "Peak memory", terminal: "at the peak",
            better: Lower,
        }
        /// How much memory grew while clients connected, for each of them.
        memory_per_connection_bytes: Option<u64> => BrokerMemoryPerConnectionBytes {
            name: "memoryPerConnectionBytes", unit: Bytes, category: Broker,
            report: "Memory per connection", terminal: "per connection",
        }
        /// Messages in a second, for each core that was in use meanwhile. Only for a load that held.
        messages_per_used_core: Option<f64> => BrokerMessagesPerUsedCore {
            name: "messagesPerUsedCore", unit: Rate, category: Broker,
            report: "Messages per core in use", terminal: "per core in use",
        }
        /// Messages in a second, for each core that the broker was given. Only for a load that held.
        messages_per_provisioned_core: Option<f64> => BrokerMessagesPerProvisionedCore {
            name: "messagesPerProvisionedCore", unit: Rate, category: Broker,
            report: "Messages per core given",
        }
    }

    network: NetworkFigures {
        /// TCP segments that the clients sent again.
        retransmissions: Option<u64> => NetworkRetransmissions {
            name: "retransmissions", unit: Count, category: Network,
            report: "TCP segments sent again", terminal: "TCP retransmissions",
        }
        /// TCP segments from the broker that were dropped, by chance or as repeats.
        dropped_segments: Option<u64> => NetworkDroppedSegments {
            name: "droppedSegments", unit: Count, category: Network,
            report: "TCP segments dropped", terminal: "segments from the broker dropped",
        }
        /// Datagrams that were dropped, in both directions.
        dropped_datagrams: Option<u64> => NetworkDroppedDatagrams {
            name: "droppedDatagrams", unit: Count, category: Network,
            report: "Datagrams dropped", terminal: "datagrams dropped",
        }
    }
}

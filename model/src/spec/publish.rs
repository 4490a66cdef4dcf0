//! The `publish` entries of a group.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Scalar, Source, scalars};
use crate::address::template::MAX_TEMPLATE_LENGTH;

/// One stream of messages from each client of the group. Its pace is one of every, rate, window,
/// trace and reactTo.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct PublishSpec {
    /// A topic template, such as "plant/{i}/temperature".
    #[schemars(length(min = 1, max = MAX_TEMPLATE_LENGTH))]
    #[schemars(extend("x-kubernetes-validations" = [{
        "rule": "!self.contains('#')",
        "message": "a publish topic cannot hold the wildcard #",
    }]))]
    pub topic: String,
    /// A range from which {t} in the topic is picked for each message.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub topics: Option<TopicsSpec>,
    /// 0, 1 or 2. Default: 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = 2))]
    pub qos: Option<u8>,
    /// The time between two messages of one client. Clients are spread evenly over it. Default: 1s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub every: Option<String>,
    /// Messages a second from the whole group together.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate: Option<f64>,
    /// How the gaps vary around the mean that `every` or `rate` sets. Default: not at all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gaps: Option<GapsSpec>,
    /// How many messages go at once after each gap. Default: 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub burst: Option<u32>,
    /// Closed loop: each client sends whenever fewer than this many messages are unacknowledged.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 65535))]
    pub window: Option<u16>,
    /// Gaps and sizes drawn from a recording.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<TraceSpec>,
    /// One message after each that the client receives through one of its subscriptions.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub react_to: Option<ReactionSpec>,
    /// A fixed number of messages from each client in each publish phase.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub count: Option<u32>,
    /// What each message holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub payload: Option<PayloadSpec>,
    /// Whether the broker keeps the last message of the topic. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retain: Option<bool>,
    /// How long the broker may keep a message, in whole seconds. MQTT 5 and AMQP only.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub message_expiry: Option<String>,
    /// Names and values sent with each message. MQTT 5 and AMQP only.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub user_properties: BTreeMap<String, String>,
}

/// A range of topics.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct TopicsSpec {
    /// {t} runs from 0 to one below this.
    #[schemars(range(min = 1))]
    pub count: u32,
    /// roundRobin, uniform or zipf. Default: roundRobin.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pick: Option<Pick>,
    /// For zipf: topic t is picked in proportion to 1 / (t + 1) to this power. Default: 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exponent: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub enum Pick {
    RoundRobin,
    Uniform,
    Zipf,
}

/// How the time between messages varies.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct GapsSpec {
    /// constant, exponential, uniform or pareto.
    pub distribution: Distribution,
    /// For uniform: how far a gap may be from the mean, as a duration or a percentage of it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration_or_percent")]
    pub jitter: Option<String>,
    /// For pareto: above 1. The lower it is, the heavier the tail.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shape: Option<f64>,
    /// For pareto, in place of `every`: the shortest gap.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub scale: Option<String>,
    /// For pareto, in place of `every`: the median gap.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub median: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub enum Distribution {
    Constant,
    Exponential,
    Uniform,
    Pareto,
}

/// What a client answers, and how soon.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct ReactionSpec {
    /// The topic of one of the group's subscriptions, as it is written there.
    #[schemars(length(min = 1, max = MAX_TEMPLATE_LENGTH))]
    pub topic: String,
    /// The time between the message and the answer. Default: none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub delay: Option<String>,
    /// constant, or exponential with `delay` as its mean. Default: constant.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub distribution: Option<Distribution>,
}

/// A recording of one device's messages: a CSV file with a time and a size in each row.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct TraceSpec {
    /// Where the file is.
    pub from: Source,
    /// The length of the parts of the trace whose gaps and sizes are drawn from. Default: 15m.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub window: Option<String>,
    /// How many times as fast as recorded time passes. Default: 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub speed: Option<f64>,
    /// Whether each client starts at a point of its own, and not at the beginning. Default: true.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub random_start: Option<bool>,
    /// The heading of the times. Default: one that says time or date, or else the first column.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_column: Option<String>,
    /// The heading of the sizes. Default: one that says size, bytes or length, or else the second.
    /// A payload with sizes of its own needs none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size_column: Option<String>,
    /// What times that are plain numbers count: s, ms, us, ns or days. Default: told from the file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_unit: Option<TimeUnit>,
    /// How to read 01/02/2026: dayFirst or monthFirst. Default: told from the file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub date_order: Option<DateOrder>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub enum TimeUnit {
    Days,
    S,
    Ms,
    Us,
    Ns,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// What each message holds: one of size, sizes, template and from.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct PayloadSpec {
    /// Bytes, such as 256 or 2KiB, including those that identify the message. Default: 64.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size: Option<Scalar>,
    /// Sizes to draw from, each as often as its weight says.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256))]
    pub sizes: Vec<SizeSpec>,
    /// What fills the size: binary or json. Default: binary.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub format: Option<Format>,
    /// Text in which {i}, {sequence}, {time} and {stamp} are filled in. Other braces stay.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub template: Option<String>,
    /// Bytes that are sent as they are.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub from: Option<Source>,
}

/// One size, or an even spread of sizes from `min` to `max`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct SizeSpec {
    /// Bytes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size: Option<Scalar>,
    /// The fewest bytes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min: Option<Scalar>,
    /// The most bytes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max: Option<Scalar>,
    /// How often it is drawn, against the other entries. Default: 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weight: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub enum Format {
    Binary,
    Json,
}

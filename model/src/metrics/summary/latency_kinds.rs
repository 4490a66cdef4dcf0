//! The table of the kinds of latency.

use std::ops::Index;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

macro_rules! latency_kinds {
    ($($field:ident => $Kind:ident {
        name: $name:literal, report: $report:literal, compared: $compared:literal,
    })*) => {
        /// What a latency is the time until. [`Latencies`] describes each.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum LatencyKind {
            $($Kind,)*
        }

        impl LatencyKind {
            pub const ALL: &[Self] = &[$(Self::$Kind,)*];

            /// Its name in results, thresholds and metrics.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$Kind => $name,)*
                }
            }

            #[doc(hidden)]
            pub fn report_label(self) -> &'static str {
                match self {
                    $(Self::$Kind => $report,)*
                }
            }

            pub(crate) fn is_compared(self) -> bool {
                match self {
                    $(Self::$Kind => $compared,)*
                }
            }
        }

        /// One of something for each [`LatencyKind`]. Unlike [`Latencies`], it can gain kinds.
        #[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
        #[serde(default)]
        #[serde(bound(serialize = "T: Serialize + Default + PartialEq"))]
        #[serde(bound(deserialize = "T: Deserialize<'de> + Default"))]
        #[non_exhaustive]
        pub struct ByLatencyKind<T> {
            $(
                #[serde(rename = $name, skip_serializing_if = "is_default")]
                pub $field: T,
            )*
        }

        impl<T> ByLatencyKind<T> {
            pub(crate) fn map<U>(&self, convert: impl Fn(&T) -> U) -> ByLatencyKind<U> {
                ByLatencyKind { $($field: convert(&self.$field),)* }
            }

            pub(crate) fn combine<U>(
                &mut self,
                other: &ByLatencyKind<U>,
                combine: impl Fn(&mut T, &U),
            ) {
                $(combine(&mut self.$field, &other.$field);)*
            }
        }

        impl<T> Index<LatencyKind> for ByLatencyKind<T> {
            type Output = T;

            fn index(&self, kind: LatencyKind) -> &T {
                match kind {
                    $(LatencyKind::$Kind => &self.$field,)*
                }
            }
        }
    };
}

latency_kinds! {
    connect => Connect { name: "connect", report: "Connect", compared: true, }
    ack => Ack { name: "ack", report: "Ack", compared: true, }
    end_to_end => EndToEnd { name: "endToEnd", report: "End to end", compared: true, }
    round_trip => RoundTrip { name: "roundTrip", report: "Round trip", compared: true, }
    // It is the generator's, and not the broker's.
    send_lag => SendLag { name: "sendLag", report: "Send lag", compared: false, }
}

// A result's `summary.latency` and `histograms` are of this released type, which cannot gain a
// field. A new kind needs a place beside them, and the conversions below stop compiling until then.
/// One of something for each kind of latency.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[serde(bound(serialize = "T: Serialize + Default + PartialEq"))]
#[serde(bound(deserialize = "T: Deserialize<'de> + Default"))]
#[schemars(bound = "T: JsonSchema + Default + PartialEq + Serialize")]
pub struct Latencies<T> {
    /// From when a client was due to connect until it was connected and subscribed.
    #[serde(skip_serializing_if = "is_default")]
    pub connect: T,
    /// From when a message was due until the broker acknowledged it.
    #[serde(skip_serializing_if = "is_default")]
    pub ack: T,
    /// From when a message was due until a subscriber read it.
    #[serde(skip_serializing_if = "is_default")]
    pub end_to_end: T,
    /// From when a message was due until a subscriber read a reaction to it.
    #[serde(skip_serializing_if = "is_default")]
    pub round_trip: T,
    /// From when a message was due until it left.
    #[serde(skip_serializing_if = "is_default")]
    pub send_lag: T,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl<T> Latencies<T> {
    /// Each kind with its name in a result.
    pub fn named(&self) -> [(&'static str, &T); 5] {
        [
            ("connect", &self.connect),
            ("ack", &self.ack),
            ("endToEnd", &self.end_to_end),
            ("roundTrip", &self.round_trip),
            ("sendLag", &self.send_lag),
        ]
    }

    pub fn map<U>(&self, convert: impl Fn(&T) -> U) -> Latencies<U> {
        Latencies {
            connect: convert(&self.connect),
            ack: convert(&self.ack),
            end_to_end: convert(&self.end_to_end),
            round_trip: convert(&self.round_trip),
            send_lag: convert(&self.send_lag),
        }
    }

    #[doc(hidden)]
    pub fn get(&self, kind: LatencyKind) -> Option<&T> {
        match kind {
            LatencyKind::Connect => Some(&self.connect),
            LatencyKind::Ack => Some(&self.ack),
            LatencyKind::EndToEnd => Some(&self.end_to_end),
            LatencyKind::RoundTrip => Some(&self.round_trip),
            LatencyKind::SendLag => Some(&self.send_lag),
        }
    }
}

impl<T> From<ByLatencyKind<T>> for Latencies<T> {
    fn from(all: ByLatencyKind<T>) -> Self {
        let ByLatencyKind { connect, ack, end_to_end, round_trip, send_lag } = all;
        Self { connect, ack, end_to_end, round_trip, send_lag }
    }
}

impl<T> From<Latencies<T>> for ByLatencyKind<T> {
    fn from(released: Latencies<T>) -> Self {
        let Latencies { connect, ack, end_to_end, round_trip, send_lag } = released;
        Self { connect, ack, end_to_end, round_trip, send_lag }
    }
}

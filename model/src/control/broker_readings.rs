//! The broker's CPU and memory, as the worker that reads its meters reports them.

use serde::{Deserialize, Serialize};

use crate::base::units::Micros;

/// All that a worker has read of the broker.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct BrokerReadings {
    /// In order of time.
    pub readings: Vec<BrokerReading>,
    /// The cores of all nodes together.
    pub provisioned_cores: Option<f64>,
    /// Why the latest attempt that failed did.
    pub fault: Option<String>,
}

/// All nodes together.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct BrokerReading {
    pub time: Micros,
    /// Since the first reading.
    pub cpu: Micros,
    pub memory: u64,
    /// How many steps were over, if it was taken between two of them or at the end.
    pub after_steps: Option<usize>,
}

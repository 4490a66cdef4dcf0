//! The types that a row of the table of figures is written in.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unit {
    Count,
    Bytes,
    /// Messages a second.
    Rate,
    Cores,
}

/// What a figure came to, in its [`Unit`].
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Value {
    Count(u64),
    Bytes(u64),
    Rate(f64),
    Cores(f64),
}

impl Value {
    pub fn number(self) -> f64 {
        match self {
            Self::Count(whole) | Self::Bytes(whole) => whole as f64,
            Self::Rate(number) | Self::Cores(number) => number,
        }
    }
}

/// The heading under which people read a figure.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Category {
    Connections,
    /// Into the broker.
    Messages,
    /// Out of the broker.
    Deliveries,
    Throughput,
    Network,
    Broker,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Better {
    Lower,
    Higher,
}

//! The messages between coordinator and worker, and the state that the coordinator stores.

pub(crate) mod broker_readings;
pub(crate) mod clock;
pub(crate) mod failure_notes;
pub(crate) mod fault_counts;
pub(crate) mod injection;
pub(crate) mod leftovers;
pub(crate) mod messages;
pub(crate) mod resolution;
pub(crate) mod state;
pub(crate) mod worker_status;

//! Tests that replace or restart the operator, or read its totals. Each puts it back as it found it.
//!
//! `scripts/test` gives them a second cluster, whose only broker is Mosquitto.

mod election;
mod helm;
mod monitoring;
mod release;
mod reruns;
mod restart;

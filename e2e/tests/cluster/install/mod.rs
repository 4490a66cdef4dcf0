//! Tests that replace or disturb the operator. Each puts it back as it found it.

mod election;
mod helm;
mod release;
mod restart;

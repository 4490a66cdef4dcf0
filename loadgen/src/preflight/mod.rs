//! Prepares and checks the broker before a run, with clients that are not counted.

pub(crate) mod client;
pub(crate) mod cluster_check;
pub(crate) mod xmpp_nodes;

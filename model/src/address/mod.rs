//! Client id templates, topics, filters and broker URLs.

pub(crate) mod endpoint;
pub(crate) mod template;
pub(crate) mod topic;

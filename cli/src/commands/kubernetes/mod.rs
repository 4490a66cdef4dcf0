//! The commands that are only for Kubernetes.

pub(super) mod crds;
pub(super) mod operator;
pub(super) mod result;

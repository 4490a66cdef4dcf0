//! What the tests share.

mod kubectl;
mod namespace;
mod resources;
mod watch;

pub(crate) use kubectl::{eventually, kubectl, repository_file, restart_operator, try_kubectl};
pub(crate) use namespace::Namespace;
pub(crate) use resources::{
    assert_ended, broker_cluster, condition, conditions, load_test, small_spec, text,
};
pub(crate) use watch::Watch;

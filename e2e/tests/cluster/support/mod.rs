//! What the tests share.

mod chart;
mod dashboard;
mod kubectl;
mod namespace;
mod resources;
mod server;
mod shell;
mod turn;
mod watch;

pub(crate) use chart::{of_kind, render_chart, selected_pods};
pub(crate) use dashboard::Dashboard;
pub(crate) use kubectl::{
    eventually, kubectl, repository_file, restart_operator, try_kubectl, try_run, within_deadline,
};
pub(crate) use namespace::Namespace;
pub(crate) use resources::{
    assert_counts, assert_ended, assert_exact, assert_whole, broker_cluster, condition, conditions,
    experiment, load_test, small_spec, text,
};
pub(crate) use server::{Process, Server};
pub(crate) use shell::{shell_container, signal_throng};
pub(crate) use turn::alone;
pub(crate) use watch::Watch;

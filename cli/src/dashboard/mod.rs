//! Serves live and past runs to a browser on this machine.

mod cluster;
mod files;
mod folder;
mod history;
mod pages;
mod routes;
mod store;

pub(crate) use cluster::Cluster;
pub(crate) use folder::Folder;
pub(crate) use routes::router;
pub(crate) use store::RunStore;

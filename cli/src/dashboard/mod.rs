//! `throng dashboard`: serves live and past runs to a browser on this machine.

mod cluster;
mod files;
mod folder;
mod history;
mod pages;
mod routes;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use async_trait::async_trait;
use clap::Args;
use cluster::Cluster;
use folder::Folder;
use history::History;
use throng_model::{Summary, Verdict};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use crate::exit::{Exit, invalid};
use crate::report::Subject;
use crate::{output, service};

#[derive(Args)]
pub(crate) struct DashboardArgs {
    /// A folder of result files [default: the runs on the kubeconfig's cluster]
    #[arg(conflicts_with_all = ["namespace", "all_namespaces", "context"])]
    folder: Option<PathBuf>,
    /// The namespace to show [default: the context's]
    #[arg(long, short)]
    namespace: Option<String>,
    /// Show every namespace
    #[arg(long, short = 'A', conflicts_with = "namespace")]
    all_namespaces: bool,
    /// The kubeconfig's context [default: the current one]
    #[arg(long)]
    context: Option<String>,
    /// Where to serve, on loopback; port 0 takes a free one
    #[arg(long, default_value = "127.0.0.1:8089")]
    listen: SocketAddr,
}

/// Where runs are kept.
#[async_trait]
trait Shelf: Send + Sync {
    /// Such as "namespace default".
    fn title(&self) -> String;

    async fn listing(&self) -> Listing;

    /// The result of a listed run.
    async fn open(&self, id: &[String], with_raw_log: bool) -> Result<Subject>;
}

#[derive(Clone, Default)]
struct Listing {
    entries: Vec<Entry>,
    /// What could not be read.
    problems: Vec<String>,
}

#[derive(Clone, Default)]
struct Entry {
    /// The segments of its URL.
    id: Vec<String>,
    kind: &'static str,
    name: String,
    /// Tells it from other runs of the same name.
    place: String,
    phase: String,
    message: Option<String>,
    verdict: Option<Verdict>,
    finished_at: Option<String>,
    summary: Option<Summary>,
    has_result: bool,
    has_raw_log: bool,
    history: Arc<History>,
}

pub(crate) fn dashboard(args: DashboardArgs) -> Result<Exit> {
    let address = args.listen;
    if !address.ip().is_loopback() {
        return Err(invalid(format!(
            "--listen: {address} is not on loopback, and the dashboard has no login; use 127.0.0.1 or [::1]"
        )));
    }
    service::serve(Runtime::new()?, async {
        let shelf: Arc<dyn Shelf> = match args.folder {
            Some(path) => Arc::new(Folder::new(path)?),
            None => Cluster::watch(args.context, args.namespace, args.all_namespaces).await?,
        };
        let listener = TcpListener::bind(address).await;
        let listener =
            listener.with_context(|| format!("{address} is not free; change --listen"))?;
        output::note(&format!("Serving {} until Ctrl-C.", shelf.title()));
        output::print(&format!("http://{}/", listener.local_addr()?))?;
        Ok(axum::serve(listener, routes::router(shelf)).await?)
    })
}

//! `throng dashboard`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use clap::Args;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use crate::dashboard::{Cluster, Folder, RunStore, router};
use crate::process::exit::{Exit, invalid};
use crate::process::{output, runtime};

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

pub(crate) fn dashboard(args: DashboardArgs) -> Result<Exit> {
    let address = args.listen;
    if !address.ip().is_loopback() {
        return Err(invalid(format!(
            "--listen: {address} is not on loopback, and the dashboard has no login; use 127.0.0.1 or [::1]"
        )));
    }
    runtime::serve(Runtime::new()?, async {
        let store: Arc<dyn RunStore> = match args.folder {
            Some(path) => Arc::new(Folder::new(path)?),
            None => Cluster::watch(args.context, args.namespace, args.all_namespaces).await?,
        };
        let listener = TcpListener::bind(address).await;
        let listener =
            listener.with_context(|| format!("{address} is not free; change --listen"))?;
        output::note(&format!("Serving {} until Ctrl-C.", store.title()));
        output::print(&format!("http://{}/", listener.local_addr()?))?;
        Ok(axum::serve(listener, router(store)).await?)
    })
}

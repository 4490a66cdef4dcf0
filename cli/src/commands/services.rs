//! The processes that a run is made of: `throng worker`, `throng broker` and `throng meter`.

use std::io;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use throng_loadgen::{TOKEN_VARIABLE, Token, WorkerOptions};
use throng_model::Inputs;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use crate::broker;
use crate::process::exit::{Exit, invalid};
use crate::process::output::{self, start_logging};
use crate::process::runtime::{cores, serve, single_threaded};

#[derive(Args)]
pub(crate) struct WorkerArgs {
    /// Where to serve the control API and /metrics
    #[arg(long, default_value = "127.0.0.1:8080")]
    listen: SocketAddr,
    /// The number of event loops [default: one per core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Stop the load after this many seconds with no command
    #[arg(long, value_name = "SECONDS", default_value_t = 120)]
    patience: u32,
    /// A JSON file with the content of the spec's sources
    #[arg(long, value_name = "FILE")]
    inputs: Option<PathBuf>,
    #[command(flatten)]
    supervision: Supervision,
}

#[derive(Args)]
pub(crate) struct BrokerArgs {
    /// Where to accept MQTT connections
    #[arg(long, default_value = "127.0.0.1:1883")]
    listen: SocketAddr,
    #[command(flatten)]
    supervision: Supervision,
}

#[derive(Args)]
pub(crate) struct MeterArgs {
    /// Where to serve /usage
    #[arg(long, default_value = "127.0.0.1:9797")]
    listen: SocketAddr,
    /// The process to measure [default: all others]
    #[arg(long)]
    pid: Option<u32>,
    #[command(flatten)]
    supervision: Supervision,
}

#[derive(Args, Clone, Copy)]
struct Supervision {
    /// Print the bound address, and exit when standard input closes
    #[arg(long, hide = true)]
    supervised: bool,
}

pub(crate) fn worker(args: &WorkerArgs) -> Result<Exit> {
    start_logging(args.supervision.log_filter())?;
    let token = std::env::var(TOKEN_VARIABLE).ok().and_then(|text| Token::parse(&text));
    let options = WorkerOptions {
        token: token.ok_or_else(|| {
            invalid(format!("set {TOKEN_VARIABLE} to a secret of 16 or more characters"))
        })?,
        threads: args.threads.unwrap_or_else(cores),
        patience: Duration::from_secs(args.patience.into()),
        inputs: args.inputs.as_deref().map(read_inputs).transpose()?,
    };
    // The cores are for the event loops; the API needs little.
    serve(single_threaded()?, async {
        let listener = args.supervision.listen(args.listen).await?;
        Ok(throng_loadgen::serve_worker(listener, options).await?)
    })
}

fn read_inputs(path: &Path) -> Result<Inputs> {
    let json = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    // The parser's own message could quote a secret.
    serde_json::from_slice(&json)
        .map_err(|_| invalid(format!("{} is not a JSON map of base64 texts", path.display())))
}

pub(crate) fn broker(args: &BrokerArgs) -> Result<Exit> {
    start_logging(args.supervision.log_filter())?;
    throng_loadgen::connections_per_process();
    serve(Runtime::new()?, async {
        let (address, serving) = broker::bind(args.listen).await?;
        args.supervision.announce(address)?;
        serving.await
    })
}

pub(crate) fn meter(args: &MeterArgs) -> Result<Exit> {
    start_logging(args.supervision.log_filter())?;
    serve(single_threaded()?, async {
        Ok(throng_loadgen::serve_meter(args.supervision.listen(args.listen).await?, args.pid)
            .await?)
    })
}

impl Supervision {
    /// rmqtt logs every connection, and warns of ordinary disconnects.
    fn log_filter(self) -> &'static str {
        if self.supervised { "error" } else { "info,rmqtt=error,rmqtt_net=error" }
    }

    async fn listen(self, address: SocketAddr) -> Result<TcpListener> {
        let listener = (TcpListener::bind(address).await)
            .with_context(|| format!("cannot listen on {address}; choose another with --listen"))?;
        self.announce(listener.local_addr()?)?;
        Ok(listener)
    }

    fn announce(self, address: SocketAddr) -> io::Result<()> {
        tracing::info!(%address, "listening");
        if !self.supervised {
            return Ok(());
        }
        // The pipe closes however the parent ends, even by SIGKILL.
        std::thread::Builder::new().name("supervisor".into()).spawn(|| {
            let _ = io::copy(&mut io::stdin(), &mut io::sink());
            std::process::exit(0);
        })?;
        output::print(&address.to_string())
    }
}

//! The commands that serve until they are stopped: `operator`, `worker`, `broker` and `meter`.

use std::io;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use throng_loadgen::{TOKEN_VARIABLE, Token, WorkerOptions};
use throng_model::Inputs;
use throng_operator::{Election, Settings};
use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::args::{BrokerArgs, MeterArgs, OperatorArgs, Supervision, WorkerArgs};
use crate::exit::{Exit, invalid};
use crate::{broker, output, start_logging};

pub(crate) fn operator(args: OperatorArgs) -> Result<Exit> {
    start_logging("info");
    let settings = Settings {
        image: args.image,
        image_pull_policy: args.image_pull_policy,
        engine_images: args.engine_images,
        listen: args.listen,
        namespaces: args.namespaces,
        election: args
            .lease
            .zip(args.identity)
            .map(|(lease, identity)| Election { lease, identity }),
    };
    let runtime = Runtime::new()?;
    // It hears the signal itself, since it has a Lease to release.
    let outcome: Result<()> = runtime.block_on(async {
        let mut stop = StopSignals::listen()?;
        Ok(throng_operator::run(settings, stop.next()).await?)
    });
    runtime.shutdown_background();
    outcome.map(|()| Exit::Success)
}

pub(crate) fn worker(args: &WorkerArgs) -> Result<Exit> {
    start_logging(args.supervision.log_filter());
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
    start_logging(args.supervision.log_filter());
    throng_loadgen::connections_per_process();
    serve(Runtime::new()?, async {
        let (address, serving) = broker::bind(args.listen).await?;
        args.supervision.announce(address)?;
        serving.await
    })
}

pub(crate) fn meter(args: &MeterArgs) -> Result<Exit> {
    start_logging(args.supervision.log_filter());
    serve(single_threaded()?, async {
        Ok(throng_loadgen::serve_meter(args.supervision.listen(args.listen).await?, args.pid)
            .await?)
    })
}

pub(crate) fn cores() -> NonZeroUsize {
    std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN)
}

pub(crate) fn single_threaded() -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}

/// As a container's first process we get no default handling of signals, so they are awaited.
pub(crate) fn serve(runtime: Runtime, service: impl Future<Output = Result<()>>) -> Result<Exit> {
    let outcome = runtime.block_on(async {
        let mut stop = StopSignals::listen()?;
        tokio::select! {
            outcome = service => outcome,
            () = stop.next() => Ok(()),
        }
    });
    runtime.shutdown_background();
    outcome.map(|()| Exit::Success)
}

/// Ctrl-C, and what `kill` and the kubelet send.
pub(crate) struct StopSignals(Signal, Signal);

impl StopSignals {
    pub(crate) fn listen() -> io::Result<Self> {
        Ok(Self(signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?))
    }

    pub(crate) async fn next(&mut self) {
        tokio::select! {
            _ = self.0.recv() => {}
            _ = self.1.recv() => {}
        }
    }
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

//! Async runtimes, and the signals that stop them.

use std::io;
use std::num::NonZeroUsize;

use anyhow::Result;
use tokio::runtime::{Builder, Runtime};
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::exit::Exit;
use super::{output, patience};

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
        output::never_block()?;
        Ok(Self(signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?))
    }

    pub(crate) async fn next(&mut self) {
        tokio::select! {
            _ = self.0.recv() => {}
            _ = self.1.recv() => {}
        }
        patience::hurry();
    }
}

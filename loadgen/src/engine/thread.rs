//! Drives an event loop on a thread of its own, with the operating system as its host.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::time::Duration;

use mio::{Events, Registry, Waker};
use throng_model::Shard;

use super::poller::Poller;
use super::{BATCH, EventLoop, Readiness, Request, Sleep, Snapshot};
use crate::job::Job;

/// The loop ends when this is dropped.
pub(crate) struct LoopThread {
    requests: Option<Sender<Request>>,
    snapshots: Receiver<Snapshot>,
    waker: Arc<Waker>,
}

impl LoopThread {
    pub(crate) fn spawn(
        job: Arc<Job>,
        shards: Vec<Shard>,
        first_endpoint: usize,
    ) -> io::Result<Self> {
        let (poller, waker) = Poller::new()?;
        let (host, waker) = (poller.registry().try_clone()?, Arc::new(waker));
        let (requests, asked) = mpsc::channel();
        let (answers, snapshots) = mpsc::channel();
        // A waker that is dropped takes its last wake with it, so the loop holds it too.
        let kept = Arc::clone(&waker);
        std::thread::Builder::new().name("event-loop".into()).spawn(move || {
            let _waker = kept;
            let event_loop =
                EventLoop::new(job, host, &shards, first_endpoint).map_err(io::Error::other);
            if let Err(error) = event_loop.and_then(|it| drive(it, poller, &asked, &answers)) {
                tracing::error!(%error, "an event loop failed");
            }
        })?;
        Ok(Self { requests: Some(requests), snapshots, waker })
    }

    /// A loop that has died shows in [`Self::snapshot`].
    pub(crate) fn ask(&self, request: Request) {
        if self.requests.as_ref().is_some_and(|requests| requests.send(request).is_ok()) {
            let _ = self.waker.wake();
        }
    }

    /// The same, for another thread.
    pub(crate) fn asker(&self) -> impl Fn(Request) + Send + use<> {
        let (requests, waker) = (self.requests.clone(), Arc::clone(&self.waker));
        move |request| {
            requests.iter().for_each(|requests| _ = requests.send(request.clone()));
            let _ = waker.wake();
        }
    }

    /// Waits for the answer to a [`Request::Snapshot`]; `None` if the loop has died.
    pub(crate) fn snapshot(&self) -> Option<Snapshot> {
        self.snapshots.recv().ok()
    }
}

impl Drop for LoopThread {
    fn drop(&mut self) {
        self.requests = None;
        let _ = self.waker.wake();
    }
}

fn drive(
    mut event_loop: EventLoop<Registry>,
    mut poller: Poller,
    requests: &Receiver<Request>,
    snapshots: &Sender<Snapshot>,
) -> io::Result<()> {
    let mut events = Events::with_capacity(BATCH);
    loop {
        match event_loop.prepare_to_sleep() {
            Sleep { now, until: Some(until), for_batch: true } => {
                std::thread::sleep(Duration::from_micros(until - now));
                poller.wait(&mut events, Some(now), now)?;
            }
            Sleep { now, until, .. } => poller.wait(&mut events, until, now)?,
        }
        event_loop.turn(events.iter().map(|event| Readiness {
            token: event.token(),
            readable: event.is_readable(),
            writable: event.is_writable(),
            hung_up: event.is_read_closed() || event.is_error(),
        }));
        loop {
            match requests.try_recv() {
                Ok(request) => {
                    if let Some(snapshot) = event_loop.handle(request) {
                        _ = snapshots.send(snapshot);
                    }
                }
                Err(TryRecvError::Empty) => break,
                Err(TryRecvError::Disconnected) => return Ok(()),
            }
        }
    }
}

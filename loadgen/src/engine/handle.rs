//! The control plane's end of an event loop.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use mio::Waker;
use throng_model::{Correction, Micros, Shard, Sketch, StreamEnd, Window};

use super::poller::Poller;
use super::{EventLoop, Job};
use crate::books::Entries;

#[derive(Debug, Clone)]
pub(crate) enum Request {
    Begin {
        step: usize,
        start: Micros,
    },
    Correct(Correction),
    /// An endpoint has a new address.
    Moved(usize),
    Halt,
    Close,
    Settle(Arc<[StreamEnd]>),
    Snapshot,
}

/// A loop's answer to [`Request::Snapshot`].
pub(crate) struct Snapshot {
    pub(crate) time: Micros,
    pub(crate) entries: Entries,
    /// Handed over once, when the loop has closed.
    pub(crate) sketches: BTreeMap<(usize, usize), Sketch>,
    /// Those of the steps that have ended since the last snapshot.
    pub(crate) stream_ends: Vec<StreamEnd>,
    pub(crate) step_done: bool,
    pub(crate) closed: bool,
    pub(crate) gaps: u64,
    pub(crate) needs_audit: bool,
    pub(crate) audit_incomplete: bool,
    pub(crate) windows: Vec<Window>,
}

/// The loop ends when this is dropped.
pub(crate) struct LoopHandle {
    requests: Option<Sender<Request>>,
    snapshots: Receiver<Snapshot>,
    waker: Arc<Waker>,
}

impl LoopHandle {
    /// `first_endpoint` differs between loops, so that small groups do not all meet on one node.
    pub(crate) fn spawn(
        job: Arc<Job>,
        shards: Vec<Shard>,
        first_endpoint: usize,
    ) -> io::Result<Self> {
        let (poller, waker) = Poller::new()?;
        let waker = Arc::new(waker);
        let (requests, inbox) = mpsc::channel();
        let (outbox, snapshots) = mpsc::channel();
        // A waker that is dropped takes its last wake with it, so the loop holds it too.
        let kept = Arc::clone(&waker);
        std::thread::Builder::new().name("event-loop".into()).spawn(move || {
            let _waker = kept;
            if let Err(error) =
                EventLoop::new(job, poller, &shards, first_endpoint).run(&inbox, &outbox)
            {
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

impl Drop for LoopHandle {
    fn drop(&mut self) {
        self.requests = None;
        let _ = self.waker.wake();
    }
}

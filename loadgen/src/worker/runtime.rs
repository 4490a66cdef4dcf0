//! What a worker takes from the process that it runs in.

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;

use throng_model::{Micros, Shard};

use crate::base::clock::{self, Clock};
use crate::base::usage::{OwnMeter, Reading};
use crate::engine::{LoopThread, Request, Snapshot};
use crate::job::Job;

/// Runs a worker's event loops.
pub(crate) trait Runtime: Clock {
    fn start_loop(
        &mut self,
        job: Arc<Job>,
        shards: Vec<Shard>,
        first_endpoint: usize,
    ) -> io::Result<()>;

    fn ask_all(&self, request: &Request);

    /// One of each loop, unless one has died.
    fn snapshots(&self) -> Option<Vec<Snapshot>>;

    /// Starts to look the broker's names up again, and tells the loops of those that have moved.
    fn look_up_again(&mut self, job: &Arc<Job>);

    fn usage(&self) -> Reading;
}

/// A thread for each loop.
pub(crate) struct Threads {
    loops: Vec<LoopThread>,
    lookup: Option<JoinHandle<()>>,
    meter: OwnMeter,
}

impl Threads {
    pub(crate) fn new() -> Self {
        Self { loops: Vec::new(), lookup: None, meter: OwnMeter::new() }
    }
}

impl Clock for Threads {
    fn now(&self) -> Micros {
        clock::now()
    }
}

impl Runtime for Threads {
    fn start_loop(
        &mut self,
        job: Arc<Job>,
        shards: Vec<Shard>,
        first_endpoint: usize,
    ) -> io::Result<()> {
        self.loops.push(LoopThread::spawn(job, shards, first_endpoint)?);
        Ok(())
    }

    fn ask_all(&self, request: &Request) {
        self.loops.iter().for_each(|thread| thread.ask(request.clone()));
    }

    fn snapshots(&self) -> Option<Vec<Snapshot>> {
        self.ask_all(&Request::Snapshot);
        self.loops.iter().map(LoopThread::snapshot).collect()
    }

    /// On a thread of its own, since a name server can take many seconds.
    fn look_up_again(&mut self, job: &Arc<Job>) {
        if self.lookup.as_ref().is_none_or(JoinHandle::is_finished) {
            let job = Arc::clone(job);
            let loops: Vec<_> = self.loops.iter().map(LoopThread::asker).collect();
            let moved = move |endpoint| loops.iter().for_each(|ask| ask(Request::Moved(endpoint)));
            self.lookup =
                std::thread::Builder::new().spawn(move || job.access.look_up_again(moved)).ok();
        }
    }

    fn usage(&self) -> Reading {
        self.meter.read()
    }
}

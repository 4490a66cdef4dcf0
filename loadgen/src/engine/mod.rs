//! An event loop: one thread that owns its clients, their timers and the buffers that they share.

mod audiences;
mod books;
mod connections;
mod poller;
mod publishing;
mod receipts;
mod steps;
mod timers;

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};

use books::{Books, Who};
pub(crate) use books::{Entries, grown_to};
use connections::Client;
use mio::{Events, Waker};
use poller::Poller;
use publishing::Stream;
use steps::Activity;
use throng_model::{Micros, Scenario, Shard};
use timers::{Task, Timers};

use crate::access::Access;
use crate::clock::now;
use crate::mqtt::Mqtt;
use crate::session::{Outbox, Protocol};

/// Also the most that a packet's header can take: a topic of 64 KiB, and as much in properties.
const READ_BUFFER: usize = 128 << 10;
/// Timers and sockets take turns in batches of this size, so that neither starves the other.
const BATCH: usize = 256;

/// What all the loops of a worker have in common.
pub(crate) struct Job {
    pub(crate) scenario: Scenario,
    pub(crate) tag: u16,
    pub(crate) access: Access,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Request {
    Begin { step: usize, start: Micros },
    Halt,
    Close,
    Snapshot,
}

/// A loop's answer to [`Request::Snapshot`].
pub(crate) struct Snapshot {
    pub(crate) time: Micros,
    pub(crate) entries: Entries,
    pub(crate) step_done: bool,
    pub(crate) sockets: usize,
    pub(crate) gaps: u64,
    pub(crate) windows: Vec<Micros>,
    /// The interval of the timeline that is under way.
    pub(crate) interval: Option<usize>,
}

/// The control plane's end of a loop. The loop ends when this is dropped.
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

/// The clients of one group that a loop runs. They lie side by side in its slab.
struct Cohort {
    shard: Shard,
    first_slot: u32,
    first_stream: usize,
    protocol: Box<dyn Protocol>,
    /// The client whose turn it is to connect or disconnect.
    next_in_ramp: u64,
}

struct EventLoop {
    job: Arc<Job>,
    poller: Poller,
    timers: Timers,
    books: Books,
    cohorts: Vec<Cohort>,
    /// A client keeps its slot for the whole run.
    clients: Vec<Client>,
    streams: Vec<Stream>,
    first_endpoint: usize,
    activity: Activity,
    /// Clients that have yet to finish what the step asks of them.
    outstanding: u64,
    sockets: usize,
    /// Sockets whose last read filled the buffer. The poller will not name them again.
    still_readable: Vec<u32>,
    input: Vec<u8>,
    output: Outbox,
    topic: String,
    filler: Vec<u8>,
}

impl EventLoop {
    fn new(job: Arc<Job>, poller: Poller, shards: &[Shard], first_endpoint: usize) -> Self {
        let scenario = &job.scenario;
        let mut books = Books::new(Arc::clone(&job));
        let mut clients =
            Vec::with_capacity(shards.iter().map(Shard::clients).sum::<u64>() as usize);
        let (mut cohorts, mut streams) = (Vec::new(), Vec::new());
        for (position, (group, &shard)) in scenario.groups.iter().zip(shards).enumerate() {
            cohorts.push(Cohort {
                shard,
                first_slot: clients.len() as u32,
                first_stream: streams.len(),
                protocol: Box::new(Mqtt::new(group)),
                next_in_ramp: 0,
            });
            for index in (0..shard.clients()).map(|nth| shard.index(nth)) {
                clients.push(Client::new(position));
                let audiences =
                    group.publications.iter().map(|p| books.audiences.of(scenario, p, index));
                streams.extend(audiences.map(Stream::new));
            }
        }
        Self {
            filler: publishing::filler(scenario),
            job,
            poller,
            timers: Timers::default(),
            books,
            cohorts,
            clients,
            streams,
            first_endpoint,
            activity: Activity::Idle,
            outstanding: 0,
            sockets: 0,
            still_readable: Vec::new(),
            input: vec![0; READ_BUFFER],
            output: Outbox::default(),
            topic: String::new(),
        }
    }

    fn run(
        &mut self,
        requests: &Receiver<Request>,
        snapshots: &Sender<Snapshot>,
    ) -> io::Result<()> {
        let mut events = Events::with_capacity(BATCH);
        loop {
            let until = if self.still_readable.is_empty() { self.timers.next() } else { Some(0) };
            self.poller.wait(&mut events, until, now())?;
            for slot in std::mem::take(&mut self.still_readable) {
                self.on_still_readable(slot);
            }
            for event in &events {
                self.on_socket(event);
            }
            self.fire_timers();
            loop {
                match requests.try_recv() {
                    Ok(Request::Begin { step, start }) => self.begin(step, start),
                    Ok(Request::Halt) => self.halt(),
                    Ok(Request::Close) => self.close_all(),
                    Ok(Request::Snapshot) => _ = snapshots.send(self.snapshot()),
                    Err(TryRecvError::Empty) => break,
                    Err(TryRecvError::Disconnected) => return Ok(()),
                }
            }
        }
    }

    fn fire_timers(&mut self) {
        for _ in 0..BATCH {
            let now = now();
            let Some((at, task)) = self.timers.pop_due(now) else { return };
            match task {
                Task::Ramp { group } => self.on_ramp(group as usize, at, now),
                Task::Publish { slot } => self.on_publish_timer(slot, at, now),
                Task::Wake { slot } => self.on_wake(slot, at, now),
            }
        }
    }

    fn snapshot(&mut self) -> Snapshot {
        let time = now();
        Snapshot {
            time,
            entries: self.books.take_entries(),
            step_done: self.is_step_done(time),
            sockets: self.sockets,
            gaps: self.books.gaps(),
            windows: self.books.measured(time),
            interval: self.books.interval_at(time),
        }
    }

    fn who(&self, slot: u32) -> Who {
        let group = self.clients[slot as usize].group();
        let cohort = &self.cohorts[group];
        Who {
            slot,
            group,
            index: cohort.shard.index(u64::from(slot - cohort.first_slot)),
            endpoint: (self.first_endpoint + slot as usize) % self.job.access.endpoints(),
        }
    }
}

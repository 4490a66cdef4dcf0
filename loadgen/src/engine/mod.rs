//! An event loop owns its clients, their timers and the buffers that they share.
//!
//! It gets its time and its sockets from a [`Host`], and never waits by itself. A driver, which is
//! a thread or a simulation, calls `prepare_to_sleep`, `turn` and `handle` in a circle.

mod batching;
mod confirming;
mod connections;
mod faults;
mod leftovers;
mod lifecycle;
mod links;
mod poller;
mod publishing;
mod requests;
mod steps;
mod streams;
mod thread;
mod tidying;
mod timers;
mod visit;

use std::ops::Deref;
use std::rc::Rc;
use std::sync::Arc;

use batching::Batching;
use confirming::Confirming;
use connections::{Connection, Followup};
use leftovers::RetainedTopics;
use lifecycle::Lifecycle;
use links::Links;
use mio::Token;
use publishing::Sending;
pub(crate) use requests::{Request, Snapshot};
use steps::Activity;
use streams::Stream;
pub(crate) use thread::LoopThread;
use throng_model::units::MILLISECOND;
use throng_model::{ArrivalModel, Correction, Group, Micros, Shard, StreamEnd};
use tidying::Tidying;
use timers::{Task, Timers};

use crate::job::Job;
use crate::protocol::session::{SendBuffer, Session};
use crate::protocol::session_factory;
use crate::recorder::Recorder;
use crate::target::ClientRef;
use crate::transport::Host;

/// Also the most that a packet's header can take: a topic of 64 KiB, and as much in properties.
const READ_BUFFER: usize = 128 << 10;
/// Timers and sockets take turns in batches of this size, so that neither starves the other.
const BATCH: usize = 256;
/// A batch of timers that takes longer gives way to the sockets, whose news would grow stale.
const LONGEST_BATCH: Micros = 5 * MILLISECOND;

/// The clients of one group that a loop runs. They lie side by side in its slab.
struct GroupShard {
    shard: Shard,
    first_slot: u32,
    first_stream: usize,
    /// The client whose turn it is in a paced step.
    next_in_ramp: u64,
    connect_timeout: Micros,
    /// The broker addresses that take its protocol.
    endpoints: std::ops::Range<usize>,
    is_closed_loop: bool,
}

/// Whether all its streams are.
fn is_closed_loop(group: &Group) -> bool {
    group.publications.iter().all(|sent| matches!(sent.pace, ArrivalModel::Window(_)))
}

struct Client<H: Host> {
    connection: Option<Connection<H>>,
    session: Box<dyn Session>,
    lifecycle: Lifecycle,
    sending: Sending,
    group: u8,
    /// Whether the step waits for this client.
    has_task: bool,
}

/// What a driver has heard of a socket. It says so once for each change.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Readiness {
    pub(crate) token: Token,
    pub(crate) readable: bool,
    pub(crate) writable: bool,
    pub(crate) hung_up: bool,
}

/// How long a loop may sleep. The times are on the coordinator's clock.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sleep {
    pub(crate) now: Micros,
    /// It may have passed. With none, only a socket or a request wakes the loop.
    pub(crate) until: Option<Micros>,
    /// Whether to sleep on when sockets are ready, so that they are served in one batch.
    pub(crate) for_batch: bool,
}

/// A loop's own handle on the job. Cloning the `Arc` would write to memory that all loops share.
#[derive(Clone)]
struct LocalJob(Rc<SharedJob>);

struct SharedJob(Arc<Job>);

impl Deref for LocalJob {
    type Target = Job;

    fn deref(&self) -> &Job {
        &self.0.0
    }
}

pub(crate) struct EventLoop<H: Host> {
    job: LocalJob,
    host: H,
    correction: Correction,
    timers: Timers,
    batching: Batching,
    /// Messages that are due by then are sent now.
    send_until: Micros,
    /// When the next batch is due, if the loop gathers them.
    batch_ends: Option<Micros>,
    is_sleeping: bool,
    /// The loop's work up to then is recorded.
    recorded_until: Micros,
    recorder: Recorder,
    links: Links<H>,
    group_shards: Vec<GroupShard>,
    /// A client keeps its slot for the whole run.
    clients: Vec<Client<H>>,
    streams: Vec<Stream>,
    stream_ends: Vec<StreamEnd>,
    confirming: Confirming,
    retained: RetainedTopics,
    /// There once the loop has closed.
    tidying: Option<Box<Tidying<H>>>,
    may_tidy: bool,
    first_endpoint: usize,
    activity: Activity,
    /// Clients that have yet to finish what the step asks of them.
    outstanding: u64,
    sockets: usize,
    /// Sockets whose last read filled the buffer. The poller will not name them again.
    still_readable: Vec<u32>,
    followups: Vec<Followup>,
    input: Vec<u8>,
    output: SendBuffer,
    topic: String,
    payload: Vec<u8>,
}

impl<H: Host> EventLoop<H> {
    /// `first_endpoint` differs between loops, so that small groups do not all meet on one node.
    pub(crate) fn new(
        job: Arc<Job>,
        host: H,
        shards: &[Shard],
        first_endpoint: usize,
    ) -> Result<Self, String> {
        let mut recorder = Recorder::new(Arc::clone(&job));
        let mut clients =
            Vec::with_capacity(shards.iter().map(Shard::clients).sum::<u64>() as usize);
        let (mut group_shards, mut streams) = (Vec::new(), Vec::new());
        for (position, (group, &shard)) in job.scenario.groups.iter().zip(shards).enumerate() {
            let (first_slot, first_stream) = (clients.len() as u32, streams.len());
            group_shards.push(GroupShard {
                shard,
                first_slot,
                first_stream,
                next_in_ramp: 0,
                connect_timeout: 0,
                endpoints: job.access.endpoints_for(group.protocol),
                is_closed_loop: is_closed_loop(group),
            });
            group.publications.iter().for_each(|publication| _ = publication.payload.filler());
            let protocol = session_factory(group, job.access.url(group.protocol), job.tag)?;
            for index in (0..shard.clients()).map(|nth| shard.index(nth)) {
                clients.push(Client {
                    connection: None,
                    session: protocol.session(index),
                    lifecycle: Lifecycle::default(),
                    sending: Sending::default(),
                    group: position as u8,
                    has_task: false,
                });
                streams.extend(group.publications.iter().map(|publication| {
                    Stream::new(
                        (!publication.has_topic_range())
                            .then(|| recorder.audience(publication, index)),
                    )
                }));
            }
        }
        Ok(Self {
            batching: Batching::new(&job.scenario),
            send_until: 0,
            batch_ends: None,
            is_sleeping: false,
            recorded_until: host.now(),
            confirming: Confirming::new(&job.scenario.groups, clients.len()),
            retained: RetainedTopics::new(&job.scenario.groups),
            tidying: None,
            may_tidy: false,
            job: LocalJob(Rc::new(SharedJob(job))),
            host,
            correction: Correction::default(),
            timers: Timers::default(),
            recorder,
            links: Links::default(),
            group_shards,
            clients,
            streams,
            stream_ends: Vec::new(),
            first_endpoint,
            activity: Activity::Idle,
            outstanding: 0,
            sockets: 0,
            still_readable: Vec::new(),
            followups: Vec::new(),
            input: vec![0; READ_BUFFER],
            output: SendBuffer::default(),
            topic: String::new(),
            payload: Vec::new(),
        })
    }

    /// The time on the coordinator's clock.
    fn now(&self) -> Micros {
        self.correction.apply(self.host.now())
    }

    /// Ends a turn, and says how long the loop may sleep before the next.
    pub(crate) fn prepare_to_sleep(&mut self) -> Sleep {
        let now = self.now();
        let until = if self.still_readable.is_empty() {
            self.timers.next(now, self.batching.lead)
        } else {
            Some(now)
        };
        self.record_work(now);
        let (until, for_batch) = match self.batch_ends {
            _ if until.is_some_and(|until| until <= now) => (Some(now), false),
            Some(end) => (Some(end), end > now),
            None => (until, false),
        };
        // Polling with no time to sleep is work too.
        self.is_sleeping = until.is_none_or(|until| until > now);
        Sleep { now, until, for_batch }
    }

    /// Serves the sockets that are ready, at most [`BATCH`] of them, and the timers that are due.
    pub(crate) fn turn(&mut self, ready: impl Iterator<Item = Readiness>) {
        if std::mem::take(&mut self.is_sleeping) {
            self.recorded_until = self.now();
        }
        self.discount_stall();
        for slot in std::mem::take(&mut self.still_readable) {
            self.on_still_readable(slot);
        }
        let served = ready.map(|event| self.on_socket(event)).count();
        self.batch_ends = self.fire_timers().filter(|_| served < BATCH);
    }

    /// It belongs to a turn. Only [`Request::Snapshot`] has an answer.
    pub(crate) fn handle(&mut self, request: Request) -> Option<Snapshot> {
        match request {
            Request::Begin { step, start } => self.begin(step, start),
            Request::Correct(correction) => self.correction = correction,
            Request::Moved(endpoint) => self.on_moved(endpoint),
            Request::Halt => self.halt(),
            Request::Close => self.close_all(),
            Request::Trace(messages) => {
                self.recorder.trace(&messages, |slot| self.clients[slot as usize].group.into());
            }
            Request::Tidy => self.begin_tidying(),
            Request::Reconcile(ends) => self.recorder.reconcile(&ends),
            Request::Snapshot => return Some(self.snapshot()),
        }
        None
    }

    fn record_work(&mut self, now: Micros) {
        let since = std::mem::replace(&mut self.recorded_until, now);
        if !matches!(self.activity, Activity::Closing) {
            self.recorder.worked(since, now);
        }
    }

    /// Gives the end of the sleep for a batch that may follow.
    fn fire_timers(&mut self) -> Option<Micros> {
        let began = self.now();
        let plan = self.batching.plan(began, self.recorder.window_start());
        self.send_until = plan.send_until;
        for _ in 0..BATCH {
            let now = self.now();
            if now > began + LONGEST_BATCH {
                break;
            }
            let Some((at, task)) = self.timers.pop_due(now, self.send_until) else {
                return plan.sleep_until;
            };
            match task {
                Task::Ramp { group } => self.on_ramp(group as usize, at.min(now), now),
                Task::Publish { slot } => self.on_publish_timer(slot, at, now),
                Task::Wake { slot } => self.on_wake(slot, at, now),
                Task::Lifecycle { slot } => self.on_lifecycle_timer(slot, at, now),
                Task::Confirm => self.confirm_all(now),
                Task::Tidy => self.on_tidy_timer(now),
                Task::Cutoff => self.on_cutoff(now),
                Task::LagProbe { step } => self.on_lag_probe(step, at, now),
                Task::Link(task) => self.on_link_task(task, at, now),
                Task::Fault(task) => self.on_fault_task(task, at, now),
            }
        }
        None
    }

    fn snapshot(&mut self) -> Snapshot {
        let time = self.now();
        // The intervals before this one are settled by it, however long the turn has been.
        self.record_work(time);
        let closed = self.is_closed();
        // It adds to the counts, and so comes before they are taken.
        let unacknowledged = if closed { self.recorder.take_unacknowledged() } else { Vec::new() };
        Snapshot {
            time,
            unacknowledged,
            delta: self.recorder.take_delta(),
            sketches: self.recorder.take_sketches(closed),
            stream_ends: std::mem::take(&mut self.stream_ends),
            step_done: self.outstanding == 0 && !self.awaits_confirmation(time),
            closed,
            gaps: self.recorder.gaps(),
            needs_audit: self.recorder.needs_audit(),
            audit_incomplete: self.recorder.is_audit_incomplete(),
            windows: self.recorder.measured(time),
            reading_windows: self.recorder.reading_windows(),
            leftovers: self.leftovers(),
        }
    }

    fn client_ref(&self, slot: u32) -> ClientRef {
        let client = &self.clients[slot as usize];
        let group_shard = &self.group_shards[usize::from(client.group)];
        let turn = self.first_endpoint + slot as usize + client.lifecycle.failovers();
        ClientRef {
            slot,
            group: client.group.into(),
            index: group_shard.shard.index(u64::from(slot - group_shard.first_slot)),
            endpoint: group_shard.endpoints.start + turn % group_shard.endpoints.len(),
        }
    }

    fn slots_of(&self, group: usize) -> std::ops::Range<u32> {
        let group_shard = &self.group_shards[group];
        group_shard.first_slot..group_shard.first_slot + group_shard.shard.clients() as u32
    }
}

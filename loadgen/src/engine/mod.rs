//! An event loop: one thread that owns its clients, their timers and the buffers that they share.

mod connections;
mod faults;
mod handle;
mod links;
mod naps;
mod poller;
mod presence;
mod publishing;
mod steps;
mod streams;
mod timers;

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, TryRecvError};
use std::time::Duration;

use connections::{Connection, Followup};
pub(crate) use handle::{LoopHandle, Request, Snapshot};
use links::Links;
use mio::Events;
pub(crate) use naps::EARLIEST_SEND;
use naps::Naps;
use poller::Poller;
use presence::Presence;
use publishing::Sending;
use steps::Activity;
use streams::Stream;
use throng_model::units::MILLISECOND;
use throng_model::{Correction, Detail, Group, Micros, Pace, Scenario, Shard, StreamEnd};
use timers::{Task, Timers};

use crate::access::Access;
use crate::books::{Books, LogBudget, Who};
use crate::clock;
use crate::protocols::speak;
use crate::session::{Outbox, Session};
use crate::transport::Firewall;

/// Also the most that a packet's header can take: a topic of 64 KiB, and as much in properties.
const READ_BUFFER: usize = 128 << 10;
/// Timers and sockets take turns in batches of this size, so that neither starves the other.
const BATCH: usize = 256;
/// A batch of timers that takes longer gives way to the sockets, whose news would grow stale.
const LONGEST_BATCH: Micros = 5 * MILLISECOND;

/// What all the loops of a worker have in common.
pub(crate) struct Job {
    pub(crate) scenario: Scenario,
    pub(crate) tag: u16,
    /// This worker's place among the workers.
    pub(crate) worker: usize,
    pub(crate) detail: Detail,
    pub(crate) access: Access,
    pub(crate) log: Option<LogBudget>,
    pub(crate) firewall: Option<Firewall>,
}

/// The clients of one group that a loop runs. They lie side by side in its slab.
struct Cohort {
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
    group.publications.iter().all(|sent| matches!(sent.pace, Pace::Window(_)))
}

struct Client {
    connection: Option<Connection>,
    session: Box<dyn Session>,
    presence: Presence,
    sending: Sending,
    group: u8,
    /// Whether the step waits for this client.
    has_task: bool,
}

struct EventLoop {
    job: Arc<Job>,
    poller: Poller,
    correction: Correction,
    timers: Timers,
    naps: Naps,
    /// Messages that are due by then are sent now.
    send_until: Micros,
    /// The loop's work up to then is in the books.
    booked_until: Micros,
    books: Books,
    links: Links,
    cohorts: Vec<Cohort>,
    /// A client keeps its slot for the whole run.
    clients: Vec<Client>,
    streams: Vec<Stream>,
    stream_ends: Vec<StreamEnd>,
    first_endpoint: usize,
    activity: Activity,
    /// Clients that have yet to finish what the step asks of them.
    outstanding: u64,
    sockets: usize,
    /// Sockets whose last read filled the buffer. The poller will not name them again.
    still_readable: Vec<u32>,
    followups: Vec<Followup>,
    input: Vec<u8>,
    output: Outbox,
    topic: String,
    payload: Vec<u8>,
}

impl EventLoop {
    fn new(job: Arc<Job>, poller: Poller, shards: &[Shard], first_endpoint: usize) -> Self {
        let mut books = Books::new(Arc::clone(&job));
        let mut clients =
            Vec::with_capacity(shards.iter().map(Shard::clients).sum::<u64>() as usize);
        let (mut cohorts, mut streams) = (Vec::new(), Vec::new());
        for (position, (group, &shard)) in job.scenario.groups.iter().zip(shards).enumerate() {
            let (first_slot, first_stream) = (clients.len() as u32, streams.len());
            cohorts.push(Cohort {
                shard,
                first_slot,
                first_stream,
                next_in_ramp: 0,
                connect_timeout: 0,
                endpoints: job.access.speaking(group.protocol),
                is_closed_loop: is_closed_loop(group),
            });
            group.publications.iter().for_each(|publication| _ = publication.payload.filler());
            let protocol = speak(group, job.access.url(group.protocol), job.tag);
            for index in (0..shard.clients()).map(|nth| shard.index(nth)) {
                clients.push(Client {
                    connection: None,
                    session: protocol.session(index),
                    presence: Presence::default(),
                    sending: Sending::default(),
                    group: position as u8,
                    has_task: false,
                });
                streams.extend(group.publications.iter().map(|publication| {
                    Stream::new((!publication.roams()).then(|| books.audience(publication, index)))
                }));
            }
        }
        Self {
            naps: Naps::new(&job.scenario),
            send_until: 0,
            booked_until: clock::now(),
            job,
            poller,
            correction: Correction::default(),
            timers: Timers::default(),
            books,
            links: Links::default(),
            cohorts,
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
            output: Outbox::default(),
            topic: String::new(),
            payload: Vec::new(),
        }
    }

    /// The time on the coordinator's clock.
    fn now(&self) -> Micros {
        self.correction.apply(clock::now())
    }

    fn run(
        &mut self,
        requests: &Receiver<Request>,
        snapshots: &Sender<Snapshot>,
    ) -> io::Result<()> {
        let mut events = Events::with_capacity(BATCH);
        let mut nap_until = None;
        loop {
            let now = self.now();
            let mut until = if self.still_readable.is_empty() {
                self.timers.next(now, self.naps.lead)
            } else {
                Some(0)
            };
            self.book_work(now);
            // Polling with no time to sleep is work too.
            let mut has_slept = until.is_none_or(|until| until > now);
            if let Some(end) = nap_until.filter(|_| has_slept) {
                std::thread::sleep(Duration::from_micros(Micros::saturating_sub(end, now)));
                (until, has_slept) = (Some(0), end > now);
            }
            self.poller.wait(&mut events, until, now)?;
            if has_slept {
                self.booked_until = self.now();
            }
            for slot in std::mem::take(&mut self.still_readable) {
                self.on_still_readable(slot);
            }
            for event in &events {
                self.on_socket(event);
            }
            nap_until = self.fire_timers().filter(|_| events.iter().count() < BATCH);
            loop {
                match requests.try_recv() {
                    Ok(Request::Begin { step, start }) => self.begin(step, start),
                    Ok(Request::Correct(correction)) => self.correction = correction,
                    Ok(Request::Moved(endpoint)) => self.on_moved(endpoint),
                    Ok(Request::Halt) => self.halt(),
                    Ok(Request::Close) => self.close_all(),
                    Ok(Request::Settle(ends)) => self.books.settle(&ends),
                    Ok(Request::Snapshot) => _ = snapshots.send(self.snapshot()),
                    Err(TryRecvError::Empty) => break,
                    Err(TryRecvError::Disconnected) => return Ok(()),
                }
            }
        }
    }

    fn book_work(&mut self, now: Micros) {
        let since = std::mem::replace(&mut self.booked_until, now);
        if !matches!(self.activity, Activity::Closing) {
            self.books.worked(since, now);
        }
    }

    /// Gives the end of the nap that may follow.
    fn fire_timers(&mut self) -> Option<Micros> {
        let began = self.now();
        let rest = self.naps.plan(began, self.books.window_start());
        self.send_until = rest.send_until;
        for _ in 0..BATCH {
            let now = self.now();
            if now > began + LONGEST_BATCH {
                break;
            }
            let Some((at, task)) = self.timers.pop_due(now, self.send_until) else {
                return rest.nap_until;
            };
            match task {
                Task::Ramp { group } => self.on_ramp(group as usize, at.min(now), now),
                Task::Publish { slot } => self.on_publish_timer(slot, at, now),
                Task::Wake { slot } => self.on_wake(slot, at, now),
                Task::ComeOrGo { slot } => self.on_come_or_go(slot, at, now),
                Task::Cutoff => self.on_cutoff(now),
                Task::Beat { step } => self.on_beat(step, at, now),
                Task::Link(task) => self.on_link_task(task, at, now),
                Task::Fault(task) => self.on_fault_task(task, at, now),
            }
        }
        None
    }

    fn snapshot(&mut self) -> Snapshot {
        let time = self.now();
        // The intervals before this one are settled by it, however long the turn has been.
        self.book_work(time);
        let closed = matches!(self.activity, Activity::Closing) && self.sockets == 0;
        Snapshot {
            time,
            entries: self.books.take_entries(),
            sketches: if closed { self.books.take_sketches() } else { Default::default() },
            stream_ends: std::mem::take(&mut self.stream_ends),
            step_done: self.outstanding == 0,
            closed,
            gaps: self.books.gaps(),
            needs_audit: self.books.needs_audit(),
            audit_incomplete: self.books.is_audit_incomplete(),
            windows: self.books.measured(time),
        }
    }

    fn who(&self, slot: u32) -> Who {
        let client = &self.clients[slot as usize];
        let cohort = &self.cohorts[usize::from(client.group)];
        let turn = self.first_endpoint + slot as usize + client.presence.failovers();
        Who {
            slot,
            group: client.group.into(),
            index: cohort.shard.index(u64::from(slot - cohort.first_slot)),
            endpoint: cohort.endpoints.start + turn % cohort.endpoints.len(),
        }
    }

    fn slots_of(&self, group: usize) -> std::ops::Range<u32> {
        let cohort = &self.cohorts[group];
        cohort.first_slot..cohort.first_slot + cohort.shard.clients() as u32
    }
}

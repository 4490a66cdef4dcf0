//! Drives the workers and their event loops in simulated time, and takes the coordinator's calls.

use std::cell::RefCell;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use throng_model::units::SECOND;
use throng_model::{Command, FaultCounts, Micros, RoundTrip, Shard, Unacknowledged, WorkerReport};

use super::broker::Broker;
use super::network::{Event, LocalClock, Network, SimulatedHost};
use super::record::Record;
use super::{EPOCH, Simulation};
use crate::api::{Assignment, Refusal};
use crate::base::clock::Clock;
use crate::base::usage::Reading;
use crate::coordinator::WorkerApi;
use crate::engine::{EventLoop, Readiness, Request, Sleep, Snapshot};
use crate::job::Job;
use crate::worker::{Runtime, Worker};

const PATIENCE: Micros = 120 * SECOND;
const CALL_LATENCY: std::ops::Range<Micros> = 20..300;

/// Those of all workers.
type Loops = Rc<RefCell<Vec<DrivenLoop>>>;

struct DrivenLoop {
    event_loop: EventLoop<SimulatedHost>,
    number: usize,
    network: Rc<RefCell<Network>>,
    ready: Vec<Readiness>,
    wakes_at: Option<Micros>,
    sleeps_for_batch: bool,
}

impl DrivenLoop {
    fn turn(&mut self, request: Option<Request>) -> Option<Snapshot> {
        self.event_loop.turn(self.ready.drain(..));
        let snapshot = request.and_then(|request| self.event_loop.handle(request));
        let Sleep { now, until, for_batch } = self.event_loop.prepare_to_sleep();
        let mut network = self.network.borrow_mut();
        // A loop that never sleeps must still see time pass.
        let wakes_at = until.map(|until| network.now + until.saturating_sub(now).max(1));
        if let Some(at) = wakes_at.filter(|_| wakes_at != self.wakes_at) {
            network.schedule(at, Event::Wake { event_loop: self.number });
        }
        (self.wakes_at, self.sleeps_for_batch) = (wakes_at, for_batch);
        snapshot
    }

    fn tell(&mut self, readiness: Readiness) {
        self.ready.retain(|earlier| earlier.token != readiness.token);
        self.ready.push(readiness);
        if !self.sleeps_for_batch {
            self.turn(None);
        }
    }
}

struct SimulatedRuntime {
    clock: LocalClock,
    loops: Loops,
    own: Vec<usize>,
}

impl Clock for SimulatedRuntime {
    fn now(&self) -> Micros {
        self.clock.now()
    }
}

impl Runtime for SimulatedRuntime {
    fn start_loop(
        &mut self,
        job: Arc<Job>,
        shards: Vec<Shard>,
        first_endpoint: usize,
    ) -> io::Result<()> {
        let number = self.loops.borrow().len();
        let host = SimulatedHost { clock: self.clock.clone(), event_loop: number };
        self.own.push(number);
        self.loops.borrow_mut().push(DrivenLoop {
            event_loop: EventLoop::new(job, host, &shards, first_endpoint).unwrap(),
            number,
            network: Rc::clone(&self.clock.network),
            ready: Vec::new(),
            wakes_at: None,
            sleeps_for_batch: false,
        });
        Ok(())
    }

    fn ask_all(&self, request: &Request) {
        for &number in &self.own {
            self.loops.borrow_mut()[number].turn(Some(request.clone()));
        }
    }

    fn snapshots(&self) -> Option<Vec<Snapshot>> {
        let mut loops = self.loops.borrow_mut();
        self.own.iter().map(|&number| loops[number].turn(Some(Request::Snapshot))).collect()
    }

    /// The broker's addresses are numbers, which do not move.
    fn look_up_again(&mut self, _: &Arc<Job>) {}

    fn usage(&self) -> Reading {
        Reading { cpu: 0, throttled: None, cpu_limit: None, memory: None }
    }
}

/// All that the coordinator can reach, and through them the broker.
pub(super) struct Workers {
    network: Rc<RefCell<Network>>,
    broker: RefCell<Broker>,
    loops: Loops,
    clocks: Vec<LocalClock>,
    assigned: Vec<RefCell<Option<Worker<SimulatedRuntime>>>>,
    loops_each: usize,
    lost_calls: f64,
    stall: std::ops::Range<Micros>,
}

impl Workers {
    pub(super) fn new(simulation: &Simulation) -> Self {
        let network = Rc::new(RefCell::new(Network::new(simulation)));
        let broker =
            Broker::new(simulation.mischief.clone(), simulation.seed, &mut network.borrow_mut());
        let clock = |_| {
            let skew = (fastrand::i64(-3_000_000..3_000_000), (fastrand::f64() - 0.5) * 100e-6);
            let (offset, drift) = if simulation.skews_clocks { skew } else { (0, 0.0) };
            LocalClock { network: Rc::clone(&network), offset, drift }
        };
        Self {
            clocks: (0..simulation.workers).map(clock).collect(),
            assigned: (0..simulation.workers).map(|_| RefCell::default()).collect(),
            broker: RefCell::new(broker),
            loops: Loops::default(),
            loops_each: simulation.loops,
            lost_calls: simulation.lost_calls,
            stall: EPOCH + simulation.stall.start..EPOCH + simulation.stall.end,
            network,
        }
    }

    /// A worker's port is its number.
    pub(super) fn addresses(&self) -> impl Iterator<Item = SocketAddr> {
        (0..self.assigned.len() as u16).map(|worker| ([127, 0, 0, 1], worker).into())
    }

    pub(super) fn take_record(self) -> Record {
        // Sockets that are still open write to the record as they close.
        self.loops.borrow_mut().clear();
        let mut record = std::mem::take(&mut self.network.borrow_mut().record);
        let counted = record.counted_connections.unwrap_or(usize::MAX);
        record.connections.truncate(counted);
        record.deliveries.retain(|delivery| delivery.connection < counted);
        self.broker.borrow().note_what_is_left(&mut record);
        record
    }

    /// Lets all happen that is due within `time`.
    pub(super) fn pass(&self, time: Micros) {
        let until = self.now() + time;
        loop {
            let next = self.network.borrow_mut().next_event(until);
            match next {
                Some(event) => self.on_event(event),
                None => return,
            }
        }
    }

    fn on_event(&self, event: Event) {
        let (broker, now) = (&mut *self.broker.borrow_mut(), self.now());
        match event {
            Event::ToClient(..) | Event::EachSecond { .. } if self.stall.contains(&now) => {
                self.network.borrow_mut().schedule(self.stall.end, event);
            }
            Event::Wake { event_loop } if self.stall.contains(&now) => {
                self.loops.borrow_mut()[event_loop].wakes_at = Some(self.stall.end);
                self.network.borrow_mut().schedule(self.stall.end, event);
            }
            Event::Accept { connection, node } => {
                broker.on_accept(connection, node, &mut self.network.borrow_mut())
            }
            Event::ToBroker(connection, bytes) => {
                broker.on_bytes(connection, &bytes, &mut self.network.borrow_mut())
            }
            Event::Broker(alarm) => broker.on_alarm(alarm, &mut self.network.borrow_mut()),
            Event::ToClient(connection, bytes) => {
                let news = self.network.borrow_mut().arrive(connection, &bytes);
                if let Some((event_loop, readiness)) = news {
                    self.loops.borrow_mut()[event_loop].tell(readiness);
                }
            }
            Event::Wake { event_loop } => {
                let driven = &mut self.loops.borrow_mut()[event_loop];
                if driven.wakes_at == Some(now) {
                    driven.turn(None);
                }
            }
            Event::EachSecond { worker } => {
                let rest = self.with_worker(worker, |worker| worker.each_second(PATIENCE).unwrap());
                self.network.borrow_mut().schedule(now + rest.max(1), Event::EachSecond { worker });
            }
        }
    }

    fn with_worker<T>(
        &self,
        worker: usize,
        work: impl FnOnce(&mut Worker<SimulatedRuntime>) -> T,
    ) -> T {
        work(self.assigned[worker].borrow_mut().as_mut().unwrap())
    }

    /// The way there and the way back take time.
    fn call<T>(&self, address: SocketAddr, serve: impl FnOnce(usize) -> T) -> T {
        self.pass(fastrand::u64(CALL_LATENCY));
        let answer = serve(address.port().into());
        self.pass(fastrand::u64(CALL_LATENCY));
        answer
    }

    fn maybe_lose_call(&self) -> Result<(), Refusal> {
        if fastrand::f64() < self.lost_calls / 2.0 || self.stall.contains(&self.now()) {
            Err(Refusal::NotYet("the call was lost".into()))
        } else {
            Ok(())
        }
    }
}

impl Clock for Workers {
    fn now(&self) -> Micros {
        self.network.borrow().now
    }
}

impl WorkerApi for Workers {
    async fn assign(&self, address: SocketAddr, assignment: &Assignment) -> Result<(), Refusal> {
        self.call(address, |worker| {
            let mut assigned = self.assigned[worker].borrow_mut();
            if assigned.is_none() {
                let (clock, loops) = (self.clocks[worker].clone(), Rc::clone(&self.loops));
                let runtime = SimulatedRuntime { clock, loops, own: Vec::new() };
                *assigned = Some(Worker::assigned(
                    assignment,
                    &assignment.inputs,
                    runtime,
                    self.loops_each,
                )?);
                let now = self.now();
                self.network.borrow_mut().schedule(now + SECOND, Event::EachSecond { worker });
            }
            Ok(())
        })
    }

    async fn command(
        &self,
        address: SocketAddr,
        command: &Command,
    ) -> Result<WorkerReport, Refusal> {
        if command.audit.is_some() {
            let record = &mut self.network.borrow_mut().record;
            record.counted_connections.get_or_insert(record.connections.len());
        }
        self.maybe_lose_call()?;
        let report = self.call(address, |worker| {
            self.with_worker(worker, |worker| worker.handle_command(command.clone()).unwrap())
        });
        self.maybe_lose_call().map(|()| report)
    }

    async fn trace(&self, address: SocketAddr, messages: &[Unacknowledged]) -> Result<(), Refusal> {
        self.maybe_lose_call()?;
        self.call(address, |worker| self.with_worker(worker, |it| it.trace(messages.to_vec())));
        self.maybe_lose_call()
    }

    async fn check_cluster(&self, _: SocketAddr) -> Result<(), Refusal> {
        Err(Refusal::Never("the check of a cluster opens real sockets".into()))
    }

    async fn check_nodes(&self, _: SocketAddr) -> Result<(), Refusal> {
        Err(Refusal::Never("the scripted broker has no XMPP".into()))
    }

    async fn fault_counts(&self, address: SocketAddr) -> Result<FaultCounts, Refusal> {
        Ok(self.call(address, |worker| self.with_worker(worker, |worker| worker.fault_counts())))
    }

    async fn compare_clocks(&self, address: SocketAddr) -> Result<RoundTrip, Refusal> {
        let asked = self.now();
        let theirs = self.call(address, |worker| self.clocks[worker].now());
        Ok(RoundTrip { asked, theirs, heard: self.now() })
    }

    /// It needs no waking, since only the calls beside it make time pass.
    fn sleep(&self, time: Duration) -> impl Future<Output = ()> {
        let until = self.now() + time.as_micros() as Micros;
        std::future::poll_fn(
            move |_| if self.now() < until { Poll::Pending } else { Poll::Ready(()) },
        )
    }
}

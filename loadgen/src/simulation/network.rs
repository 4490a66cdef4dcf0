//! The simulated time, and TCP connections between the event loops and the broker.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::num::NonZeroU16;
use std::rc::Rc;

use mio::Token;
use throng_model::Micros;

use super::broker::Alarm;
use super::record::Record;
use super::{EPOCH, Simulation};
use crate::base::clock::Clock;
use crate::engine::Readiness;
use crate::transport::{Age, Host, Route, TcpSocket, UdpSocket};

/// The chance that a write arrives in two pieces.
const SPLITS: f64 = 0.05;

pub(super) type ConnectionId = usize;

/// No bytes stand for the end of a stream.
pub(super) enum Event {
    Accept { connection: ConnectionId, node: u8 },
    ToBroker(ConnectionId, Vec<u8>),
    ToClient(ConnectionId, Vec<u8>),
    Broker(Alarm),
    Wake { event_loop: usize },
    EachSecond { worker: usize },
}

pub(super) struct Network {
    pub(super) now: Micros,
    pub(super) record: Record,
    /// By time, and then in the order in which they were set.
    events: BTreeMap<(Micros, u64), Event>,
    events_set: u64,
    connections: Vec<Connection>,
    latency: (Micros, Micros),
    rng: fastrand::Rng,
}

struct Connection {
    /// The event loop and its token, until the client closes its socket.
    owner: Option<(usize, Token)>,
    unread: VecDeque<u8>,
    last_arrival: Micros,
    has_ended: bool,
    /// When the latest bytes reach the broker, and the client. None overtake those.
    last_due: [Micros; 2],
}

impl Network {
    pub(super) fn new(simulation: &Simulation) -> Self {
        Self {
            now: EPOCH,
            record: Record::default(),
            events: BTreeMap::new(),
            events_set: 0,
            connections: Vec::new(),
            latency: simulation.latency,
            rng: fastrand::Rng::with_seed(simulation.seed),
        }
    }

    pub(super) fn schedule(&mut self, at: Micros, event: Event) {
        self.events_set += 1;
        self.events.insert((at, self.events_set), event);
    }

    /// Moves the time on to the next event, or to `limit` if that is sooner.
    pub(super) fn next_event(&mut self, limit: Micros) -> Option<Event> {
        let next = self.events.first_entry().filter(|entry| entry.key().0 <= limit);
        self.now = next.as_ref().map_or(limit, |entry| entry.key().0);
        next.map(|entry| entry.remove())
    }

    pub(super) fn send_to_client(&mut self, connection: ConnectionId, bytes: &[u8]) {
        self.send(connection, 1, bytes, Event::ToClient);
    }

    fn send_to_broker(&mut self, connection: ConnectionId, bytes: &[u8]) {
        self.send(connection, 0, bytes, Event::ToBroker);
    }

    fn send(
        &mut self,
        connection: ConnectionId,
        direction: usize,
        bytes: &[u8],
        event: fn(ConnectionId, Vec<u8>) -> Event,
    ) {
        let splits = bytes.len() > 1 && self.rng.f64() < SPLITS;
        let (first, second) =
            bytes.split_at(if splits { self.rng.usize(1..bytes.len()) } else { bytes.len() });
        for piece in std::iter::once(first).chain(splits.then_some(second)) {
            let last = &mut self.connections[connection].last_due[direction];
            *last = (*last).max(self.now + self.rng.u64(self.latency.0..=self.latency.1));
            let at = *last;
            self.schedule(at, event(connection, piece.to_vec()));
        }
    }

    /// Puts bytes in a client's socket. Gives the loop to tell, and what.
    pub(super) fn arrive(
        &mut self,
        connection: ConnectionId,
        bytes: &[u8],
    ) -> Option<(usize, Readiness)> {
        let connection = &mut self.connections[connection];
        let (event_loop, token) = connection.owner?;
        connection.unread.extend(bytes);
        connection.last_arrival = self.now;
        connection.has_ended |= bytes.is_empty();
        let hung_up = connection.has_ended;
        Some((event_loop, Readiness { token, readable: true, writable: false, hung_up }))
    }
}

/// A machine's own clock.
#[derive(Clone)]
pub(super) struct LocalClock {
    pub(super) network: Rc<RefCell<Network>>,
    pub(super) offset: i64,
    pub(super) drift: f64,
}

impl Clock for LocalClock {
    fn now(&self) -> Micros {
        let now = self.network.borrow().now;
        now.saturating_add_signed(self.offset + ((now - EPOCH) as f64 * self.drift) as i64)
    }
}

pub(super) struct SimulatedHost {
    pub(super) clock: LocalClock,
    pub(super) event_loop: usize,
}

impl Clock for SimulatedHost {
    fn now(&self) -> Micros {
        self.clock.now()
    }
}

impl Host for SimulatedHost {
    type Tcp = SimulatedSocket;
    type Udp = Infallible;

    fn open_tcp(&self, route: &Route<'_>, token: Token) -> io::Result<SimulatedSocket> {
        let network = &mut *self.clock.network.borrow_mut();
        let (connection, now) = (network.connections.len(), network.now);
        let std::net::IpAddr::V4(address) = route.address.ip() else { unreachable!() };
        network.connections.push(Connection {
            owner: Some((self.event_loop, token)),
            unread: VecDeque::new(),
            last_arrival: now,
            has_ended: false,
            last_due: [now; 2],
        });
        network.record.opened(now);
        network.schedule(now, Event::Accept { connection, node: address.octets()[3] - 1 });
        Ok(SimulatedSocket { clock: self.clock.clone(), connection })
    }

    fn open_udp(&self, _: &Route<'_>, _: Token) -> io::Result<Infallible> {
        Err(ErrorKind::Unsupported.into())
    }
}

/// It takes any number of bytes at once.
pub(super) struct SimulatedSocket {
    clock: LocalClock,
    connection: ConnectionId,
}

impl Clock for SimulatedSocket {
    fn now(&self) -> Micros {
        self.clock.now()
    }
}

impl TcpSocket for SimulatedSocket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<(usize, Age)> {
        let Network { now, record, connections, .. } = &mut *self.clock.network.borrow_mut();
        let Connection { unread, last_arrival, has_ended, .. } = &mut connections[self.connection];
        if unread.is_empty() && !*has_ended {
            return Err(ErrorKind::WouldBlock.into());
        }
        let count = io::Read::read(&mut &*unread.make_contiguous(), buffer)?;
        unread.drain(..count);
        record.client_read(self.connection, &buffer[..count], *now);
        Ok((count, (*now - *last_arrival).max(1).try_into().ok().and_then(NonZeroU16::new)))
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let network = &mut *self.clock.network.borrow_mut();
        network.record.client_wrote(self.connection, bytes, network.now);
        network.send_to_broker(self.connection, bytes);
        Ok(bytes.len())
    }

    fn kernel_socket(&self) -> Option<&mio::net::TcpStream> {
        None
    }
}

impl Drop for SimulatedSocket {
    fn drop(&mut self) {
        let network = &mut *self.clock.network.borrow_mut();
        network.connections[self.connection].owner = None;
        network.record.client_closed(self.connection, network.now);
        network.send_to_broker(self.connection, &[]);
    }
}

impl Clock for Infallible {
    fn now(&self) -> Micros {
        match *self {}
    }
}

impl UdpSocket for Infallible {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        match *self {}
    }

    fn write(&mut self, _: &[u8]) -> io::Result<usize> {
        match *self {}
    }

    fn has_dropped(&self) -> bool {
        match *self {}
    }
}

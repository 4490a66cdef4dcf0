//! Where connections go, and where they come from.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustls::pki_types::ServerName;
use throng_model::{Endpoint, Problems, Protocol, Scenario};

use super::Obstacle;
use crate::control::resolve::resolve;
use crate::transport::{Shaping, bound_to};

const SOURCES: &str = "spec.target.sourceAddresses";

pub(super) struct Routes {
    /// By protocol, in an order that all workers agree on.
    destinations: Vec<Destination>,
    /// IPv6 first, then IPv4.
    sources: [Vec<IpAddr>; 2],
}

/// One broker address.
struct Destination {
    /// As it was at the start. Results know it by this one.
    address: SocketAddr,
    /// A pod that is replaced keeps its name, and gets a new address.
    current: Mutex<SocketAddr>,
    /// Whether a connection has failed since its name was looked up.
    doubted: AtomicBool,
    /// The URLs that lead here. There are several where a proxy routes by name or by path.
    doors: Vec<Door>,
    /// Counts connections, so that doors and sources take turns whichever clients come here.
    turn: AtomicUsize,
}

#[derive(Clone)]
struct Door {
    endpoint: Endpoint,
    host: String,
    tls_name: Option<ServerName<'static>>,
}

/// The way that one connection takes.
#[derive(Clone, Copy)]
pub(crate) struct Route<'a> {
    pub(crate) address: SocketAddr,
    pub(crate) endpoint: &'a Endpoint,
    /// The name by which the broker is addressed.
    pub(crate) host: &'a str,
    /// There if the endpoint takes TLS.
    pub(crate) tls_name: Option<&'a ServerName<'static>>,
    pub(crate) shaping: Option<Shaping>,
    sources: &'a [IpAddr],
    turn: usize,
}

impl Route<'_> {
    pub(crate) fn shaped(self, shaping: Option<Shaping>) -> Self {
        Self { shaping, ..self }
    }

    pub(crate) fn to_port(self, port: u16) -> Self {
        Self { address: SocketAddr::new(self.address.ip(), port), ..self }
    }

    /// The source address whose turn it is, and then the others.
    pub(crate) fn sources(&self) -> impl Iterator<Item = IpAddr> {
        let (earlier, later) = self.sources.split_at(self.turn % self.sources.len().max(1));
        later.iter().chain(earlier).copied()
    }
}

impl Routes {
    pub(super) fn new(scenario: &Scenario, endpoints: &[Endpoint]) -> Result<Self, Obstacle> {
        let sources = scenario.source_addresses();
        for (position, &source) in sources.iter().enumerate() {
            bound_to(source).map_err(|error| {
                let message = format!(
                    "cannot send from {source} ({error}); add it to an interface, or remove it"
                );
                invalid(&format!("{SOURCES}[{position}]"), message)
            })?;
        }
        let server_name =
            scenario.spec.target.tls.as_ref().and_then(|tls| tls.server_name.as_ref());
        let mut doors: BTreeMap<(Protocol, SocketAddr), Vec<Door>> = BTreeMap::new();
        for endpoint in endpoints.iter().filter(|endpoint| scenario.speaks(endpoint.protocol())) {
            let door = Door::new(endpoint, server_name.map(String::as_str))?;
            for address in resolve(endpoint, &sources).map_err(Obstacle::Passing)? {
                let is_of_family = |source: &IpAddr| source.is_ipv4() == address.is_ipv4();
                if !sources.is_empty() && !sources.iter().any(is_of_family) {
                    let message =
                        format!("has no address that can reach {address}; add one of its family");
                    return Err(invalid(SOURCES, message));
                }
                doors.entry((endpoint.protocol(), address)).or_default().push(door.clone());
            }
        }
        if doors.is_empty() {
            return Err(Obstacle::Passing("the target has no address; check its name".into()));
        }
        let destination = |((_, address), doors)| Destination {
            address,
            current: Mutex::new(address),
            doubted: false.into(),
            doors,
            turn: 0.into(),
        };
        Ok(Self {
            destinations: doors.into_iter().map(destination).collect(),
            sources: sources.into_iter().partition::<Vec<_>, _>(IpAddr::is_ipv6).into(),
        })
    }

    pub(super) fn endpoints(&self) -> usize {
        self.destinations.len()
    }

    pub(super) fn speaking(&self, protocol: Protocol) -> Range<usize> {
        let of = |to: &Destination| to.doors[0].endpoint.protocol();
        self.destinations.partition_point(|to| of(to) < protocol)
            ..self.destinations.partition_point(|to| of(to) <= protocol)
    }

    pub(super) fn url(&self, endpoint: usize) -> &Endpoint {
        &self.destinations[endpoint].doors[0].endpoint
    }

    /// Addresses get equal shares of the clients, so the one with the fewest sources sets the limit.
    pub(super) fn pairs(&self) -> usize {
        let sources = self.destinations.iter().map(|to| self.sources_for(to.address).len());
        sources.min().unwrap_or(0).max(1) * self.endpoints()
    }

    pub(super) fn address(&self, endpoint: usize) -> SocketAddr {
        self.destinations[endpoint].address
    }

    pub(super) fn next(&self, endpoint: usize) -> Route<'_> {
        let to @ Destination { doors, turn, .. } = &self.destinations[endpoint];
        let address = *to.current();
        let turn = turn.fetch_add(1, Ordering::Relaxed);
        let Door { endpoint, host, tls_name } = &doors[turn % doors.len()];
        let sources = self.sources_for(address);
        Route { address, endpoint, host, tls_name: tls_name.as_ref(), shaping: None, sources, turn }
    }

    pub(super) fn doubt(&self, endpoint: usize) {
        self.destinations[endpoint].doubted.store(true, Ordering::Relaxed);
    }

    pub(super) fn has_doubts(&self) -> bool {
        self.destinations.iter().any(|to| to.doubted.load(Ordering::Relaxed))
    }

    /// Follows the names of doubted destinations to their new addresses. It blocks.
    pub(super) fn look_up_again(&self) {
        for to in self.destinations.iter().filter(|to| to.doubted.swap(false, Ordering::Relaxed)) {
            let mut found = resolve(&to.doors[0].endpoint, &[to.address.ip()]).unwrap_or_default();
            found.retain(|address| address.is_ipv4() == to.address.is_ipv4());
            let is_free = |address: &&SocketAddr| {
                self.destinations.iter().all(|other| *other.current() != **address)
            };
            let has_moved = !found.contains(&to.current());
            if let Some(&address) = found.iter().find(is_free).filter(|_| has_moved) {
                *to.current() = address;
            }
        }
    }

    fn sources_for(&self, address: SocketAddr) -> &[IpAddr] {
        &self.sources[usize::from(address.is_ipv4())]
    }
}

impl Destination {
    fn current(&self) -> MutexGuard<'_, SocketAddr> {
        self.current.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Door {
    fn new(endpoint: &Endpoint, server_name: Option<&str>) -> Result<Self, Obstacle> {
        let host = server_name.filter(|_| endpoint.uses_tls()).unwrap_or(endpoint.host());
        let tls_name = endpoint.uses_tls().then(|| ServerName::try_from(host.to_owned()));
        let tls_name = tls_name.transpose().map_err(|_| {
            let message = format!("TLS cannot use the name `{host}`; set a DNS name here");
            invalid("spec.target.tls.serverName", message)
        })?;
        Ok(Self { endpoint: endpoint.clone(), host: host.to_owned(), tls_name })
    }
}

fn invalid(path: &str, message: String) -> Obstacle {
    Obstacle::Invalid(Problems::one(path, message))
}

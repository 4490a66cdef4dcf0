//! Where connections go, and where they come from.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::ops::Range;
use std::sync::atomic::{AtomicU8, AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustls::pki_types::ServerName;
use throng_model::{Endpoint, Problems, Protocol, Scenario};

use super::SetupError;
use super::resolve::resolve;
use crate::transport::{Route, bound_to};

const SOURCES: &str = "spec.target.sourceAddresses";
/// One a second. A name follows its pod some time after the connections to it have failed.
const LOOK_UPS: u8 = 60;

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
    /// How often its name is still to be looked up, since a connection has failed.
    lookups_left: AtomicU8,
    /// The URLs that lead here. There are several where a proxy routes by name or by path.
    virtual_hosts: Vec<VirtualHost>,
    /// Counts connections, so that virtual hosts and sources take turns whichever clients come here.
    turn: AtomicUsize,
}

#[derive(Clone)]
struct VirtualHost {
    endpoint: Endpoint,
    host: String,
    tls_name: Option<ServerName<'static>>,
}

impl Routes {
    pub(super) fn new(scenario: &Scenario, endpoints: &[Endpoint]) -> Result<Self, SetupError> {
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
        let mut virtual_hosts: BTreeMap<(Protocol, SocketAddr), Vec<VirtualHost>> = BTreeMap::new();
        for endpoint in endpoints.iter().filter(|endpoint| scenario.speaks(endpoint.protocol())) {
            let virtual_host = VirtualHost::new(endpoint, server_name.map(String::as_str))?;
            for address in resolve(endpoint, &sources).map_err(SetupError::Transient)? {
                let is_of_family = |source: &IpAddr| source.is_ipv4() == address.is_ipv4();
                if !sources.is_empty() && !sources.iter().any(is_of_family) {
                    let message =
                        format!("has no address that can reach {address}; add one of its family");
                    return Err(invalid(SOURCES, message));
                }
                virtual_hosts
                    .entry((endpoint.protocol(), address))
                    .or_default()
                    .push(virtual_host.clone());
            }
        }
        if virtual_hosts.is_empty() {
            return Err(SetupError::Transient("the target has no address; check its name".into()));
        }
        let destination = |((_, address), virtual_hosts)| Destination {
            address,
            current: Mutex::new(address),
            lookups_left: 0.into(),
            virtual_hosts,
            turn: 0.into(),
        };
        Ok(Self {
            destinations: virtual_hosts.into_iter().map(destination).collect(),
            sources: sources.into_iter().partition::<Vec<_>, _>(IpAddr::is_ipv6).into(),
        })
    }

    pub(super) fn endpoints(&self) -> usize {
        self.destinations.len()
    }

    pub(super) fn endpoints_for(&self, protocol: Protocol) -> Range<usize> {
        let of = |to: &Destination| to.virtual_hosts[0].endpoint.protocol();
        self.destinations.partition_point(|to| of(to) < protocol)
            ..self.destinations.partition_point(|to| of(to) <= protocol)
    }

    pub(super) fn url(&self, endpoint: usize) -> &Endpoint {
        &self.destinations[endpoint].virtual_hosts[0].endpoint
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
        let to @ Destination { virtual_hosts, turn, .. } = &self.destinations[endpoint];
        let address = *to.current();
        let turn = turn.fetch_add(1, Ordering::Relaxed);
        let VirtualHost { endpoint, host, tls_name } = &virtual_hosts[turn % virtual_hosts.len()];
        let sources = self.sources_for(address);
        Route { address, endpoint, host, tls_name: tls_name.as_ref(), shaping: None, sources, turn }
    }

    pub(super) fn mark_stale(&self, endpoint: usize) {
        self.destinations[endpoint].lookups_left.store(LOOK_UPS, Ordering::Relaxed);
    }

    pub(super) fn has_stale_addresses(&self) -> bool {
        self.destinations.iter().any(|to| to.lookups_left.load(Ordering::Relaxed) > 0)
    }

    /// Follows the names of stale destinations to their new addresses, and tells of each. It blocks.
    pub(super) fn look_up_again(&self, moved: impl Fn(usize)) {
        for (endpoint, to) in self.destinations.iter().enumerate() {
            let one_less = |lookups_left: u8| lookups_left.checked_sub(1);
            if to.lookups_left.fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_less).is_err()
            {
                continue;
            }
            let mut found =
                resolve(&to.virtual_hosts[0].endpoint, &[to.address.ip()]).unwrap_or_default();
            found.retain(|address| address.is_ipv4() == to.address.is_ipv4());
            let is_free = |address: &&SocketAddr| {
                self.destinations.iter().all(|other| *other.current() != **address)
            };
            let has_moved = !found.contains(&to.current());
            if let Some(&address) = found.iter().find(is_free).filter(|_| has_moved) {
                *to.current() = address;
                moved(endpoint);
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

impl VirtualHost {
    fn new(endpoint: &Endpoint, server_name: Option<&str>) -> Result<Self, SetupError> {
        let host = server_name.filter(|_| endpoint.uses_tls()).unwrap_or(endpoint.host());
        let tls_name = endpoint.uses_tls().then(|| ServerName::try_from(host.to_owned()));
        let tls_name = tls_name.transpose().map_err(|_| {
            let message = format!("TLS cannot use the name `{host}`; set a DNS name here");
            invalid("spec.target.tls.serverName", message)
        })?;
        Ok(Self { endpoint: endpoint.clone(), host: host.to_owned(), tls_name })
    }
}

fn invalid(path: &str, message: String) -> SetupError {
    SetupError::Invalid(Problems::one(path, message))
}

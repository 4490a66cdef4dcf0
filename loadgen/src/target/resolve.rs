//! Turns a broker URL into the addresses that connections are spread over.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};

use throng_model::Endpoint;

/// The endpoint's addresses of one family, which is one of the `sources`' if it can be.
pub(crate) fn resolve(endpoint: &Endpoint, sources: &[IpAddr]) -> Result<Vec<SocketAddr>, String> {
    let host = endpoint.host();
    let unresolved =
        |why: &str| format!("cannot resolve `{host}` ({why}); check the target's name");
    let found = (host, endpoint.port()).to_socket_addrs();
    let found = found.map_err(|error| unresolved(&error.to_string()))?;
    let (v4, v6): (Vec<_>, Vec<_>) = found.partition(SocketAddr::is_ipv4);
    // The two families lead to the same nodes, and many brokers listen on IPv4 alone.
    let wants_v4 = sources.is_empty() || sources.iter().any(IpAddr::is_ipv4);
    let families = if wants_v4 { [v4, v6] } else { [v6, v4] };
    families.into_iter().find(|family| !family.is_empty()).ok_or_else(|| unresolved("no address"))
}

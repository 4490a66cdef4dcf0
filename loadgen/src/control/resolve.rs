//! Turns broker URLs into the addresses that connections are spread over.

use std::net::{SocketAddr, ToSocketAddrs};

use throng_model::Endpoint;

/// Every address of every endpoint, each once, in an order that all workers agree on.
pub(crate) fn resolve(endpoints: &[Endpoint]) -> Result<Vec<SocketAddr>, String> {
    let mut all = Vec::new();
    for endpoint in endpoints {
        let host = endpoint.host();
        let mut found: Vec<SocketAddr> = (host, endpoint.port())
            .to_socket_addrs()
            .map_err(|error| format!("cannot resolve `{host}` ({error}); check the target's name"))?
            .collect();
        // The two families lead to the same nodes, and many brokers listen on IPv4 alone.
        if found.iter().any(SocketAddr::is_ipv4) {
            found.retain(SocketAddr::is_ipv4);
        }
        all.append(&mut found);
    }
    all.sort_unstable();
    all.dedup();
    if all.is_empty() {
        return Err("the target has no address; check its name".into());
    }
    Ok(all)
}

//! What each importer makes, and the parts of a spec that both write alike.

use serde_json::Value;
use throng_model::Endpoint;

use super::tree::{Node, Read};

/// The most streams, and the most subscriptions, that a group can have.
pub(super) const MAX_TOPICS: usize = 16;

/// A spec that has not been checked yet. A null in it is a field left out.
pub(super) struct Draft<'a> {
    pub(super) spec: Value,
    /// What each of its groups was made from.
    pub(super) origins: Vec<&'a Node>,
}

/// Text that a template gives as it is.
pub(super) fn literal(text: &str) -> String {
    text.replace('{', "{{").replace('}', "}}")
}

/// `rest` is the port and any path.
pub(super) fn broker_url(scheme: &str, address: &Node, rest: &str) -> Read<String> {
    let host = address.text()?;
    let is_ipv6 = host.parse::<std::net::Ipv6Addr>().is_ok();
    let url = if is_ipv6 {
        format!("{scheme}://[{host}]{rest}")
    } else {
        format!("{scheme}://{host}{rest}")
    };
    // The text is not repeated, since it may hold a password.
    if host.contains(['/', '@', '?', '#', '$']) || url.parse::<Endpoint>().is_err() {
        return Err(address.error(
            "gives no valid URL; write a host name or an IP address alone, with no scheme, port or login",
        ));
    }
    Ok(url)
}

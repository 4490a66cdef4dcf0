//! What each importer makes, and the parts of a spec that both write alike.

use serde_json::Value;
use throng_model::spec::LoadTestSpec;
use throng_model::{Endpoint, Inputs, Problems, Scenario, decode};

use super::origins::Origins;
use super::tree::{Node, Read, clipped};

/// The most streams, and the most subscriptions, that a group can have.
pub(super) const MAX_TOPICS: usize = 16;
pub(super) const MAX_GROUPS: usize = 128;

/// A spec that has not been checked yet. A null in it is a field left out.
pub(super) struct Draft<'a> {
    pub(super) spec: Value,
    pub(super) origins: Origins<'a>,
}

/// As `throng plan` does.
pub(super) fn check(spec: Value) -> Result<LoadTestSpec, Problems> {
    let spec: LoadTestSpec = decode(spec, "spec")?;
    Scenario::new(spec.clone(), &Inputs::default()).map(|_| spec)
}

/// `topic` is what `node` says, less any syntax of its own.
pub(super) fn refuse_wildcards(node: &Node, topic: &str) -> Read<()> {
    let Some(wildcard) = topic.chars().find(|c| matches!(c, '#' | '+')) else { return Ok(()) };
    Err(node.error(format!(
        "`{}` is published to, and only a subscription may hold the wildcard `{wildcard}`; remove it",
        clipped(node.text()?)
    )))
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

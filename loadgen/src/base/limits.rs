//! What the operating system lets one generator hold.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use throng_model::units::{counted, format_count};

/// Descriptors that go to other things than clients: the API, pollers, standard streams.
const SPARE_DESCRIPTORS: u64 = 256;
/// What macOS grants, whatever it gives as its hard limit.
const FALLBACK_DESCRIPTORS: u64 = 10_240;

/// Raises this process's limit on open files as far as it goes, and gives the connections it allows.
pub fn connections_per_process() -> u64 {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let raised = [maximum, Some(FALLBACK_DESCRIPTORS)]
        .into_iter()
        .filter(|wanted| wanted.unwrap_or(u64::MAX) > current.unwrap_or(u64::MAX))
        .find(|&wanted| setrlimit(Resource::Nofile, Rlimit { current: wanted, maximum }).is_ok());
    let descriptors = raised.unwrap_or(current).unwrap_or(u64::MAX);
    descriptors - SPARE_DESCRIPTORS.min(descriptors / 2)
}

/// How many connections one source address can have to one endpoint, where the system tells.
pub fn source_ports() -> Option<u64> {
    let range = std::fs::read_to_string("/proc/sys/net/ipv4/ip_local_port_range").ok()?;
    let mut ends = range.split_whitespace().map(str::parse::<u64>);
    let (low, high) = (ends.next()?.ok()?, ends.next()?.ok()?);
    (high + 1).checked_sub(low)
}

/// Refuses a load that would run out part of the way through.
pub(crate) fn check(connections: u64, endpoints: usize) -> Result<(), String> {
    let wanted = counted(connections, "connection");
    let allowed = connections_per_process();
    if connections > allowed {
        return Err(format!(
            "it needs {wanted}, and its limit on open files allows {}; add workers or raise the hard limit (`ulimit -Hn`)",
            format_count(allowed),
        ));
    }
    match source_ports().map(|ports| ports * endpoints as u64) {
        Some(allowed) if connections > allowed => Err(format!(
            "it needs {wanted}, and its source ports allow {}; add pods or broker endpoints, or widen net.ipv4.ip_local_port_range",
            format_count(allowed),
        )),
        _ => Ok(()),
    }
}

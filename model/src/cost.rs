//! What a load costs a generator: the figures of docs/performance.md, with room to spare.

use crate::endpoint::Endpoint;
use crate::load::Load;
use crate::scenario::{Action, Scenario, Step, Target};
use crate::units::{Micros, SECOND, seconds};

/// In and out, also where the loop cannot batch them.
const MESSAGES_PER_CORE: f64 = 30_000.0;
const BYTES_PER_CORE: f64 = 1e9;
const CONNECTS_PER_CORE: f64 = 7_000.0;
const TLS_HANDSHAKES_PER_CORE: f64 = 600.0;
/// A shorter ramp is a burst, which no plan should add workers for.
const SHORTEST_RAMP: Micros = 5 * SECOND;

/// Mostly the kernel's socket, which is charged to the pod.
const MEMORY_PER_CONNECTION: u64 = 6 << 10;
const MEMORY_FOR_TLS: u64 = 5 << 10;

/// The cores that the busiest phase takes, over all workers.
pub(crate) fn cores(scenario: &Scenario, loads: &[Load]) -> f64 {
    let connects = if uses_tls(scenario) { TLS_HANDSHAKES_PER_CORE } else { CONNECTS_PER_CORE };
    let of_step = |(step, load): (&Step, &Load)| {
        if let Action::Connect { .. } = step.action {
            let clients: u64 = step.groups.iter().map(|&group| scenario.groups[group].count).sum();
            return clients as f64 / seconds(step.action.duration().max(SHORTEST_RAMP)) / connects;
        }
        let messages = load.messages.per_second + load.deliveries.per_second;
        (messages / MESSAGES_PER_CORE).max(load.bytes_per_second / BYTES_PER_CORE)
    };
    scenario.steps.iter().zip(loads).map(of_step).fold(0.0, f64::max)
}

pub(crate) fn memory_per_connection(scenario: &Scenario) -> u64 {
    MEMORY_PER_CONNECTION + if uses_tls(scenario) { MEMORY_FOR_TLS } else { 0 }
}

/// A BrokerCluster's endpoints are not known yet, but its test names the CA.
fn uses_tls(scenario: &Scenario) -> bool {
    match &scenario.target {
        Target::Urls(urls) => urls.iter().any(Endpoint::uses_tls),
        Target::BrokerCluster(_) => scenario.spec.target.tls.is_some(),
        Target::AzureIotHub => true,
    }
}

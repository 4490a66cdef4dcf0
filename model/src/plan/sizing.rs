//! What a load costs a generator: the figures of docs/performance.md, with room to spare.

use super::offered_load::Load;
use crate::base::units::{Micros, SECOND, seconds};
use crate::scenario::{Action, Group, Scenario, Step, Target};

/// In and out, also where the loop cannot batch them.
const MESSAGES_PER_CORE: f64 = 30_000.0;
const BYTES_PER_CORE: f64 = 1e9;
const CONNECTS_PER_CORE: f64 = 7_000.0;
const TLS_HANDSHAKES_PER_CORE: f64 = 600.0;
/// A shorter ramp is a burst, which no plan should reserve cores for.
const SHORTEST_RAMP: Micros = 5 * SECOND;

/// Mostly the kernel's socket, which is charged to the pod.
const MEMORY_PER_CONNECTION: u64 = 6 << 10;
const MEMORY_FOR_TLS: u64 = 5 << 10;

/// The cores that the messages of the busiest phase take, over all workers.
pub(crate) fn cores_for_messages(loads: &[Load]) -> f64 {
    let of_load = |load: &Load| {
        let messages = load.messages.per_second + load.deliveries.per_second;
        (messages / MESSAGES_PER_CORE).max(load.bytes_per_second / BYTES_PER_CORE)
    };
    loads.iter().map(of_load).fold(0.0, f64::max)
}

/// The cores that the steepest ramp, or all churn, takes over all workers.
pub(crate) fn cores_for_connects(scenario: &Scenario) -> f64 {
    let core_seconds = |group: &Group| {
        let is_tls = uses_tls(scenario, group);
        group.count as f64 / if is_tls { TLS_HANDSHAKES_PER_CORE } else { CONNECTS_PER_CORE }
    };
    let of_ramp = |step: &Step| {
        let all: f64 = step.groups.iter().map(|&group| core_seconds(&scenario.groups[group])).sum();
        all / seconds(step.action.duration().max(SHORTEST_RAMP))
    };
    let of_churn = |group: &Group| {
        group.churn.map(|churn| core_seconds(group) / seconds(churn.mean_stay + churn.away))
    };
    let ramps = scenario.steps.iter().filter(|step| matches!(step.action, Action::Connect { .. }));
    ramps.map(of_ramp).fold(scenario.groups.iter().filter_map(of_churn).sum(), f64::max)
}

pub(crate) fn memory_per_connection(scenario: &Scenario) -> u64 {
    let is_tls = scenario.groups.iter().any(|group| uses_tls(scenario, group));
    MEMORY_PER_CONNECTION + if is_tls { MEMORY_FOR_TLS } else { 0 }
}

/// A BrokerCluster's endpoints are not known yet, but its test names the CA.
fn uses_tls(scenario: &Scenario, group: &Group) -> bool {
    match &scenario.target {
        Target::Urls(urls) => {
            urls.iter().any(|url| url.protocol() == group.protocol && url.uses_tls())
        }
        Target::BrokerCluster(_) => scenario.spec.target.tls.is_some(),
        Target::AzureIotHub => true,
    }
}

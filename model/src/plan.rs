//! How much load a scenario is, and how many workers it takes.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::azure::{HubSize, HubWorkload};
use crate::deliveries::{Round, round_by_formula, round_by_visiting};
use crate::scenario::{Action, Scenario, Step};
use crate::units::{counted, format_count, seconds};

/// Half of Linux's default range of source ports. Past that, `connect` slows down sharply.
const CONNECTIONS_PER_ENDPOINT: u64 = 14_000;
const DEFAULT_SOURCE_PORTS: u64 = 28_232;
const DEFAULT_MOST_CONNECTIONS: u64 = 250_000;
/// Messages in and out per second that leave one core about half idle.
const MESSAGES_PER_WORKER: f64 = 30_000.0;
/// How many clients are visited in all, for the deliveries that no formula gives.
const VISITING_BUDGET: u64 = 100_000;

const BASE_MEMORY: u64 = 32 << 20;
/// Mostly the kernel's socket, which is charged to the pod.
const MEMORY_PER_CONNECTION: u64 = 6 << 10;
/// What a subscriber remembers of each stream that it hears.
const MEMORY_PER_PAIR: f64 = 64.0;

/// What a plan needs to know of the place where it will run.
#[derive(Debug, Clone, Copy)]
pub struct Sizing {
    /// How many broker addresses the connections are spread over.
    pub endpoints: usize,
    /// A number of workers that overrides the spec's.
    pub workers: Option<usize>,
    /// The most connections that one process can hold there.
    pub connections_per_process: Option<u64>,
}

/// The size of a run. Rates are those of the busiest publish phase.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Plan {
    pub clients: u64,
    pub workers: usize,
    pub connections_per_worker: u64,
    pub messages: u64,
    pub messages_per_second: f64,
    pub deliveries: u64,
    pub deliveries_per_second: f64,
    /// Whether the deliveries come from a sample of clients. A run counts them exactly regardless.
    pub deliveries_estimated: bool,
    pub duration_seconds: f64,
    /// What each worker needs.
    pub resources: Resources,
    pub groups: Vec<GroupPlan>,
    /// The hub that the load takes, if the target is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub azure_iot_hub: Option<HubSize>,
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Resources {
    pub cpu_millis: u64,
    pub memory_bytes: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct GroupPlan {
    pub name: String,
    pub clients: u64,
    pub messages_per_second_per_client: f64,
    pub messages_per_second: f64,
}

/// Deliveries per round, by sending group, publication and receiving group.
type Rounds = BTreeMap<(usize, usize, usize), Round>;

/// The traffic of one publish phase.
#[derive(Default)]
struct Load {
    messages: u64,
    messages_per_second: f64,
    deliveries: f64,
    deliveries_per_second: f64,
    pairs: f64,
}

impl Plan {
    pub fn new(scenario: &Scenario, sizing: Sizing) -> Self {
        let rounds = count_rounds(scenario);
        let loads: Vec<Load> =
            scenario.steps.iter().map(|step| load(scenario, step, &rounds)).collect();
        let peak = |of: fn(&Load) -> f64| loads.iter().map(of).fold(0.0, f64::max);
        let traffic = peak(|load| load.messages_per_second + load.deliveries_per_second);
        let clients = scenario.clients();
        let workers = count_workers(scenario, sizing, traffic);
        let connections_per_worker = clients.div_ceil(workers);
        let pairs: f64 = loads.iter().map(|load| load.pairs).sum();
        let cores = traffic / workers as f64 / MESSAGES_PER_WORKER;
        let memory = (BASE_MEMORY + connections_per_worker * MEMORY_PER_CONNECTION)
            .saturating_add((pairs / workers as f64 * MEMORY_PER_PAIR) as u64);
        let messages = loads.iter().fold(0, |sum: u64, load| sum.saturating_add(load.messages));
        let hub = HubWorkload::of(scenario, peak(|load| load.messages_per_second), messages);
        Self {
            clients,
            workers: workers as usize,
            connections_per_worker,
            messages,
            messages_per_second: peak(|load| load.messages_per_second),
            deliveries: loads.iter().map(|load| load.deliveries).sum::<f64>().round() as u64,
            deliveries_per_second: peak(|load| load.deliveries_per_second),
            deliveries_estimated: rounds.values().any(|round| !round.exact),
            duration_seconds: seconds(scenario.duration()),
            resources: Resources {
                cpu_millis: ((cores * 20.0).ceil().max(1.0) * 50.0) as u64,
                memory_bytes: memory.checked_next_multiple_of(1 << 20).unwrap_or(memory),
            },
            groups: group_plans(scenario),
            azure_iot_hub: hub.map(|workload| workload.size()),
            warnings: warnings(scenario, &rounds, connections_per_worker, sizing.endpoints),
        }
    }
}

fn count_workers(scenario: &Scenario, sizing: Sizing, traffic: f64) -> u64 {
    let generators = scenario.spec.generators.as_ref();
    let replicas = generators.and_then(|generators| generators.replicas).map(u64::from);
    let workers = sizing.workers.map(|workers| workers as u64).or(replicas).unwrap_or_else(|| {
        let by_ports = CONNECTIONS_PER_ENDPOINT * sizing.endpoints as u64;
        let connections = (generators.and_then(|generators| generators.connections_per_pod))
            .unwrap_or(by_ports.min(DEFAULT_MOST_CONNECTIONS))
            .min(sizing.connections_per_process.unwrap_or(u64::MAX));
        let by_rate = (traffic / MESSAGES_PER_WORKER).ceil() as u64;
        scenario.clients().div_ceil(connections.max(1)).max(by_rate)
    });
    workers.clamp(1, scenario.clients())
}

fn count_rounds(scenario: &Scenario) -> Rounds {
    let mut rounds = Rounds::new();
    let mut irregular = Vec::new();
    for (sending, senders) in scenario.groups.iter().enumerate() {
        for (entry, publication) in senders.publications.iter().enumerate() {
            for (receiving, receivers) in scenario.groups.iter().enumerate() {
                let key = (sending, entry, receiving);
                match round_by_formula(&publication.topic, senders.count, receivers) {
                    Some(round) if round.deliveries == 0.0 => {}
                    Some(round) => _ = rounds.insert(key, round),
                    None => irregular.push((key, publication, senders.count, receivers)),
                }
            }
        }
    }
    let budget = (VISITING_BUDGET / irregular.len().max(1) as u64).max(1);
    for (key, publication, senders, receivers) in irregular {
        rounds.insert(key, round_by_visiting(publication, senders, receivers, budget));
    }
    rounds
}

fn load(scenario: &Scenario, step: &Step, rounds: &Rounds) -> Load {
    let mut load = Load::default();
    let Action::Publish { duration, .. } = step.action else { return load };
    for &sending in &step.groups {
        let group = &scenario.groups[sending];
        for (entry, publication) in group.publications.iter().enumerate() {
            let round: f64 = (rounds.range((sending, entry, 0)..(sending, entry + 1, 0)))
                .filter(|((.., receiving), _)| step.connected.contains(receiving))
                .map(|(_, round)| round.deliveries)
                .sum();
            let each = publication.messages_in(duration);
            load.messages += group.count * each;
            load.messages_per_second += group.count as f64 / seconds(publication.every);
            load.deliveries += round * each as f64;
            load.deliveries_per_second += round / seconds(publication.every);
            load.pairs += round;
        }
    }
    load
}

fn group_plans(scenario: &Scenario) -> Vec<GroupPlan> {
    let plans = scenario.groups.iter().map(|group| {
        let rate = |clients: u64| {
            let gaps = group.publications.iter().map(|publication| seconds(publication.every));
            gaps.fold(0.0, |sum, gap| sum + clients as f64 / gap)
        };
        GroupPlan {
            name: group.name.clone(),
            clients: group.count,
            messages_per_second_per_client: rate(1),
            messages_per_second: rate(group.count),
        }
    });
    plans.collect()
}

fn warnings(
    scenario: &Scenario,
    rounds: &Rounds,
    connections: u64,
    endpoints: usize,
) -> Vec<String> {
    let mut warnings = Vec::new();
    let per_endpoint = connections.div_ceil(endpoints.max(1) as u64);
    if per_endpoint > DEFAULT_SOURCE_PORTS {
        warnings.push(format!(
            "Each worker opens {} to one broker address, and Linux has {} source ports by default; \
             add workers or broker endpoints, or widen net.ipv4.ip_local_port_range.",
            counted(per_endpoint, "connection"),
            format_count(DEFAULT_SOURCE_PORTS),
        ));
    }
    let anyone_publishes = scenario.groups.iter().any(|group| !group.publications.is_empty());
    for (position, group) in scenario.groups.iter().enumerate() {
        let name = &group.name;
        let publishes = |step: &Step| {
            matches!(step.action, Action::Publish { .. }) && step.groups.contains(&position)
        };
        if !group.publications.is_empty() && !scenario.steps.iter().any(publishes) {
            warnings.push(format!("Group `{name}` is in no publish phase, so it sends nothing."));
        }
        let hears = rounds.iter().any(|(&(.., receiving), round)| {
            receiving == position && (round.deliveries > 0.0 || !round.exact)
        });
        if anyone_publishes && !group.subscriptions.is_empty() && !hears {
            warnings.push(format!("No published topic matches the filters of group `{name}`."));
        }
    }
    warnings
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::testing::scenario;

    const ONE_ENDPOINT: Sizing =
        Sizing { endpoints: 1, workers: None, connections_per_process: None };

    fn pairs(senders: u64, topic: &str, receivers: u64, filter: &str) -> Value {
        json!({"groups": [
            {"name": "p", "count": senders, "publish": [{"topic": topic, "every": "40s"}]},
            {"name": "s", "count": receivers, "subscribe": [{"topic": filter}]},
        ], "phases": [{"connect": {"over": "2200s"}}, {"publish": {"duration": "1200s"}}]})
    }

    #[test]
    fn two_hundred_million_clients_are_planned_exactly() {
        let spec = pairs(20_000_000, "t-{i:09}", 180_000_000, "t-{i / 9:09}");
        let plan = Plan::new(&scenario(spec), Sizing { endpoints: 40, ..ONE_ENDPOINT });
        assert_eq!((plan.clients, plan.workers, plan.messages), (200_000_000, 800, 600_000_000));
        assert_eq!(
            (plan.messages_per_second, plan.deliveries_per_second),
            (500_000.0, 4_500_000.0)
        );
        assert_eq!((plan.deliveries_estimated, plan.duration_seconds), (false, 3400.0));
    }

    #[test]
    fn deliveries_from_a_sample_are_marked() {
        let spec = pairs(4_000_000, "{i / 100}/{i % 100}", 2_000_000, "{i / 50}/{i % 50}");
        let plan = Plan::new(&scenario(spec), ONE_ENDPOINT);
        assert_eq!((plan.deliveries_estimated, plan.deliveries_per_second), (true, 50_000.0));
    }

    #[test]
    fn workers_are_sized_by_the_tightest_limit() {
        let workers = |spec: &Value, sizing| Plan::new(&scenario(spec.clone()), sizing).workers;
        let mut spec = pairs(15_000, "t/{i}", 15_000, "t/{i}");
        assert_eq!(workers(&spec, ONE_ENDPOINT), 3);
        assert_eq!(workers(&spec, Sizing { endpoints: 3, ..ONE_ENDPOINT }), 1);
        assert_eq!(
            workers(&spec, Sizing { connections_per_process: Some(1000), ..ONE_ENDPOINT }),
            30
        );
        spec["generators"] = json!({"connectionsPerPod": 7000});
        assert_eq!(workers(&spec, ONE_ENDPOINT), 5);
        spec["groups"][0]["publish"][0]["every"] = json!("100ms");
        assert_eq!(workers(&spec, ONE_ENDPOINT), 10);
        spec["generators"] = json!({"replicas": 2});
        assert_eq!(workers(&spec, ONE_ENDPOINT), 2);
        assert_eq!(workers(&spec, Sizing { workers: Some(4), ..ONE_ENDPOINT }), 4);
    }

    #[test]
    fn a_filter_that_hears_nothing_gets_a_warning() {
        let plan = Plan::new(&scenario(pairs(5, "plant/{i}", 1, "plants/+")), ONE_ENDPOINT);
        assert_eq!(plan.warnings, ["No published topic matches the filters of group `s`."]);
    }
}

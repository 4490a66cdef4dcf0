//! How much load a scenario is, and how many workers it takes.

pub(crate) mod azure_units;
mod clean_up;
mod evidence;
pub(crate) mod kept_figures;
mod lookalikes;
pub(crate) mod offered_load;
pub(crate) mod sizing;
pub(crate) mod warnings;

use serde::Serialize;

use crate::base::units::{counted, format_count, seconds};
use crate::scenario::{Scenario, wiring};
use crate::workload::publication::ArrivalModel;
use azure_units::{HubSize, HubWorkload};
use kept_figures::KeptFigures;
use offered_load::{Load, count_rounds};
use warnings::warnings;

/// Half of Linux's default range of source ports. Past that, `connect` slows down sharply
/// before Linux 6.8.
const CONNECTIONS_PER_ENDPOINT: u64 = 14_000;
const DEFAULT_MOST_CONNECTIONS: u64 = 250_000;

const BASE_MEMORY: u64 = 32 << 20;
/// What a subscriber remembers of each stream that it hears.
const MEMORY_PER_PAIR: f64 = 64.0;
/// The filler, the send buffer and a backlog.
const COPIES_OF_A_PAYLOAD: u64 = 3;
const MEMORY_PER_LOG_ROW: u64 = 200;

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
    /// Whether the totals are means, or come from a sample. A run counts them exactly regardless.
    pub estimated: bool,
    /// Whether some clients send as fast as the broker lets them, which the rates leave out.
    pub closed_loop: bool,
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

impl Plan {
    pub fn new(scenario: &Scenario, sizing: Sizing) -> Self {
        let rounds = count_rounds(scenario);
        let order = wiring::reaction_order(&scenario.groups).unwrap_or_default();
        let loads: Vec<Load> =
            scenario.steps.iter().map(|step| Load::of(scenario, step, &order, &rounds)).collect();
        let closed_loop = has_closed_loop(scenario);
        let peak = |of: fn(&Load) -> f64| loads.iter().map(of).fold(0.0, f64::max);
        let all_cores = sizing::cores_for_messages(&loads);
        let clients = scenario.clients();
        let workers = count_workers(scenario, sizing, all_cores);
        let connections_per_worker = scenario.sockets().div_ceil(workers);
        let pairs: f64 = loads.iter().map(|load| load.pairs).sum();
        // Connecting adds no workers, which would idle for the rest of the run.
        let connecting = sizing::cores_for_connects(scenario);
        let least = if closed_loop { 1.0 } else { (connecting / workers as f64).min(1.0) };
        let cores = (all_cores / workers as f64).max(least);
        let mut warnings = warnings(scenario, &rounds, connections_per_worker, sizing.endpoints);
        warnings.extend(evidence::warnings(scenario, &rounds));
        if connecting > workers as f64 {
            warnings.push(format!(
                "Connecting this fast takes about {} cores, and the plan has {}; raise generators.replicas, or connect more slowly.",
                format_count(connecting.ceil() as u64),
                counted(workers, "worker"),
            ));
        }
        let figures = KeptFigures::of(scenario, &loads, workers);
        warnings.extend(figures.warning());
        let payloads = wiring::publications(&scenario.groups)
            .map(|(_, publication)| *publication.payload.sizes().end() as u64);
        let buffers = payloads.sum::<u64>() * COPIES_OF_A_PAYLOAD
            + scenario.log_limit.unwrap_or(0) * MEMORY_PER_LOG_ROW;
        let memory = (BASE_MEMORY
            + buffers
            + connections_per_worker * sizing::memory_per_connection(scenario))
        .saturating_add((pairs / workers as f64 * MEMORY_PER_PAIR) as u64)
        .saturating_add(figures.in_a_worker());
        let messages = loads.iter().map(|load| load.messages.total).sum::<f64>().round() as u64;
        let hub = HubWorkload::of(scenario, peak(|load| load.messages.per_second), messages);
        Self {
            clients,
            workers: workers as usize,
            connections_per_worker,
            messages,
            messages_per_second: peak(|load| load.messages.per_second),
            deliveries: loads.iter().map(|load| load.deliveries.total).sum::<f64>().round() as u64,
            deliveries_per_second: (peak(|load| load.deliveries.per_second) * 1e6).round() / 1e6,
            estimated: loads.iter().any(|load| load.estimated),
            closed_loop,
            duration_seconds: seconds(scenario.duration()),
            resources: Resources {
                cpu_millis: ((cores * 20.0).ceil().max(1.0) * 50.0) as u64,
                memory_bytes: memory.checked_next_multiple_of(1 << 20).unwrap_or(memory),
            },
            groups: group_plans(scenario, &loads),
            azure_iot_hub: hub.map(|workload| workload.size()),
            warnings,
        }
    }
}

pub(crate) fn has_closed_loop(scenario: &Scenario) -> bool {
    wiring::publications(&scenario.groups)
        .any(|(_, publication)| matches!(publication.pace, ArrivalModel::Window(_)))
}

fn count_workers(scenario: &Scenario, sizing: Sizing, cores: f64) -> u64 {
    let generators = &scenario.generators;
    let replicas = generators.replicas.map(u64::from);
    let workers = sizing.workers.map(|workers| workers as u64).or(replicas).unwrap_or_else(|| {
        let by_ports = CONNECTIONS_PER_ENDPOINT * sizing.endpoints as u64;
        let connections = generators
            .connections_per_pod
            .unwrap_or(by_ports.min(DEFAULT_MOST_CONNECTIONS))
            .min(sizing.connections_per_process.unwrap_or(u64::MAX));
        scenario.sockets().div_ceil(connections.max(1)).max(cores.ceil() as u64)
    });
    workers.clamp(1, scenario.clients())
}

fn group_plans(scenario: &Scenario, loads: &[Load]) -> Vec<GroupPlan> {
    let plans = scenario.groups.iter().enumerate().map(|(position, group)| {
        let rate = |load: &Load| {
            load.flows
                .range((position, 0)..(position + 1, 0))
                .fold(0.0, |sum, (_, flow)| sum + flow.per_second)
        };
        let messages_per_second = loads.iter().map(rate).fold(0.0, f64::max);
        GroupPlan {
            name: group.name.clone(),
            clients: group.count,
            messages_per_second_per_client: messages_per_second / group.count as f64,
            messages_per_second,
        }
    });
    plans.collect()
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
        assert_eq!((plan.estimated, plan.duration_seconds), (false, 3400.0));
    }

    #[test]
    fn deliveries_from_a_sample_are_marked() {
        let spec = pairs(4_000_000, "{i / 100}/{i % 100}", 2_000_000, "{i / 50}/{i % 50}");
        let plan = Plan::new(&scenario(spec), ONE_ENDPOINT);
        assert_eq!((plan.estimated, plan.deliveries_per_second), (true, 50_000.0));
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
    fn large_payloads_and_tls_take_more() {
        let plan = |spec: &Value| Plan::new(&scenario(spec.clone()), ONE_ENDPOINT);
        let mut spec = pairs(1000, "t/{i}", 9000, "t/{i / 9}");
        spec["phases"][0]["connect"]["over"] = json!("5s");
        let plain = plan(&spec);
        spec["target"] = json!({"urls": ["mqtts://127.0.0.1"]});
        let steep = plan(&spec);
        assert_eq!((steep.workers, steep.resources.cpu_millis), (1, 1000));
        assert!(steep.warnings[0].starts_with("Connecting this fast takes about 4 cores"));
        spec["phases"][0]["connect"]["over"] = json!("1m");
        assert_eq!([&plain, &plan(&spec)].map(|plan| plan.warnings.len()), [0, 0]);
        let mut churning = spec.clone();
        churning["groups"][1]["churn"] = json!({"every": "2s", "away": "1s"});
        assert!(plan(&churning).warnings[0].starts_with("Connecting this fast takes about 5 "));
        // 32 MiB, 0.55 for the 9,000 pairs, and 6 or 11 KiB for each of 10,000 connections.
        let mebibytes = [&plain, &plan(&spec)].map(|plan| plan.resources.memory_bytes >> 20);
        assert_eq!(mebibytes, [92, 140]);
        spec["groups"][0]["publish"][0]["payload"] = json!({"size": "10MB"});
        assert_eq!(plan(&spec).workers, 3);
    }

    #[test]
    fn reactions_shares_and_ranges_of_topics_are_in_the_totals() {
        let plan = Plan::new(
            &scenario(json!({"groups": [
                {"name": "hub", "count": 2, "publish": [{"topic": "ask/{t}", "topics": {"count": 50}, "rate": 100}]},
                {"name": "lamps", "count": 25, "subscribe": [{"topic": "ask/{i}"}],
                 "publish": [{"topic": "answer/{i}", "reactTo": {"topic": "ask/{i}"}}]},
                {"name": "pool", "count": 9, "subscribe": [{"topic": "$share/pool/answer/+"}]},
            ]})),
            ONE_ENDPOINT,
        );
        assert_eq!(
            (plan.messages_per_second, plan.deliveries_per_second, plan.messages),
            (150.0, 100.0, 4500)
        );
    }

    #[test]
    fn scaling_keeps_the_topology() {
        let plan = |scale: f64| {
            let plan = Plan::new(
                &scenario(json!({"scale": scale, "groups": [
                {"name": "devices", "count": 30_000, "clientId": "c-{i}",
                 "publish": [{"topic": "by-block/{i / 100}/{i % 100}"}, {"topic": "by-turn/{i % 300}", "rate": 3000}]},
                {"name": "gateways", "count": 300, "clientId": "c-{i + 30000}",
                 "subscribe": [{"topic": "by-block/{i}/+"}, {"topic": "by-turn/{i}"}]},
            ], "phases": [{"connect": {"rate": 3030}}, {"publish": {"duration": "10s"}}]})),
                ONE_ENDPOINT,
            );
            (
                plan.clients,
                plan.messages_per_second,
                plan.deliveries_per_second,
                plan.duration_seconds,
            )
        };
        assert_eq!(plan(1.0), (30_300, 33_000.0, 33_000.0, 20.0));
        assert_eq!(plan(0.1), (3_030, 3_300.0, 3_300.0, 20.0));
        assert_eq!(plan(2.0), (60_600, 66_000.0, 66_000.0, 20.0));
        assert_eq!(plan(0.001).2, 33.0);
    }

    #[test]
    fn one_hub_scales_with_the_devices_that_it_sends_to() {
        let plan = Plan::new(
            &scenario(json!({"scale": 0.1, "groups": [
                {"name": "hub", "count": 1, "publish": [{"topic": "to/{t % 100}/{t}", "topics": {"count": 1000}, "rate": 1000}]},
                {"name": "gateways", "count": 100, "subscribe": [{"topic": "to/{i}/+"}]},
            ]})),
            ONE_ENDPOINT,
        );
        assert_eq!((plan.messages_per_second, plan.deliveries_per_second), (100.0, 100.0));
    }

    #[test]
    fn a_phase_that_ends_in_part_of_a_gap_gets_a_warning() {
        let mut spec = pairs(5, "t/{i}", 1, "t/+");
        spec["phases"][1]["publish"]["duration"] = json!("100s");
        let plan = Plan::new(&scenario(spec), ONE_ENDPOINT);
        assert!(plan.warnings[0].contains("silent for the last 20s"), "{:?}", plan.warnings);
    }

    #[test]
    fn a_filter_that_hears_nothing_gets_a_warning() {
        let plan = Plan::new(&scenario(pairs(5, "plant/{i}", 1, "plants/+")), ONE_ENDPOINT);
        assert_eq!(plan.warnings, ["No published topic matches the filters of group `s`."]);
    }
}

//! Plans a test for this machine, and refuses what does not fit on it.

use anyhow::Result;
use throng_model::units::{counted, format_count};
use throng_model::{Plan, Sizing, Target};

use crate::broker;
use crate::input::LoadTest;
use crate::process::exit::invalid;

/// Each worker takes a few of the runner's descriptors, and a few megabytes.
const MAX_WORKERS: usize = 256;

pub(crate) fn plan_locally(test: &LoadTest, workers: Option<usize>) -> Result<Plan> {
    if let Some(fault) = test.scenario.faults.iter().find(|fault| fault.on_broker().is_some()) {
        return Err(invalid(format!(
            "{}: {} needs the pods of a BrokerCluster; apply the file to a cluster, or remove the fault",
            fault.path,
            fault.name(),
        )));
    }
    let per_process = throng_loadgen::connections_per_process();
    let embedded = matches!(test.scenario.target, Target::BrokerCluster(_));
    if let Some(group) =
        test.scenario.groups.iter().find(|group| embedded && group.protocol != broker::PROTOCOL)
    {
        let (name, protocol) = (&group.name, group.protocol);
        return Err(invalid(format!(
            "group `{name}` speaks {protocol}, and the embedded broker only {}; name a server with --target",
            broker::PROTOCOL
        )));
    }
    let endpoints = if embedded { test.scenario.sources_per_endpoint() } else { test.endpoints };
    let plan = Plan::new(
        &test.scenario,
        Sizing { endpoints, workers, connections_per_process: Some(per_process) },
    );
    if plan.workers > MAX_WORKERS {
        let workers = format_count(plan.workers as u64);
        return Err(invalid(format!(
            "this takes {workers} workers, and one machine runs at most {MAX_WORKERS}; lower the load, or run it on a cluster"
        )));
    }
    let clients = counted(plan.clients, "client");
    if embedded && plan.clients > per_process {
        let limit = format_count(per_process);
        return Err(invalid(format!(
            "the embedded broker cannot take {clients}, since the limit on open files allows {limit}; \
             raise the hard limit (`ulimit -Hn`), or name other brokers with --target"
        )));
    }
    // All workers share this machine's address, so more of them bring no more ports. Each takes
    // one away, to listen on.
    let listeners = plan.workers as u64 + u64::from(embedded);
    let ports = throng_loadgen::source_ports().map(|ports| ports.saturating_sub(listeners));
    if let Some(ports) = ports.filter(|ports| plan.clients > ports * endpoints as u64) {
        let ports = format_count(ports);
        return Err(invalid(format!(
            "{clients} need more than this machine's {ports} source ports for each broker URL; \
             add URLs or target.sourceAddresses, or widen net.ipv4.ip_local_port_range"
        )));
    }
    Ok(plan)
}

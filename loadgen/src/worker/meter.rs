//! The meter: it runs beside a broker, and says what the broker's processes use.
//!
//! It reads `/proc`, so it needs no metrics server and no right on the cluster.

use std::collections::BTreeMap;
use std::fs;
use std::io;
use std::sync::{Arc, Mutex, PoisonError};

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use serde::{Deserialize, Serialize};
use throng_model::Micros;
use tokio::net::TcpListener;

use crate::base::usage::resident_bytes;

pub(crate) const USAGE_PATH: &str = "/usage";
/// `/proc` counts in hundredths of a second on every architecture that Kubernetes runs on.
const TICK: Micros = 10_000;

/// What one node uses.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct NodeUsage {
    /// It only grows, for as long as the meter runs.
    pub(crate) cpu_micros: Micros,
    pub(crate) memory_bytes: u64,
}

struct Meter {
    only: Option<u32>,
    /// Each process's CPU time at the last reading.
    seen: BTreeMap<u32, Micros>,
    cpu: Micros,
}

/// Serves until the future is dropped. It measures one process, or else all others that it can see.
pub async fn serve_meter(listener: TcpListener, process: Option<u32>) -> io::Result<()> {
    let meter = Arc::new(Mutex::new(Meter { only: process, seen: BTreeMap::new(), cpu: 0 }));
    let routes = Router::new().route(USAGE_PATH, get(usage)).route("/healthz", get(async || "ok"));
    axum::serve(listener, routes.with_state(meter)).await
}

async fn usage(State(meter): State<Arc<Mutex<Meter>>>) -> Result<Json<NodeUsage>, StatusCode> {
    let usage = meter.lock().unwrap_or_else(PoisonError::into_inner).read();
    usage.map(Json).ok_or(StatusCode::SERVICE_UNAVAILABLE)
}

impl Meter {
    fn processes(&self) -> Vec<u32> {
        let all = || {
            let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
            // The first process of a pod only holds its namespaces.
            let is_other = |&pid: &u32| pid != 1 && pid != std::process::id();
            entries
                .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
                .filter(is_other)
                .collect()
        };
        self.only.map_or_else(all, |pid| vec![pid])
    }

    /// `None` if there is no process to read, since that is not the same as using nothing.
    fn read(&mut self) -> Option<NodeUsage> {
        let (mut seen, mut memory_bytes) = (BTreeMap::new(), 0);
        for pid in self.processes() {
            let Some(cpu) =
                fs::read_to_string(format!("/proc/{pid}/stat")).ok().as_deref().and_then(cpu_time)
            else {
                continue;
            };
            self.cpu += cpu.saturating_sub(self.seen.get(&pid).copied().unwrap_or(0));
            memory_bytes += resident_bytes(&pid.to_string()).unwrap_or(0);
            seen.insert(pid, cpu);
        }
        self.seen = seen;
        (!self.seen.is_empty()).then_some(NodeUsage { cpu_micros: self.cpu, memory_bytes })
    }
}

/// User and system time. The fields are counted from the end of the name, which may hold anything.
fn cpu_time(stat: &str) -> Option<Micros> {
    let fields = stat.rsplit_once(')')?.1.split_whitespace();
    fields.skip(11).take(2).map(|ticks| Some(ticks.parse::<Micros>().ok()? * TICK)).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_process_name_cannot_shift_the_fields() {
        assert_eq!(
            cpu_time("7 (a) S 1 (b) R 1 7 7 0 -1 4194304 90 0 0 0 120 30 5 5 20 0"),
            Some(1_500_000)
        );
    }
}

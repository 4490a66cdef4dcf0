//! Reads the broker's meters during a run.
//!
//! A worker does it and keeps the readings, so that they outlive a restart of the coordinator.

use std::time::Duration;

use futures::future::join_all;
use throng_model::{BrokerReading, BrokerReadings, Micros};

use super::Progress;
use super::meter::{NodeUsage, USAGE_PATH};
use crate::api::Meters;
use crate::base::error::root_cause;

const READ_TIMEOUT: Duration = Duration::from_millis(900);

pub(super) struct BrokerWatch {
    http: reqwest::Result<reqwest::Client>,
    /// Each node's address and its latest CPU time.
    nodes: Vec<(String, Option<Micros>)>,
    cpu: Micros,
    steps_over: Option<usize>,
    last_regular: Micros,
    pub(super) readings: BrokerReadings,
}

impl BrokerWatch {
    pub(super) fn new(meters: &Meters) -> Self {
        Self {
            http: reqwest::Client::builder().no_proxy().timeout(READ_TIMEOUT).build(),
            nodes: meters.addresses.iter().map(|address| (address.clone(), None)).collect(),
            cpu: 0,
            steps_over: None,
            last_regular: 0,
            readings: BrokerReadings {
                provisioned_cores: meters.provisioned_cores,
                ..BrokerReadings::default()
            },
        }
    }

    /// Takes a reading at each change of step, and once in each interval of the timeline.
    pub(super) async fn follow(&mut self, progress: Progress) {
        let Progress { now, interval, steps_taken, halted } = progress;
        let Some(steps_over) =
            (steps_taken + usize::from(halted)).checked_sub(1).filter(|_| steps_taken > 0)
        else {
            return;
        };
        if self.steps_over.replace(steps_over) != Some(steps_over) {
            self.read(now, Some(steps_over)).await;
        } else if !halted
            && now / interval != std::mem::replace(&mut self.last_regular, now) / interval
        {
            self.read(now, None).await;
        }
    }

    /// A sum that lacks a node would be wrong, so such a reading is left out.
    async fn read(&mut self, time: Micros, after_steps: Option<usize>) {
        let answers = join_all(self.nodes.iter().map(|(address, _)| self.read_node(address))).await;
        let usages: Vec<NodeUsage> = match answers.into_iter().collect() {
            Ok(usages) => usages,
            Err(fault) => return self.readings.fault = Some(fault),
        };
        for ((_, latest), usage) in self.nodes.iter_mut().zip(&usages) {
            let before = latest.replace(usage.cpu_micros).unwrap_or(usage.cpu_micros);
            // A count that has fallen belongs to a new pod, and began at 0.
            self.cpu += usage.cpu_micros.checked_sub(before).unwrap_or(usage.cpu_micros);
        }
        let memory = usages.iter().map(|usage| usage.memory_bytes).sum();
        self.readings.readings.push(BrokerReading { time, cpu: self.cpu, memory, after_steps });
    }

    async fn read_node(&self, address: &str) -> Result<NodeUsage, String> {
        let fault =
            |error: &reqwest::Error| format!("the meter at {address}: {}", root_cause(error));
        let request =
            self.http.as_ref().map_err(fault)?.get(format!("http://{address}{USAGE_PATH}"));
        let read = async { request.send().await?.error_for_status()?.json().await };
        read.await.map_err(|error| fault(&error))
    }
}

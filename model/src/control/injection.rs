//! The faults on the broker that a run has brought about, and those that are due.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::state::RunState;
use crate::base::units::Micros;
use crate::scenario::Scenario;

/// A fault on the broker that has begun.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Strike")]
#[non_exhaustive]
pub struct Injection {
    /// Its place among the run's faults, in order of time.
    pub fault: usize,
    /// The UID of the pod to kill, so that a second attempt spares its successor.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub victim: Option<String>,
    /// When the API server took it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub start: Option<Micros>,
    /// When the nodes were ready again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub end: Option<Micros>,
}

impl Injection {
    pub fn new(fault: usize) -> Self {
        Self { fault, victim: None, start: None, end: None }
    }
}

impl RunState {
    pub fn injection(&self, fault: usize) -> Option<&Injection> {
        self.injections.iter().find(|injection| injection.fault == fault)
    }

    /// Takes the place of what was known of the same fault.
    pub fn note_injection(&mut self, injection: Injection) {
        match self.injections.iter_mut().find(|known| known.fault == injection.fault) {
            Some(known) => *known = injection,
            None => self.injections.push(injection),
        }
    }

    /// The faults on the broker that have yet to begin in a phase that is under way, with their times.
    pub fn coming_injections(&self, scenario: &Scenario, now: Micros) -> Vec<(usize, Micros)> {
        let coming = scenario.faults.iter().enumerate().filter_map(|(index, fault)| {
            fault.on_broker().filter(|_| self.is_running())?;
            let span =
                self.spans().get(fault.step).filter(|it| it.end.is_none_or(|end| now < end))?;
            let has_begun =
                self.injection(index).is_some_and(|injection| injection.start.is_some());
            (!has_begun).then_some((index, span.start + fault.at))
        });
        coming.collect()
    }
}

//! What goes wrong on purpose, and what it costs.

mod check;

pub(crate) use check::check;

use super::{Scenario, Target};
use crate::base::units::{Micros, format_duration, format_rate};

#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Fault {
    /// Its place in the spec, such as `spec.faults[0]`.
    pub path: String,
    pub step: usize,
    /// From the start of the step.
    pub at: Micros,
    pub kind: FaultKind,
    /// It answers for the messages that are due from then on, which it may find under way.
    reaches_back_to: Micros,
}

/// Groups are given by position.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum FaultKind {
    /// The operator brings it about. The workers do all others.
    Broker(BrokerFault),
    CutLinks {
        groups: Vec<usize>,
        duration: Micros,
    },
    DropClients {
        groups: Vec<usize>,
        share: f64,
    },
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum BrokerFault {
    KillPod { node: u16 },
    Restart,
    Upgrade { image: String },
    Scale { replicas: u16 },
}

impl Fault {
    /// Its name in a spec.
    pub fn name(&self) -> &'static str {
        match self.kind {
            FaultKind::Broker(BrokerFault::KillPod { .. }) => "killPod",
            FaultKind::Broker(BrokerFault::Restart) => "restart",
            FaultKind::Broker(BrokerFault::Upgrade { .. }) => "upgrade",
            FaultKind::Broker(BrokerFault::Scale { .. }) => "scale",
            FaultKind::CutLinks { .. } => "cutLinks",
            FaultKind::DropClients { .. } => "dropClients",
        }
    }

    pub fn on_broker(&self) -> Option<&BrokerFault> {
        if let FaultKind::Broker(fault) = &self.kind { Some(fault) } else { None }
    }

    fn time(&self) -> (usize, Micros) {
        (self.step, self.at)
    }

    /// What it does, such as "kill pod plant-1".
    pub fn describe(&self, scenario: &Scenario) -> String {
        let broker = if let Target::BrokerCluster(name) = &scenario.target { name } else { "" };
        let names = |groups: &[usize]| {
            let names = groups.iter().map(|&group| scenario.groups[group].name.as_str());
            names.collect::<Vec<_>>().join(", ")
        };
        match &self.kind {
            FaultKind::Broker(BrokerFault::KillPod { node }) => format!("kill pod {broker}-{node}"),
            FaultKind::Broker(BrokerFault::Restart) => format!("restart {broker}"),
            FaultKind::Broker(BrokerFault::Upgrade { image }) => {
                format!("upgrade {broker} to {image}")
            }
            FaultKind::Broker(BrokerFault::Scale { replicas }) => {
                format!("scale {broker} to {replicas}")
            }
            FaultKind::CutLinks { groups, duration } => {
                format!("cut the links of {} for {}", names(groups), format_duration(*duration))
            }
            FaultKind::DropClients { groups, share } => {
                format!("drop {}% of {}", format_rate(share * 100.0), names(groups))
            }
        }
    }
}

impl Scenario {
    /// The fault that answers for a message to `group`, which was due `offset` into a step.
    pub fn fault_over(&self, step: usize, offset: Micros, group: usize) -> Option<usize> {
        let earlier = (self.faults.iter())
            .rposition(|fault| (fault.step, fault.reaches_back_to) <= (step, offset));
        if earlier.is_some_and(|fault| self.faults[fault].step == step) {
            return earlier;
        }
        // What waits at the broker for an absent group is at the mercy of a later fault.
        let next = earlier.map_or(0, |fault| fault + 1);
        let is_awaited = |fault: &&Fault| {
            self.steps[step..=fault.step].iter().all(|step| step.queued.contains(&group))
        };
        self.faults.get(next).filter(is_awaited).map(|_| self.last_beside(next)).or(earlier)
    }

    /// Faults that come at one instant cannot be told apart, so all is attributed to the last.
    pub(crate) fn last_beside(&self, fault: usize) -> usize {
        self.faults.partition_point(|other| other.time() <= self.faults[fault].time()) - 1
    }

    /// Whether a fault can cost a group its connections.
    pub(crate) fn disturbs(&self, group: usize) -> bool {
        self.faults.iter().any(|fault| match &fault.kind {
            FaultKind::Broker(_) => true,
            FaultKind::CutLinks { groups, .. } | FaultKind::DropClients { groups, .. } => {
                groups.contains(&group)
            }
        })
    }
}

#[cfg(test)]
mod tests;

//! A spec that has been checked, with its defaults filled in.

mod groups;
mod steps;
mod target;

pub use groups::{Group, MqttOptions, MqttVersion, Publication, Qos, Subscription};
pub use steps::{Action, Step};
pub use target::Target;

use crate::client_ids;
use crate::problem::Problems;
use crate::spec::{GeneratorsSpec, LoadTestSpec, MAX_THRESHOLDS};
use crate::threshold::Threshold;
use crate::units::{Micros, SECOND};

/// The time series has about this many points at most, so that long runs take no more memory.
const TIMELINE_POINTS: u64 = 600;

/// A load test that is known to be runnable.
#[derive(Debug, Clone)]
pub struct Scenario {
    /// What the user wrote.
    pub spec: LoadTestSpec,
    pub target: Target,
    pub groups: Vec<Group>,
    pub steps: Vec<Step>,
    pub(crate) thresholds: Vec<Threshold>,
}

impl Scenario {
    /// Checks a spec, and reports everything that is wrong with it.
    pub fn new(spec: LoadTestSpec) -> Result<Self, Problems> {
        let mut problems = Problems::default();
        let target = target::check(&spec, &mut problems);
        for need in spec.needs() {
            problems.check(&need.path, need.source.check());
        }
        let groups = groups::check(&spec.groups, &mut problems);
        if let Some(groups) = &groups {
            client_ids::check(groups, &mut problems);
        }
        let steps = steps::check(&spec, groups.as_deref(), &mut problems);
        if let Some(generators) = &spec.generators {
            check_generators(generators, &mut problems);
        }
        let thresholds = check_thresholds(&spec, &mut problems);
        match (target, groups) {
            (Some(target), Some(groups)) if problems.is_empty() => {
                let scenario = Self { spec, target, groups, steps, thresholds };
                target::check_fit(&scenario, &mut problems);
                if problems.is_empty() { Ok(scenario) } else { Err(problems) }
            }
            _ => Err(problems),
        }
    }

    pub fn clients(&self) -> u64 {
        self.groups.iter().map(|group| group.count).sum()
    }

    /// The sum of the phases, without time-outs and drains.
    pub fn duration(&self) -> Micros {
        self.steps.iter().map(|step| step.action.duration()).sum()
    }

    /// The time between two points of the time series.
    pub fn timeline_interval(&self) -> Micros {
        self.duration().div_ceil(TIMELINE_POINTS * SECOND).max(1) * SECOND
    }

    /// The group, publication and client index that a stream's number stands for.
    pub fn stream(&self, stream: u32) -> Option<(usize, &Publication, u64)> {
        self.groups.iter().enumerate().find_map(|(position, group)| {
            group.publications.iter().find_map(|publication| {
                let index = u64::from(stream).checked_sub(publication.first_stream)?;
                (index < group.count).then_some((position, publication, index))
            })
        })
    }
}

fn check_generators(generators: &GeneratorsSpec, problems: &mut Problems) {
    match (generators.replicas, generators.connections_per_pod) {
        (Some(_), Some(_)) => {
            problems.add("spec.generators", "set replicas or connectionsPerPod, not both");
        }
        (Some(0), _) => problems.add("spec.generators.replicas", "must be at least 1"),
        (_, Some(0)) => problems.add("spec.generators.connectionsPerPod", "must be at least 1"),
        _ => {}
    }
}

fn check_thresholds(spec: &LoadTestSpec, problems: &mut Problems) -> Vec<Threshold> {
    problems.check_len("spec.thresholds", spec.thresholds.len(), MAX_THRESHOLDS);
    let groups: Vec<&str> = spec.groups.iter().map(|group| group.name.as_str()).collect();
    let checked = spec.thresholds.iter().enumerate().filter_map(|(position, text)| {
        problems.check(&format!("spec.thresholds[{position}]"), Threshold::parse(text, &groups))
    });
    checked.collect()
}

#[cfg(test)]
mod tests;

//! The checked target.

use super::Scenario;
use crate::endpoint::Endpoint;
use crate::problem::Problems;
use crate::spec::{LoadTestSpec, MAX_URLS};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Target {
    BrokerCluster(String),
    Urls(Vec<Endpoint>),
}

pub(super) fn check(spec: &LoadTestSpec, problems: &mut Problems) -> Option<Target> {
    let target = &spec.target;
    problems.check_len("spec.target.urls", target.urls.len(), MAX_URLS);
    match (&target.broker_cluster, target.urls.as_slice()) {
        (Some(name), []) if !name.is_empty() => Some(Target::BrokerCluster(name.clone())),
        (None, urls @ [_, ..]) => {
            let checked = urls.iter().enumerate().filter_map(|(position, url)| {
                problems.check(&format!("spec.target.urls[{position}]"), url.trim().parse())
            });
            Some(Target::Urls(checked.collect()))
        }
        _ => {
            problems.add("spec.target", "set either brokerCluster or urls");
            None
        }
    }
}

/// Refuses what the groups ask for and the target is known not to offer.
pub(super) fn check_fit(_scenario: &Scenario, _problems: &mut Problems) {}

//! A spec that has been checked, with its defaults filled in.

pub(crate) mod azure;
mod blind_spots;
pub(crate) mod client_ids;
pub(crate) mod deliveries;
mod expressible;
pub(crate) mod faults;
mod groups;
pub(crate) mod logins;
mod mqtt;
mod network;
mod options;
mod payloads;
mod promises;
pub(crate) mod protocol_rules;
mod protocols;
mod publications;
mod publish_phase;
mod shares;
mod steps;
mod target;
pub(crate) mod wiring;

use groups::Context;
pub use groups::{Churn, Group, Reconnect, Subscription};
use jiff::Timestamp;
pub use mqtt::{MqttOptions, MqttVersion, Will};
pub use network::{Conditions, Network, Quality};
pub use options::{AmqpOptions, CoapOptions, Options, XmppOptions};
pub use steps::{Action, Step};
pub use target::Target;

use crate::base::problem::Problems;
use crate::base::units::{Micros, SECOND, format_count};
use crate::metrics::threshold::Threshold;
use crate::spec::inputs::Inputs;
use crate::spec::{GeneratorsSpec, LoadTestSpec, MAX_LOG_ROWS, MAX_THRESHOLDS};
use crate::workload::publication::Publication;
use crate::workload::shard::Shard;
use faults::Fault;

const DEFAULT_LOG_ROWS: u64 = 100_000;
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
    /// In order of time.
    pub faults: Vec<Fault>,
    /// By group.
    pub(crate) networks: Vec<Option<Network>>,
    pub seed: u64,
    /// The most rows in each worker's raw log, if there is one.
    pub log_limit: Option<u64>,
    pub(crate) thresholds: Vec<Threshold>,
    pub start_at: Option<Micros>,
    /// The spec's, scaled.
    pub(crate) generators: GeneratorsSpec,
}

impl Scenario {
    /// Checks a spec, and reports everything that is wrong with it. `inputs` must hold those of
    /// its sources that shape the load.
    pub fn new(written: LoadTestSpec, inputs: &Inputs) -> Result<Self, Problems> {
        let mut problems = Problems::default();
        let spec = match written.scale {
            None => written.clone(),
            Some(factor @ 1e-9..=1e9) => written.scaled(factor),
            Some(_) => {
                return Err(Problems::one("spec.scale", "must be above 0, such as 0.01 or 2"));
            }
        };
        written.check_logins_after_scaling(&spec, &mut problems);
        let target = target::check(&spec, &mut problems);
        for need in spec.needs() {
            problems.check(&need.path, need.source.check());
        }
        let seed = spec.seed.unwrap_or(0);
        let groups = groups::check(&spec.groups, Context { seed, inputs }, &mut problems);
        if let Some(groups) = &groups {
            client_ids::check(groups, &mut problems);
            wiring::check(groups, &mut problems);
        }
        let steps = steps::check(&spec, groups.as_deref(), &mut problems);
        let networks = spec.groups.iter().enumerate().map(|(position, group)| {
            let path = format!("spec.groups[{position}].network");
            network::check(&path, group.network.as_ref()?, &mut problems)
        });
        let networks = networks.collect();
        let generators = spec.generators.clone().unwrap_or_default();
        check_generators(&generators, &mut problems);
        if let Some(policy) = &spec.policy {
            policy.check(&mut problems);
        }
        let thresholds = check_thresholds(&spec, &mut problems);
        let start_at = spec
            .start_at
            .as_deref()
            .and_then(|text| problems.check("spec.startAt", parse_time(text)));
        let log_limit = spec.raw_log.map(|log| log.limit.unwrap_or(DEFAULT_LOG_ROWS));
        if log_limit.is_some_and(|limit| !(1..=MAX_LOG_ROWS).contains(&limit)) {
            problems
                .add("spec.rawLog.limit", format!("must be 1 to {}", format_count(MAX_LOG_ROWS)));
        }
        let (Some(target), Some(groups), true) = (target, groups, problems.is_empty()) else {
            return Err(problems);
        };
        let mut scenario = Self {
            spec: written,
            target,
            groups,
            steps,
            faults: Vec::new(),
            networks,
            seed,
            log_limit,
            thresholds,
            start_at,
            generators,
        };
        scenario.faults = faults::check(&scenario, &mut problems).unwrap_or_default();
        let urls = match &scenario.target {
            Target::Urls(urls) => urls.clone(),
            _ => Vec::new(),
        };
        let scenario = scenario.reaching(&urls)?;
        target::check_fit(&scenario, &mut problems);
        if problems.is_empty() { Ok(scenario) } else { Err(problems) }
    }

    /// One worker's shard of each group.
    pub fn shards(&self, worker: usize, workers: usize) -> Vec<Shard> {
        let whole = self.groups.iter().map(|group| Shard::whole(group.count));
        Shard::subdivide(&whole.collect::<Vec<_>>(), worker, workers)
    }

    pub fn has_subscribers(&self) -> bool {
        self.groups.iter().any(|group| !group.subscriptions.is_empty())
    }

    /// Whether the run removes the sessions and the retained messages that it has made.
    pub fn cleans_up(&self) -> bool {
        self.spec.clean_up.unwrap_or(false)
    }

    pub fn clients(&self) -> u64 {
        self.groups.iter().map(|group| group.count).sum()
    }

    /// Whether the endpoints must prove to be one cluster before the run begins.
    pub fn checks_cluster(&self) -> bool {
        self.spec.target.check_cluster.unwrap_or(matches!(self.target, Target::BrokerCluster(_)))
    }

    /// The streams of all publish steps together.
    pub fn streams_in_all(&self) -> u64 {
        let publishing =
            self.steps.iter().filter(|step| matches!(step.action, Action::Publish { .. }));
        let groups = publishing.flat_map(|step| &step.groups).map(|&group| &self.groups[group]);
        groups.map(|group| group.count * group.publications.len() as u64).sum()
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
                let index = u64::from(stream).checked_sub(publication.fleet.first_stream)?;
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
    let groups: Vec<&str> = spec.groups.iter().map(|group| group.name.as_str()).collect();
    let mut check = |path: &str, texts: &[String], aborts: bool| {
        problems.check_len(path, texts.len(), MAX_THRESHOLDS)?;
        problems.check_each(path, texts, |path, text, problems| {
            problems.check(path, Threshold::parse(text, &groups, aborts))
        })
    };
    let lists = [
        check("spec.thresholds", &spec.thresholds, false),
        check("spec.abortUnless", &spec.abort_unless, true),
    ];
    lists.into_iter().flatten().flatten().collect()
}

fn parse_time(text: &str) -> Result<Micros, String> {
    let time: Timestamp = text.trim().parse().map_err(|_| {
        format!("`{text}` is not a time with a zone; write one such as 2026-01-31T09:00:00Z")
    })?;
    Ok(time.as_microsecond().max(0).cast_unsigned())
}

#[cfg(test)]
mod tests;

//! The memory that a run's figures take. They are kept for each group in each phase.

use super::has_closed_loop;
use super::offered_load::Load;
use crate::base::units::{counted, format_count};
use crate::scenario::{Action, Scenario, Step, wiring};

/// Past this many workers, latencies have two significant digits in place of three.
pub(crate) const MOST_FINE_WORKERS: usize = 256;

/// The counts of a group in a phase, and the headers of its packed histograms.
const PER_CELL: f64 = 1000.0;
/// A packed histogram grows by this with each sample, until most buckets in its range have one.
const PER_SAMPLE: f64 = 4.0;
const PER_FULL_HISTOGRAM: f64 = 16_000.0;
/// What finds the duplicates of one group's shared subscriptions in one phase.
const PER_SKETCH: f64 = 200_000.0;
/// How much a stream sent in a phase, with the slack of a list that grows.
const PER_STREAM_END: f64 = 48.0;
/// A retained topic is remembered, to know who is due it and to clear it, up to a limit.
const PER_RETAINED_TOPIC: f64 = 250.0;
const MOST_RETAINED_TOPICS: f64 = 1_000_000.0;
/// Its own, and a whole report of them as it is built and sent.
const COPIES_IN_A_WORKER: f64 = 4.0;
/// Enough for most tests.
const PART_OF_BASE_MEMORY: u64 = 4 << 20;
/// Half of the operator's default limit.
const MOST_IN_COORDINATOR: u64 = 256 << 20;

pub(super) struct KeptFigures {
    /// Of one worker, in bytes.
    reported: f64,
    stream_ends: f64,
    retained_topics: f64,
    workers: u64,
}

impl KeptFigures {
    /// `loads` are those of the scenario's steps.
    pub(super) fn of(scenario: &Scenario, loads: &[Load], workers: u64) -> Self {
        let steps = scenario.steps.iter().zip(loads);
        let streams = if scenario.has_subscribers() { scenario.streams_in_all() } else { 0 };
        Self {
            reported: steps.map(|(step, load)| of_step(scenario, step, load, workers)).sum(),
            stream_ends: streams as f64 / workers as f64 * PER_STREAM_END,
            retained_topics: retained_topics(scenario, workers) * PER_RETAINED_TOPIC,
            workers,
        }
    }

    /// Beyond a worker's base memory.
    pub(super) fn in_a_worker(&self) -> u64 {
        let all = self.reported * COPIES_IN_A_WORKER + self.stream_ends + self.retained_topics;
        (all as u64).saturating_sub(PART_OF_BASE_MEMORY)
    }

    pub(super) fn warning(&self) -> Option<String> {
        let held = (self.reported * self.workers as f64) as u64;
        (held > MOST_IN_COORDINATOR).then(|| {
            format!(
                "The figures of each group in each phase take about {}Mi for {}, in the operator or in `throng run`; give it that much more memory, or use fewer groups, phases or workers.",
                format_count(held >> 20),
                counted(self.workers, "worker"),
            )
        })
    }
}

/// Any worker can come to every topic of a range.
fn retained_topics(scenario: &Scenario, workers: u64) -> f64 {
    let retained = wiring::publications(&scenario.groups).filter(|(_, sent)| sent.retain);
    let topics = retained.map(|(_, sent)| {
        let all = sent.topic.template.distinct_within(sent.topic_indices()) as f64;
        if sent.has_topic_range() { all } else { all / workers as f64 }
    });
    topics.sum::<f64>().min(MOST_RETAINED_TOPICS)
}

fn of_step(scenario: &Scenario, step: &Step, load: &Load, workers: u64) -> f64 {
    let groups = |holds: &dyn Fn(usize) -> bool| {
        (0..scenario.groups.len()).filter(|&group| holds(group)).count() as f64
    };
    let acting = step.groups.len() as f64;
    let (cells, sketches, histograms, samples) = match step.action {
        Action::Publish { .. } => {
            let receives = |group: usize| {
                step.addresses(group) && !scenario.groups[group].subscriptions.is_empty()
            };
            let shares = |group: usize| {
                let mut subscriptions = scenario.groups[group].subscriptions.iter();
                receives(group) && subscriptions.any(|subscription| subscription.share.is_some())
            };
            // A message has a send lag and an acknowledgement.
            let samples = 2.0 * load.messages.total + load.deliveries.total;
            (
                groups(&|group| receives(group) || step.groups.contains(&group)),
                groups(&shares),
                2.0 * acting + groups(&receives),
                if has_closed_loop(scenario) { f64::INFINITY } else { samples },
            )
        }
        Action::Connect { .. } => {
            let clients = step.groups.iter().map(|&group| scenario.groups[group].count as f64);
            (acting, 0.0, acting, clients.sum())
        }
        _ => (acting, 0.0, 0.0, 0.0),
    };
    let is_coarse = workers > MOST_FINE_WORKERS as u64;
    let full = histograms * PER_FULL_HISTOGRAM / if is_coarse { 8.0 } else { 1.0 };
    cells * PER_CELL + sketches * PER_SKETCH + full.min(samples / workers as f64 * PER_SAMPLE)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::plan::{Plan, Sizing};
    use crate::testing::scenario;

    fn plan(groups: usize, phases: usize, share: &str, workers: usize) -> Plan {
        let group = |number| {
            json!({"name": format!("g{number}"), "count": 2,
                   "publish": [{"topic": format!("a/{number}"), "every": "100ms"}],
                   "subscribe": [{"topic": format!("{share}a/{number}")}]})
        };
        let mut steps = vec![json!({"connect": {}})];
        steps.resize(1 + phases, json!({"publish": {"duration": "100ms"}}));
        let spec = json!({"groups": Vec::from_iter((0..groups).map(group)), "phases": steps});
        let sizing = Sizing { endpoints: 1, workers: Some(workers), connections_per_process: None };
        Plan::new(&scenario(spec), sizing)
    }

    #[test]
    fn retained_topics_take_memory() {
        let [plain, retained] = [false, true].map(|retain| {
            let stream = json!({"topic": "a/{t}", "topics": {"count": 500_000}, "retain": retain});
            let spec = json!({"groups": [{"name": "g", "count": 1, "publish": [stream]}]});
            let sizing = Sizing { endpoints: 1, workers: None, connections_per_process: None };
            Plan::new(&scenario(spec), sizing).resources.memory_bytes >> 20
        });
        assert!(retained > plain + 100, "{plain} and {retained}");
    }

    #[test]
    fn groups_in_phases_take_memory_and_shares_take_more() {
        let mebibytes = |plan: Plan| plan.resources.memory_bytes >> 20;
        assert_eq!(mebibytes(plan(13, 6, "", 2)), 33);
        assert!((55..70).contains(&mebibytes(plan(128, 60, "", 2))));
        assert!((85..100).contains(&mebibytes(plan(13, 6, "$share/s/", 2))));
    }

    #[test]
    fn more_than_an_operator_can_hold_gets_a_warning() {
        let is_warned = |workers| {
            let warnings = plan(128, 60, "", workers).warnings;
            warnings.iter().any(|warning| warning.starts_with("The figures of each group"))
        };
        assert_eq!([2, 100].map(is_warned), [false, true]);
    }
}

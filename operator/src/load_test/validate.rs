//! Everything about a LoadTest that can be checked without the cluster.

use std::num::NonZeroU32;

use kube::ResourceExt;
use throng_model::units::{SECOND, format_count};
use throng_model::{Inputs, Micros, Plan, Problems, Scenario, Sizing, decode};

use super::{CONTAINER, LoadTest};
use crate::pod::Overlay;
use crate::resource::Object;

const MOST_WORKERS: usize = 2000;
const START_TIMEOUT_ANNOTATION: &str = "throng.dev/start-timeout-seconds";
const DEFAULT_START_TIMEOUT: Micros = 180 * SECOND;

pub(super) struct Valid {
    pub(super) scenario: Scenario,
    pub(super) overlay: Overlay,
    /// How long the broker may take to be ready, and then the pods to start.
    pub(super) start_timeout: Micros,
}

pub(super) fn validate(test: &Object<LoadTest>) -> Result<Valid, Problems> {
    let spec: throng_model::spec::LoadTestSpec = decode(test.spec()?, "spec")?;
    let generators = spec.generators.clone().unwrap_or_default();
    let scenario = Scenario::new(spec, &Inputs::default());
    let mut problems = scenario.as_ref().err().cloned().unwrap_or_default();
    let (resources, template) = (generators.resources.as_ref(), generators.pod_template.as_ref());
    let overlay = Overlay::check("spec.generators", CONTAINER, resources, template, &mut problems);
    let start_timeout = start_timeout(test, &mut problems);
    match scenario {
        Ok(scenario) if problems.is_empty() => Ok(Valid { scenario, overlay, start_timeout }),
        _ => Err(problems),
    }
}

fn start_timeout(test: &Object<LoadTest>, problems: &mut Problems) -> Micros {
    match test.annotations().get(START_TIMEOUT_ANNOTATION).map(|text| text.parse::<NonZeroU32>()) {
        Some(Ok(seconds)) => Micros::from(seconds.get()) * SECOND,
        Some(Err(_)) => {
            problems.add(
                format!("metadata.annotations[{START_TIMEOUT_ANNOTATION}]"),
                "write a whole number above 0, such as \"600\", and change runId",
            );
            DEFAULT_START_TIMEOUT
        }
        None => DEFAULT_START_TIMEOUT,
    }
}

impl Valid {
    /// `workers` is the number that a run under way already has.
    pub(super) fn plan(&self, endpoints: usize, workers: Option<usize>) -> Plan {
        Plan::new(&self.scenario, Sizing { endpoints, workers, connections_per_process: None })
    }
}

pub(super) fn check_size(plan: &Plan) -> Result<(), Problems> {
    if plan.workers <= MOST_WORKERS {
        return Ok(());
    }
    let message = format!(
        "the test needs {} generator pods, and the limit is {}; put more load on each, with connectionsPerPod or replicas",
        format_count(plan.workers as u64),
        format_count(MOST_WORKERS as u64),
    );
    Err(Problems::one("spec.generators", message))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::{fleet, object};

    #[test]
    fn faults_in_the_scenario_and_in_the_pod_are_reported_together() {
        let mut spec = fleet(json!({"podTemplate": {"spec": {"nodeselector": {}}}}));
        spec["thresholds"] = json!(["messages.lots == 0"]);
        let mut test = object(spec);
        test.annotations_mut().insert(START_TIMEOUT_ANNOTATION.into(), "5m".into());
        let problems = validate(&test).err().unwrap();
        assert_eq!(
            problems.iter().map(|problem| problem.path.as_str()).collect::<Vec<_>>(),
            [
                "spec.thresholds[0]",
                "spec.generators.podTemplate.spec.nodeselector",
                "metadata.annotations[throng.dev/start-timeout-seconds]",
            ]
        );
    }

    #[test]
    fn two_thousand_workers_are_the_most() {
        let size = |clients: u64| {
            let mut spec = fleet(json!({"connectionsPerPod": 1}));
            spec["groups"][0]["count"] = json!(clients);
            check_size(&validate(&object(spec)).unwrap().plan(1, None))
        };
        assert_eq!(size(2000), Ok(()));
        assert!(size(2001).unwrap_err().to_string().contains("needs 2,001 generator pods"));
    }
}

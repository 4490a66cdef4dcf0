//! Everything about a LoadTest that can be checked without the cluster.

use serde_json::Value;
use throng_model::spec::LoadTestSpec;
use throng_model::units::format_count;
use throng_model::{Inputs, Plan, Problem, Problems, Scenario, Sizing, Target, decode};

use super::{CONTAINER, LoadTest, controls, fit, sources};
use crate::pod::Overlay;
use crate::resource::Object;
use crate::{EngineImages, broker_cluster_endpoints, names};

const MOST_WORKERS: usize = 2000;
/// It is sent to every worker, and shares an object of 1.5 MB with the status.
const LARGEST_SPEC: usize = 512 << 10;
/// They pass through the operator's memory into ConfigMaps, at about 15 bytes each.
const MOST_LOG_ROWS: u64 = 2_000_000;
/// More than any BrokerCluster has.
const ANY_ENDPOINTS: usize = 10_000;

pub(super) struct Valid {
    pub(super) scenario: Scenario,
    pub(super) overlay: Overlay,
}

pub(super) fn read_spec(test: &Object<LoadTest>) -> Result<LoadTestSpec, Problems> {
    let spec = controls::workload(test)?;
    let size = spec.to_string().len();
    if size > LARGEST_SPEC {
        let message = format!(
            "is {} bytes as JSON, and the limit is {} KiB; move payloads to a ConfigMap, with payload.from",
            format_count(size as u64),
            LARGEST_SPEC >> 10,
        );
        return Err(Problems::one("spec", message));
    }
    decode(spec, "spec")
}

/// `inputs` must hold the sources that shape the load.
pub(super) fn validate(spec: &LoadTestSpec, inputs: &Inputs) -> Result<Valid, Problems> {
    let scenario = Scenario::new(spec.clone(), inputs);
    let mut problems =
        scenario.as_ref().err().map(|found| discreet(spec, found)).unwrap_or_default();
    let generators = spec.generators.clone().unwrap_or_default();
    let (resources, template) = (generators.resources.as_ref(), generators.pod_template.as_ref());
    let overlay =
        Overlay::check("spec.generators", &[CONTAINER], resources, template, &mut problems);
    if spec.target.broker_cluster.as_ref().is_some_and(|name| !names::is_object_name(name)) {
        let message = "is not the name of a BrokerCluster in this namespace";
        problems.add("spec.target.brokerCluster", message);
    }
    match scenario {
        Ok(scenario) if problems.is_empty() => Ok(Valid { scenario, overlay }),
        _ => Err(problems),
    }
}

/// What can be told of a LoadTest before it exists. One whose load is in a source checks itself.
pub(crate) fn check_template(
    spec: &LoadTestSpec,
    own_broker: Option<Value>,
    images: &EngineImages,
) -> Result<(), Problems> {
    if sources::wanted(spec)?.iter().any(|source| source.shapes_load) {
        return Ok(());
    }
    let valid = validate(spec, &Inputs::default())?;
    if let Some(broker) = own_broker {
        let scenario =
            valid.scenario.clone().reaching(&broker_cluster_endpoints(broker.clone())?)?;
        fit::check(&scenario, "of the Experiment", broker, images)?;
    }
    valid.check_least_size()
}

/// The faults of a trace quote its cells, which must not be those of a Secret.
fn discreet(spec: &LoadTestSpec, found: &Problems) -> Problems {
    let needs = spec.needs();
    let secret = needs.iter().filter(|need| need.source.secret.is_some());
    let traces: Vec<&str> =
        secret.filter_map(|need| need.path.strip_suffix(".trace.from")).collect();
    let mut problems = Problems::default();
    for Problem { path, message } in found.iter() {
        let hidden = path.split_once(".trace.").is_some_and(|(entry, _)| traces.contains(&entry));
        let instead = "the trace cannot be used, and the cause could quote the Secret; `throng plan` on a copy of the file shows it";
        problems.add(path, if hidden { instead } else { message });
    }
    problems
}

impl Valid {
    pub(super) fn broker_cluster(&self) -> Option<&str> {
        match &self.scenario.target {
            Target::BrokerCluster(name) => Some(name),
            _ => None,
        }
    }

    /// `workers` is the number that a run under way already has.
    pub(super) fn plan(&self, endpoints: usize, workers: Option<usize>) -> Plan {
        Plan::new(&self.scenario, Sizing { endpoints, workers, connections_per_process: None })
    }

    /// Refuses what is too large for any broker, with no wait for this one.
    pub(super) fn check_least_size(&self) -> Result<(), Problems> {
        self.check_size(&self.plan(ANY_ENDPOINTS, None))
    }

    pub(super) fn check_size(&self, plan: &Plan) -> Result<(), Problems> {
        let workers = plan.workers as u64;
        if plan.workers > MOST_WORKERS {
            let message = format!(
                "the test needs {} generator pods, and the limit is {}; put more load on each, with connectionsPerPod or replicas",
                format_count(workers),
                format_count(MOST_WORKERS as u64),
            );
            return Err(Problems::one("spec.generators", message));
        }
        if self.scenario.log_limit.is_some_and(|rows| rows * workers > MOST_LOG_ROWS) {
            let message = format!(
                "a cluster stores {} rows for all generators together; set it to {} or less",
                format_count(MOST_LOG_ROWS),
                format_count(MOST_LOG_ROWS / workers),
            );
            return Err(Problems::one("spec.rawLog.limit", message));
        }
        Ok(())
    }
}

#[cfg(test)]
pub(super) fn valid(test: &Object<LoadTest>) -> Result<Valid, Problems> {
    validate(&read_spec(test)?, &Inputs::default())
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::testing::{fleet, from_json, object};

    #[test]
    fn faults_in_the_scenario_and_in_the_pod_are_reported_together() {
        let mut spec = fleet(json!({"podTemplate": {"spec": {"nodeselector": {}}}}));
        spec["thresholds"] = json!(["messages.lots == 0"]);
        spec["target"]["brokerCluster"] = json!("other/plant");
        let problems = valid(&object(spec)).err().unwrap();
        assert_eq!(
            problems.iter().map(|problem| problem.path.as_str()).collect::<Vec<_>>(),
            [
                "spec.thresholds[0]",
                "spec.generators.podTemplate.spec.nodeselector",
                "spec.target.brokerCluster",
            ]
        );
    }

    #[test]
    fn the_limits_on_workers_and_log_rows_are_exact() {
        let size = |clients: u64, log: Value| {
            let mut spec = fleet(json!({"connectionsPerPod": 1}));
            (spec["groups"][0]["count"], spec["rawLog"]) = (json!(clients), log);
            valid(&object(spec)).unwrap().check_least_size().map_err(|found| found.to_string())
        };
        assert_eq!(size(2000, Value::Null), Ok(()));
        assert!(size(2001, Value::Null).unwrap_err().contains("needs 2,001 generator pods"));
        assert_eq!(size(20, json!({})), Ok(()));
        assert!(size(25, json!({})).unwrap_err().ends_with("set it to 80,000 or less"));
    }

    #[test]
    fn a_spec_has_a_largest_size() {
        let mut spec = fleet(json!({}));
        spec["runId"] = json!("x".repeat(LARGEST_SPEC));
        assert!(read_spec(&object(spec)).unwrap_err().to_string().contains("limit is 512 KiB"));
    }

    #[test]
    fn a_faulty_trace_is_quoted_from_a_config_map_and_not_from_a_secret() {
        let refusal = |kind: &str| {
            let mut spec = fleet(json!({}));
            let trace = json!({"from": {kind: {"name": "n", "key": "k"}}});
            spec["groups"][0]["publish"] = json!([{"topic": "t", "trace": trace}]);
            let mut inputs = Inputs::default();
            let csv = "time,size\n1,10\n2,hunter2\n3,10\n";
            inputs.insert("spec.groups[0].publish[0].trace.from", csv.as_bytes());
            validate(&from_json(spec), &inputs).err().unwrap().to_string()
        };
        assert!(refusal("configMap").contains("hunter2"));
        assert!(!refusal("secret").contains("hunter2"));
    }
}

//! The fields that steer a run, as opposed to those that say what it is.

use serde::Deserialize;
use serde_json::Value;
use throng_model::Problems;
use throng_model::spec::{Policy, PolicySpec};

use super::LoadTest;
use crate::names;
use crate::resource::Object;

const FIELDS: [&str; 3] = ["suspend", "abort", "policy"];

/// Read even from a spec that is refused, which can still be suspended or cleared away.
pub(super) struct Controls {
    pub(super) suspend: bool,
    pub(super) abort: bool,
    pub(super) policy: Policy,
    /// They stop a run only before it has pods.
    pub(super) problems: Problems,
}

impl Controls {
    pub(super) fn of(test: &Object<LoadTest>) -> Self {
        let spec = test.spec().unwrap_or_default();
        let mut problems = Problems::default();
        let policy = PolicySpec::deserialize(&spec["policy"]).unwrap_or_default();
        Self {
            suspend: spec["suspend"] == true,
            abort: spec["abort"] == true,
            policy: policy.check(&mut problems),
            problems,
        }
    }
}

/// The spec without the controls.
pub(super) fn workload(test: &Object<LoadTest>) -> Result<Value, Problems> {
    let mut spec = test.spec()?;
    if let Some(fields) = spec.as_object_mut() {
        fields.retain(|name, _| !FIELDS.contains(&name.as_str()));
    }
    Ok(spec)
}

/// Changes exactly when the test is to run again.
pub(super) fn workload_digest(test: &Object<LoadTest>) -> String {
    names::digest(workload(test).unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use throng_model::units::SECOND;

    use super::*;
    use crate::testing::{fleet, object};

    fn with(field: &str, value: Value) -> Object<LoadTest> {
        let mut spec = fleet(json!({}));
        spec[field] = value;
        object(spec)
    }

    #[test]
    fn only_the_controls_leave_the_digest_as_it_is() {
        let plain = workload_digest(&object(fleet(json!({}))));
        assert_eq!(workload_digest(&with("suspend", json!(true))), plain);
        assert_eq!(workload_digest(&with("abort", json!(false))), plain);
        assert_eq!(workload_digest(&with("policy", json!({"keepResults": 1}))), plain);
        assert_ne!(workload_digest(&with("runId", json!(1))), plain);
    }

    #[test]
    fn a_faulty_policy_field_is_reported_and_takes_its_default() {
        let policy = json!({"startTimeout": "0s", "keepFailedPods": "0s"});
        let Controls { policy, problems, .. } = Controls::of(&with("policy", policy));
        assert_eq!((policy.start_timeout, policy.keep_failed_pods), (180 * SECOND, 0));
        assert_eq!(problems.to_string(), "spec.policy.startTimeout: must be longer than 0s");
    }
}

//! What `cleanUp` is asked to remove, and cannot.

use crate::base::protocol::capabilities::LastValue;
use crate::scenario::{Group, Scenario};

pub(super) fn warning(scenario: &Scenario, group: &Group) -> Option<String> {
    let (name, protocol) = (&group.name, group.protocol);
    let is_kept = group.capabilities().last_value == LastValue::Always;
    (scenario.cleans_up() && is_kept && !group.publications.is_empty()).then(|| {
        format!("`cleanUp` does not remove the {protocol} resources that group `{name}` writes.")
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::{scenario, try_scenario};

    #[test]
    fn a_plan_names_what_clean_up_will_leave() {
        let warns = |url: &str, clean_up: bool| {
            let groups = json!([{"name": "g", "count": 1, "publish": [{"topic": "a"}]}]);
            let scenario =
                scenario(json!({"target": {"urls": [url]}, "groups": groups, "cleanUp": clean_up}));
            warning(&scenario, &scenario.groups[0])
        };
        assert_eq!(
            warns("coap://127.0.0.1", true).unwrap(),
            "`cleanUp` does not remove the CoAP resources that group `g` writes."
        );
        assert_eq!(
            [warns("coap://127.0.0.1", false), warns("mqtt://127.0.0.1", true)],
            [None, None]
        );
    }

    #[test]
    fn clean_up_is_true_or_false() {
        let spec = json!({"groups": [{"name": "g", "count": 1}], "cleanUp": "sessions"});
        assert!(try_scenario(spec).unwrap_err().to_string().contains("spec.cleanUp"));
    }
}

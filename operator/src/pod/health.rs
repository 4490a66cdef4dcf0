//! What a pod's status says of its main container, in words that name the cause.

use std::net::IpAddr;

use k8s_openapi::api::core::v1::{ContainerStatus, Pod, PodStatus};
use kube::ResourceExt;

use crate::conditions::Cause;

/// Each message is a clause that begins with the pod's name.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Health {
    Running(IpAddr),
    /// It should come up by itself.
    Starting(Cause),
    /// The kubelet keeps trying and failing.
    Stuck(Cause),
    Ended(Cause),
}

pub(crate) fn health(pod: &Pod, main: &str) -> Health {
    let name = pod.name_any();
    let cause = |reason: &str, what: &str, detail: &Option<String>| {
        let detail = detail.as_ref().map(|text| format!(": {}", text.trim_end_matches(['.', ' '])));
        Cause::new(reason, format!("pod {name} {what}{}", detail.unwrap_or_default()))
    };
    let blank = PodStatus::default();
    let status = pod.status.as_ref().unwrap_or(&blank);
    let condition = |kind: &str, is: &str| {
        status.conditions.iter().flatten().find(|found| found.type_ == kind && found.status == is)
    };
    let failed = status.phase.as_deref() == Some("Failed");
    let containers =
        || status.init_container_statuses.iter().chain(&status.container_statuses).flatten();
    let main = containers().find(|container| container.name == main);

    if pod.metadata.deletion_timestamp.is_some() {
        return Health::Ended(match condition("DisruptionTarget", "True") {
            Some(found) => cause("Evicted", "was evicted", &found.message),
            None => cause("Deleted", "was deleted", &None),
        });
    }
    if let Some(reason) = status.reason.as_deref().filter(|_| failed) {
        return Health::Ended(cause(reason, &format!("failed ({reason})"), &status.message));
    }
    let broken = containers().filter(|_| failed).filter_map(ending).find(|end| end.code != 0);
    if let Some(end) = main.and_then(ending).or(broken) {
        return Health::Ended(cause(end.reason, &end.describe(&name), &None));
    }
    let running = main.and_then(|main| main.state.as_ref()?.running.as_ref());
    if let Some(address) = running.and(status.pod_ip.as_ref()).and_then(|ip| ip.parse().ok()) {
        return Health::Running(address);
    }
    for waiting in containers().filter_map(|container| container.state.as_ref()?.waiting.as_ref()) {
        match waiting.reason.as_deref() {
            None | Some("ContainerCreating" | "PodInitializing") => {}
            Some(reason @ "CrashLoopBackOff") => {
                let what = format!("keeps crashing ({reason}); see `kubectl logs {name}`");
                return Health::Stuck(cause(reason, &what, &None));
            }
            Some(reason) => {
                let what = format!("cannot start ({reason})");
                return Health::Stuck(cause(reason, &what, &waiting.message));
            }
        }
    }
    Health::Starting(match condition("PodScheduled", "False") {
        Some(found) => cause("Unschedulable", "cannot be scheduled", &found.message),
        None => {
            let what = format!("is still starting; see `kubectl describe pod {name}`");
            cause("PodStarting", &what, &None)
        }
    })
}

/// How a container ended. Its own last words are left out, since they may hold anything.
struct Ending<'a> {
    reason: &'a str,
    code: i32,
}

fn ending(container: &ContainerStatus) -> Option<Ending<'_>> {
    let ended = container.state.as_ref()?.terminated.as_ref()?;
    Some(Ending { reason: ended.reason.as_deref().unwrap_or("Error"), code: ended.exit_code })
}

impl Ending<'_> {
    fn describe(&self, pod: &str) -> String {
        match self.reason {
            "OOMKilled" => "ran out of memory (OOMKilled); raise its memory limit".into(),
            reason => {
                format!("ended with exit code {} ({reason}); see `kubectl logs {pod}`", self.code)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::testing::from_json;

    fn of(status: Value) -> Health {
        health(&from_json(json!({"metadata": {"name": "p"}, "status": status})), "main")
    }

    fn with_main(state: Value) -> Health {
        of(json!({"phase": "Running", "podIP": "10.0.0.7", "containerStatuses": [
            {"name": "sidecar", "state": {"running": {}}},
            {"name": "main", "state": state},
        ]}))
    }

    #[test]
    fn only_the_main_container_decides_whether_a_pod_runs() {
        assert_eq!(with_main(json!({"running": {}})), Health::Running([10, 0, 0, 7].into()));
        assert_eq!(
            with_main(json!({"terminated": {"reason": "OOMKilled", "exitCode": 137}})),
            Health::Ended(Cause::new(
                "OOMKilled",
                "pod p ran out of memory (OOMKilled); raise its memory limit"
            ))
        );
    }

    #[test]
    fn a_pod_that_does_not_start_says_why() {
        assert_eq!(
            with_main(json!({"waiting": {"reason": "ErrImagePull", "message": "not found"}})),
            Health::Stuck(Cause::new(
                "ErrImagePull",
                "pod p cannot start (ErrImagePull): not found"
            ))
        );
        let unscheduled = json!({"type": "PodScheduled", "status": "False", "message": "No cpu."});
        assert_eq!(
            of(json!({"conditions": [unscheduled]})),
            Health::Starting(Cause::new("Unschedulable", "pod p cannot be scheduled: No cpu"))
        );
    }

    #[test]
    fn an_eviction_or_a_failed_init_container_ends_a_pod() {
        assert_eq!(
            of(json!({"phase": "Failed", "reason": "Evicted", "message": "Low on memory."})),
            Health::Ended(Cause::new("Evicted", "pod p failed (Evicted): Low on memory"))
        );
        let drained = from_json(json!({
            "metadata": {"name": "p", "deletionTimestamp": "2030-01-01T00:00:00Z"},
            "status": {"conditions": [{"type": "DisruptionTarget", "status": "True"}]},
        }));
        assert_eq!(
            health(&drained, "main"),
            Health::Ended(Cause::new("Evicted", "pod p was evicted"))
        );
        let init = json!({"name": "init", "state": {"terminated": {"exitCode": 3}}});
        assert!(matches!(
            of(json!({"phase": "Failed", "initContainerStatuses": [init]})),
            Health::Ended(cause) if cause.message.contains("exit code 3")
        ));
    }
}

//! Where a run's workers are, or in one word why they are not.

use std::net::SocketAddr;

use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use throng_loadgen::WorkerLocation;
use throng_model::Interruption;

use super::{PORT, worker_status};
use crate::conditions::Cause;
use crate::error::Error;
use crate::load_test::CONTAINER;
use crate::pod::{Health, health};

/// A worker that has restarted says so in the same words, and may do it before its pod does.
const RESTARTED: &str = "has restarted";

pub(crate) struct Place {
    pub(crate) locations: WorkerLocation,
    /// Absent while nothing is known to be wrong.
    fault: Option<&'static str>,
}

impl Place {
    pub(super) fn of(pod: &Pod) -> Self {
        if worker_status(pod).is_some_and(|worker| worker.restart_count > 0) {
            let why = format!(
                "pod {} {RESTARTED}, and its connections and counts are gone",
                pod.name_any()
            );
            return Self { locations: WorkerLocation::Gone(why), fault: Some("WorkerRestarted") };
        }
        match health(pod, CONTAINER) {
            Health::Running(address) => {
                Self { locations: WorkerLocation::At(SocketAddr::new(address, PORT)), fault: None }
            }
            Health::Starting(Cause { reason, message })
            | Health::Stuck(Cause { reason, message }) => {
                let fault = match reason.as_str() {
                    "Unschedulable" => Some("Unschedulable"),
                    reason if reason.contains("Image") => Some("ImagePullFailed"),
                    _ => None,
                };
                Self { locations: WorkerLocation::Pending(message), fault }
            }
            Health::Ended(cause) => Self::ended(cause),
        }
    }

    pub(super) fn ended(Cause { reason, message }: Cause) -> Self {
        let fault = ["OOMKilled", "Evicted"].into_iter().find(|known| *known == reason);
        Self { locations: WorkerLocation::Gone(message), fault }
    }

    pub(super) fn not_created(name: &str, failure: Option<&Error>) -> Self {
        let Some(error) = failure else {
            let locations = WorkerLocation::Pending(format!("pod {name} is being created"));
            return Self { locations, fault: None };
        };
        let why = format!("its pod could not be created: {}", error.explanation());
        let locations =
            if error.is_final() { WorkerLocation::Gone(why) } else { WorkerLocation::Pending(why) };
        Self { locations, fault: error.named_refusal().map(|(reason, _)| reason) }
    }
}

/// The fault of the worker that an interruption speaks of.
pub(crate) fn fault_behind(interruption: &Interruption, places: &[Place]) -> Option<&'static str> {
    let message = &interruption.message;
    let meant = places.iter().find(|place| match &place.locations {
        WorkerLocation::Pending(why) | WorkerLocation::Gone(why) => {
            message.contains(why.trim_end_matches('.'))
        }
        WorkerLocation::At(_) => false,
    });
    let restarted = interruption.reason.starts_with("Worker") && message.contains(RESTARTED);
    meant.and_then(|place| place.fault).or(restarted.then_some("WorkerRestarted"))
}

#[cfg(test)]
mod tests {
    use kube::core::Status;

    use super::*;

    fn after(code: u16, message: &str) -> Place {
        let status = Status::failure(message, "").with_code(code).boxed();
        Place::not_created("p", Some(&kube::Error::Api(status).into()))
    }

    #[test]
    fn a_quota_is_waited_for_and_an_invalid_pod_is_not() {
        let why = |message| format!("its pod could not be created: {message}");
        let quota = after(403, "exceeded quota");
        assert_eq!(quota.locations, WorkerLocation::Pending(why("exceeded quota")));
        assert_eq!(after(422, "is invalid").locations, WorkerLocation::Gone(why("is invalid")));
    }

    #[test]
    fn the_fault_is_that_of_the_worker_in_the_message() {
        let places =
            [after(403, "exceeded quota"), Place::ended(Cause::new("Evicted", "pod b went"))];
        let behind = |message| fault_behind(&Interruption::error("WorkerLost", message), &places);
        assert_eq!(behind("Worker 1 was lost: pod b went."), Some("Evicted"));
        assert_eq!(behind("Worker 2 has not answered for 30s."), None);
    }
}

//! Where a run's workers are, or in one word why they are not.

use std::net::SocketAddr;

use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use throng_loadgen::WorkerLocation;

use super::{PORT, worker_status};
use crate::conditions::Cause;
use crate::error::Error;
use crate::load_test::CONTAINER;
use crate::pod::{Health, health};

const RESTARTED: &str = "WorkerRestarted";
/// The reasons for which the kubelet can fail to get an image.
const IMAGE_FAILURES: [&str; 5] = [
    "ErrImagePull",
    "ImagePullBackOff",
    "ErrImageNeverPull",
    "ImageInspectError",
    "InvalidImageName",
];

pub(crate) struct Place {
    pub(crate) location: WorkerLocation,
    /// Absent while nothing is known to be wrong.
    fault: Option<&'static str>,
}

impl Place {
    pub(super) fn of(pod: &Pod) -> Self {
        if worker_status(pod).is_some_and(|worker| worker.restart_count > 0) {
            let why = format!(
                "pod {} has restarted, and its connections and counts are gone",
                pod.name_any()
            );
            return Self { location: WorkerLocation::Gone(why), fault: Some(RESTARTED) };
        }
        match health(pod, CONTAINER) {
            Health::Running(address) => {
                Self { location: WorkerLocation::At(SocketAddr::new(address, PORT)), fault: None }
            }
            Health::Starting(Cause { reason, message })
            | Health::Stuck(Cause { reason, message }) => {
                let fault = match reason.as_str() {
                    "Unschedulable" => Some("Unschedulable"),
                    reason if IMAGE_FAILURES.contains(&reason) => Some("ImagePullFailed"),
                    _ => None,
                };
                Self { location: WorkerLocation::Pending(message), fault }
            }
            Health::Ended(cause) => Self::ended(cause),
        }
    }

    pub(super) fn ended(Cause { reason, message }: Cause) -> Self {
        let fault = ["OOMKilled", "Evicted"].into_iter().find(|known| *known == reason);
        Self { location: WorkerLocation::Gone(message), fault }
    }

    /// What is wrong, in one word. A worker may say that it `has_restarted` before its pod does.
    pub(crate) fn fault(&self, has_restarted: bool) -> Option<&'static str> {
        self.fault.or(has_restarted.then_some(RESTARTED))
    }

    pub(super) fn not_created(name: &str, failure: Option<&Error>) -> Self {
        let Some(error) = failure else {
            let location = WorkerLocation::Pending(format!("pod {name} is being created"));
            return Self { location, fault: None };
        };
        let why = format!("its pod could not be created: {}", error.explanation());
        let location =
            if error.is_final() { WorkerLocation::Gone(why) } else { WorkerLocation::Pending(why) };
        Self { location, fault: error.named_refusal().map(|(reason, _)| reason) }
    }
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
        assert_eq!(quota.location, WorkerLocation::Pending(why("exceeded quota")));
        assert_eq!(after(422, "is invalid").location, WorkerLocation::Gone(why("is invalid")));
    }

    #[test]
    fn a_pods_own_fault_comes_before_its_workers_word_of_a_restart() {
        let ended = |reason| Place::ended(Cause::new(reason, "pod b went"));
        assert_eq!(ended("Evicted").fault(true), Some("Evicted"));
        assert_eq!(ended("Deleted").fault(true), Some("WorkerRestarted"));
        assert_eq!(ended("Deleted").fault(false), None);
        assert_eq!(after(403, "exceeded quota").fault(false), Some("QuotaExceeded"));
    }
}

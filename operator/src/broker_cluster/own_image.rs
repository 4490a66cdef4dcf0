//! Which of Throng's own images a broker's pods run, as their meter or as the embedded broker.
//!
//! A new image would restart them, so an upgrade of the operator leaves them the one they have.

use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::{ContainerStatus, Pod, PodSpec};

use crate::Settings;

const PULL_FAILURES: [&str; 4] =
    ["ErrImagePull", "ImagePullBackOff", "ErrImageNeverPull", "InvalidImageName"];

fn pod_of(set: &StatefulSet) -> Option<&PodSpec> {
    set.spec.as_ref()?.template.spec.as_ref()
}

/// The settings that the running set was made with, if they named another image.
pub(super) fn earlier_settings(
    running: &StatefulSet,
    wanted: &StatefulSet,
    settings: &Settings,
) -> Option<Settings> {
    let ours =
        pod_of(wanted)?.containers.iter().find(|it| it.image.as_ref() == Some(&settings.image))?;
    let earlier = pod_of(running)?.containers.iter().find(|it| it.name == ours.name)?;
    let image = earlier.image.clone().filter(|image| *image != settings.image)?;
    Some(Settings {
        image,
        image_pull_policy: earlier.image_pull_policy.clone(),
        ..settings.clone()
    })
}

/// Whether a pod waits for this image in vain, so that keeping it would keep a node down.
pub(super) fn is_unavailable(image: &str, pods: &[Pod]) -> bool {
    let lacks_it = |status: &ContainerStatus| {
        let reason =
            status.state.as_ref().and_then(|state| state.waiting.as_ref()?.reason.as_ref());
        status.image == image
            && reason.is_some_and(|reason| PULL_FAILURES.contains(&reason.as_str()))
    };
    pods.iter()
        .filter_map(|pod| pod.status.as_ref()?.container_statuses.as_ref())
        .flatten()
        .any(lacks_it)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::broker_cluster::{Broker, stateful_set};
    use crate::testing::{from_json, object, settings};

    fn set(spec: &Value, settings: &Settings) -> StatefulSet {
        let broker = Broker::new(spec.clone()).unwrap();
        let node = broker.engine.node(&broker, settings);
        stateful_set::build(&object(spec.clone()), &broker, node, settings)
    }

    #[test]
    fn a_broker_that_an_earlier_operator_made_is_built_as_it_was() {
        let earlier = Settings { image: "throng:earlier".into(), ..settings() };
        for spec in [
            json!({"engine": "mosquitto"}),
            json!({"engine": "embedded"}),
            json!({"engine": "embedded", "meter": false}),
            json!({"engine": "embedded", "image": "mine"}),
        ] {
            let (running, wanted) = (set(&spec, &earlier), set(&spec, &settings()));
            assert_eq!(
                set(&spec, &earlier_settings(&running, &wanted, &settings()).unwrap()),
                running
            );
            assert!(earlier_settings(&wanted, &wanted, &settings()).is_none());
        }
    }

    #[test]
    fn an_image_that_cannot_be_pulled_is_not_kept() {
        for (image, reason, expected) in [
            ("earlier", "ImagePullBackOff", true),
            ("earlier", "ContainerCreating", false),
            ("mosquitto", "ErrImagePull", false),
        ] {
            let status = json!({"name": "c", "image": image, "imageID": "", "ready": false,
                                "restartCount": 0, "state": {"waiting": {"reason": reason}}});
            let pod = from_json(json!({"status": {"containerStatuses": [status]}}));
            assert_eq!(is_unavailable("earlier", &[pod]), expected);
        }
    }
}

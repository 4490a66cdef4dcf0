//! The broker in Throng's own image.

use k8s_openapi::api::core::v1::Container;
use throng_model::Problems;

use super::{Engine, Node, refuse_replicas};
use crate::Settings;
use crate::broker_cluster::{Broker, MQTT_PORT};

pub(super) struct Embedded;

impl Engine for Embedded {
    fn check(&self, broker: &Broker, problems: &mut Problems) {
        refuse_replicas("the embedded broker", broker, problems);
        if broker.config.is_some() {
            problems.add("spec.config", "the embedded broker takes no configuration; remove it");
        }
    }

    fn node(&self, broker: &Broker, settings: &Settings) -> Node {
        let container = Container {
            image: Some(broker.image.as_ref().unwrap_or(&settings.image).clone()),
            image_pull_policy: settings
                .image_pull_policy
                .clone()
                .filter(|_| broker.image.is_none()),
            args: Some(vec!["broker".into(), "--listen".into(), format!("0.0.0.0:{MQTT_PORT}")]),
            ..Container::default()
        };
        Node { container, ..Node::default() }
    }
}

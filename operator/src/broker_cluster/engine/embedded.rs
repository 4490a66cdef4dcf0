//! The broker in Throng's own image.

use k8s_openapi::api::core::v1::Container;
use throng_model::Problems;

use super::{Engine, Node, refuse_ports, refuse_replicas};
use crate::Settings;
use crate::broker_cluster::Broker;

const TITLE: &str = "the embedded broker";

pub(super) struct Embedded;

impl Engine for Embedded {
    fn check(&self, broker: &Broker, problems: &mut Problems) {
        refuse_replicas(TITLE, broker, problems);
        refuse_ports(TITLE, broker, problems);
        for (field, set, why) in [
            ("config", broker.config.is_some(), "takes no configuration"),
            ("storage", broker.storage.is_some(), "stores nothing"),
            ("tls", broker.tls.is_some(), "has no TLS"),
            ("credentials", broker.credentials.is_some(), "admits every client"),
        ] {
            if set {
                problems.add(format!("spec.{field}"), format!("{TITLE} {why}; remove it"));
            }
        }
    }

    fn node(&self, broker: &Broker, settings: &Settings) -> Node {
        let address = format!("0.0.0.0:{}", broker.first_port());
        let container = Container {
            image: Some(broker.image.as_ref().unwrap_or(&settings.image).clone()),
            image_pull_policy: settings
                .image_pull_policy
                .clone()
                .filter(|_| broker.image.is_none()),
            args: Some(vec!["broker".into(), "--listen".into(), address]),
            ..Container::default()
        };
        Node { container, ..Node::default() }
    }
}

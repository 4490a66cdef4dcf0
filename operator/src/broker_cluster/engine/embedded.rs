//! The broker in Throng's own image.

use k8s_openapi::api::core::v1::Container;
use throng_model::Problems;

use super::{BARE, Engine, Node, refuse_fields, refuse_ports, refuse_replicas};
use crate::Settings;
use crate::broker_cluster::Broker;

const TITLE: &str = "the embedded broker";

pub(super) struct Embedded;

impl Engine for Embedded {
    fn check(&self, broker: &Broker, problems: &mut Problems) {
        refuse_replicas(TITLE, broker, problems);
        refuse_ports(TITLE, broker, problems);
        refuse_fields(TITLE, &[("config", "takes no configuration")], broker, problems);
        refuse_fields(TITLE, &BARE, broker, problems);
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

//! libcoap's example server, which makes an observable resource of each path that is PUT to.

use throng_model::Problems;

use super::node::{image, scripted};
use super::{BARE, Engine, Node, Service, refuse_fields, refuse_ports, refuse_replicas};
use crate::Settings;
use crate::broker_cluster::Broker;

const TITLE: &str = "libcoap's server";
/// The project tags no releases of it.
const IMAGE: &str = "obgm/libcoap:develop";
const MOST_RESOURCES: u32 = 10_000_000;

pub(super) struct Coap;

impl Engine for Coap {
    fn check(&self, broker: &Broker, problems: &mut Problems) {
        refuse_replicas(TITLE, broker, problems);
        refuse_ports(TITLE, broker, problems);
        refuse_fields(TITLE, &BARE, broker, problems);
    }

    fn service(&self, _: &Broker) -> Service {
        Service { is_udp: true, ..Service::new("coap", 5683) }
    }

    /// Its configuration is further arguments. It also listens on TCP, which the probe uses.
    fn node(&self, broker: &Broker, settings: &Settings) -> Node {
        let (port, arguments) = (broker.first_port(), format!("{}/arguments", super::CONFIG));
        let script = format!(
            "set -f\nexec coap-server -A \"$THRONG_POD_IP\" -p {port} -d {MOST_RESOURCES} $(cat {arguments})"
        );
        Node {
            container: scripted(image(broker, settings, "coap", IMAGE), "/bin/sh", &script, &[]),
            user: Some(5683),
            files: [("arguments".into(), broker.own_config().into())].into(),
            ..Node::default()
        }
    }
}

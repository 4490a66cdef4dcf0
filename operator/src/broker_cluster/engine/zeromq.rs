//! ZeroMQ has no broker of its own, so this is a proxy on libzmq, run by Python.

use throng_model::Problems;

use super::node::{image, scripted};
use super::{
    BARE, CONFIG, Engine, Node, Port, Role, Service, refuse_fields, refuse_ports, refuse_replicas,
};
use crate::Settings;
use crate::broker_cluster::Broker;

const TITLE: &str = "the ZeroMQ proxy";
const IMAGE: &str = "python:3.13.7-slim";
/// Its wheel has libzmq in it. An image that has the module needs no download.
const PYZMQ: &str = "pyzmq==27.3.0";
const SUBSCRIBERS_PORT: u16 = 5556;

pub(super) struct ZeroMq;

impl Engine for ZeroMq {
    fn check(&self, broker: &Broker, problems: &mut Problems) {
        refuse_replicas(TITLE, broker, problems);
        refuse_ports(TITLE, broker, problems);
        refuse_fields(TITLE, &[("config", "takes no configuration")], broker, problems);
        refuse_fields(TITLE, &BARE, broker, problems);
    }

    fn service(&self, _: &Broker) -> Service {
        Service { query: format!("?sub={SUBSCRIBERS_PORT}"), ..Service::new("zmq", 5555) }
    }

    fn other_ports(&self, _: &Broker) -> Vec<Port> {
        vec![Port { name: "zmq-sub", number: SUBSCRIBERS_PORT, role: Role::Companion }]
    }

    fn node(&self, broker: &Broker, settings: &Settings) -> Node {
        let port = broker.first_port();
        let script = format!(
            r#"python3 -c 'import zmq' 2>/dev/null || pip install --quiet --no-cache-dir --target "$PYTHONPATH" {PYZMQ}
exec python3 {CONFIG}/proxy.py "$THRONG_POD_IP" {port} {SUBSCRIBERS_PORT}"#
        );
        let image = image(broker, settings, "zeromq", IMAGE);
        Node {
            container: scripted(image, "/bin/sh", &script, &[("PYTHONPATH", "/tmp/python")]),
            user: Some(5555),
            files: [("proxy.py".into(), include_str!("zeromq_proxy.py").into())].into(),
            ..Node::default()
        }
    }
}

//! The entries of `clients`.

use crate::import::tree::{Catalog, Node, Read};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Protocol {
    Mqtt,
    Amqp,
    Coap,
}

/// One entry of `clients`.
pub(super) struct Clients<'a> {
    pub(super) node: &'a Node,
    pub(super) amount: u64,
    pub(super) role: &'a Node,
    pub(super) qos: u64,
    pub(super) tls: bool,
}

pub(super) fn read_clients<'a>(
    node: &'a Node,
    amount: u64,
    protocol: Protocol,
    roles: &Catalog<'a>,
) -> Read<Clients<'a>> {
    for address in [node.get("ip_address")?, node.get("begin_port")?].into_iter().flatten() {
        address.leave_out("Throng places its own clients");
    }
    let role = roles.named_by(node.need("role")?)?;
    let mut clients = Clients { node, amount, role, qos: 0, tls: false };
    if let Some(settings) = node.get("settings")? {
        clients.qos = settings.optional("qos", Node::qos)?.unwrap_or(0);
        clients.tls = settings.optional("tls", Node::flag)?.unwrap_or(false);
        if protocol != Protocol::Mqtt && (clients.qos > 0 || clients.tls) {
            settings.warn("qos and tls are left out: ComBench applies them to MQTT only");
            (clients.qos, clients.tls) = (0, false);
        }
    }
    Ok(clients)
}

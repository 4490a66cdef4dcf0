//! The XML that a client writes.

use std::borrow::Cow;
use std::fmt::{self, Display};
use std::io::Write;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;

use super::reader::Node;
use crate::protocol::session::SendBuffer;

pub(super) const PAYLOAD: &str = "urn:throng:payload";
const PUBSUB: &str = "http://jabber.org/protocol/pubsub";

pub(super) fn escaped(text: &str) -> Cow<'_, str> {
    if !text.contains(['&', '<', '>', '\'']) {
        return text.into();
    }
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('\'', "&apos;")
        .into()
}

pub(super) fn write(out: &mut SendBuffer, xml: fmt::Arguments<'_>) {
    // Writing to memory cannot fail.
    out.packet(|bytes| _ = bytes.write_fmt(xml));
}

pub(super) fn stream(out: &mut SendBuffer, domain: &str) {
    let streams = "http://etherx.jabber.org/streams";
    write(
        out,
        format_args!(
            "<?xml version='1.0'?><stream:stream to='{}' version='1.0' xmlns='jabber:client' xmlns:stream='{streams}'>",
            escaped(domain),
        ),
    );
}

pub(super) fn sasl(out: &mut SendBuffer, element: &str, mechanism: Option<&str>, data: &[u8]) {
    let mechanism = mechanism.map(|name| format!(" mechanism='{name}'")).unwrap_or_default();
    let data = BASE64.encode(data);
    write(
        out,
        format_args!(
            "<{element} xmlns='urn:ietf:params:xml:ns:xmpp-sasl'{mechanism}>{data}</{element}>"
        ),
    );
}

pub(super) fn bind(out: &mut SendBuffer, resource: &str) {
    write(
        out,
        format_args!(
            "<iq type='set' id='bind'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'><resource>{}</resource></bind></iq>",
            escaped(resource),
        ),
    );
}

pub(super) fn ping(out: &mut SendBuffer) {
    write(out, format_args!("<iq type='get' id='ping'><ping xmlns='urn:xmpp:ping'/></iq>"));
}

/// Every request must be answered. We serve only pings.
pub(super) fn reply(out: &mut SendBuffer, request: Node<'_>) {
    let id = escaped(request.attribute("id"));
    let to = match request.attribute("from") {
        "" => String::new(),
        from => format!(" to='{}'", escaped(from)),
    };
    let error = "<error type='cancel'><service-unavailable xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error>";
    match request.child("ping") {
        Some(_) => write(out, format_args!("<iq type='result' id='{id}'{to}/>")),
        None => write(out, format_args!("<iq type='error' id='{id}'{to}>{error}</iq>")),
    }
}

/// A request to the publish-subscribe service.
pub(super) struct Request<'a> {
    pub(super) service: &'a str,
    pub(super) id: u16,
    pub(super) node: &'a str,
}

impl Request<'_> {
    pub(super) fn publish(&self, out: &mut SendBuffer, payload: &[&[u8]]) {
        let (node, data) = (escaped(self.node), BASE64.encode(payload.concat()));
        self.send(out, "", format_args!("<publish node='{node}'><item><data xmlns='{PAYLOAD}'>{data}</data></item></publish>"));
    }

    pub(super) fn subscribe(&self, out: &mut SendBuffer, jid: &str) {
        let (node, jid) = (escaped(self.node), escaped(jid));
        self.send(out, "", format_args!("<subscribe node='{node}' jid='{jid}'/>"));
    }

    pub(super) fn unsubscribe(&self, out: &mut SendBuffer, jid: &str, subid: Option<&str>) {
        let (node, jid) = (escaped(self.node), escaped(jid));
        let subid = subid.map(|subid| format!(" subid='{}'", escaped(subid))).unwrap_or_default();
        self.send(out, "", format_args!("<unsubscribe node='{node}' jid='{jid}'{subid}/>"));
    }

    /// Asks what the node is, which takes no rights.
    pub(super) fn describe(&self, out: &mut SendBuffer) {
        let (query, node) = ("http://jabber.org/protocol/disco#info", escaped(self.node));
        self.iq(out, "get", format_args!("<query xmlns='{query}' node='{node}'/>"));
    }

    /// A service that serves no pings answers with an error, which does as well.
    pub(super) fn ping(&self, out: &mut SendBuffer) {
        self.iq(out, "get", "<ping xmlns='urn:xmpp:ping'/>");
    }

    /// Anyone may publish and subscribe. It stores one item if `retained`, and none otherwise.
    pub(super) fn create(&self, out: &mut SendBuffer, retained: bool, largest_item: usize) {
        /// ejabberd refuses a form that asks for more, though its own default may be any size.
        const LARGEST_ASKED: usize = 250_000;
        let limit = (largest_item <= LARGEST_ASKED).then(|| largest_item.to_string());
        let mut fields = vec![
            ("access_model", "open"),
            ("publish_model", "open"),
            ("notify_retract", "0"),
            ("notify_delete", "1"),
            ("persist_items", if retained { "1" } else { "0" }),
            ("send_last_published_item", if retained { "on_sub" } else { "never" }),
        ];
        fields.extend(retained.then_some(("max_items", "1")));
        fields.extend(limit.as_deref().map(|limit| ("max_payload_size", limit)));
        let field =
            |(name, value)| format!("<field var='pubsub#{name}'><value>{value}</value></field>");
        let fields: String = fields.into_iter().map(field).collect();
        self.send(out, "", format_args!(
            "<create node='{}'/><configure><x xmlns='jabber:x:data' type='submit'>\
             <field var='FORM_TYPE' type='hidden'><value>{PUBSUB}#node_config</value></field>{fields}</x></configure>",
            escaped(self.node),
        ));
    }

    pub(super) fn delete(&self, out: &mut SendBuffer) {
        self.send(out, "#owner", format_args!("<delete node='{}'/>", escaped(self.node)));
    }

    fn send(&self, out: &mut SendBuffer, role: &str, body: impl Display) {
        self.iq(out, "set", format_args!("<pubsub xmlns='{PUBSUB}{role}'>{body}</pubsub>"));
    }

    fn iq(&self, out: &mut SendBuffer, kind: &str, body: impl Display) {
        let (service, id) = (escaped(self.service), self.id);
        write(out, format_args!("<iq type='{kind}' to='{service}' id='{id}'>{body}</iq>"));
    }
}

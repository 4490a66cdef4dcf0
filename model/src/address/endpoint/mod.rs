//! A broker's address.

mod resource;

use std::fmt;
use std::str::FromStr;

use percent_encoding::percent_decode_str;
use resource::{STARTTLS, SUBSCRIBER_PORT};
use serde::{Deserialize, Serialize};
use url::{Host, Url, form_urlencoded};

use crate::base::protocol::Protocol;
use crate::base::protocol::capabilities::{Scheme, Transport};

/// A checked broker URL, such as `mqtt://127.0.0.1:1883`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Endpoint {
    protocol: Protocol,
    scheme: &'static Scheme,
    host: String,
    port: u16,
    resource: String,
}

impl Endpoint {
    /// A name or an address, without brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    pub fn transport(&self) -> Transport {
        match self.scheme.subprotocol {
            Some(_) => Transport::WebSocket,
            None => self.protocol.capabilities().transport,
        }
    }

    pub fn uses_tls(&self) -> bool {
        self.scheme.tls || self.starts_tls()
    }

    /// Whether TLS begins when the protocol asks for it, and not with the connection.
    pub fn starts_tls(&self) -> bool {
        self.takes(STARTTLS) && self.parameter(STARTTLS).is_some()
    }

    /// The same with STARTTLS, if its protocol has that.
    #[must_use]
    pub fn secured(mut self) -> Self {
        if self.takes(STARTTLS) && !self.starts_tls() {
            self.resource += if self.resource.is_empty() { "?starttls" } else { "&starttls" };
        }
        self
    }

    /// The decoded value of a parameter in the query.
    pub fn parameter(&self, name: &str) -> Option<String> {
        let query = self.resource.split_once('?')?.1;
        let mut pairs = form_urlencoded::parse(query.as_bytes());
        pairs.find(|(found, _)| found == name).map(|(_, value)| value.into_owned())
    }

    /// The decoded segments of the path.
    pub fn path(&self) -> Vec<String> {
        let segments = self.resource.split('?').next().unwrap_or_default().split('/');
        let decoded = |segment| percent_decode_str(segment).decode_utf8_lossy().into_owned();
        segments.filter(|segment| !segment.is_empty()).map(decoded).collect()
    }

    /// The port of a ZeroMQ proxy's XPUB socket.
    pub fn subscriber_port(&self) -> Option<u16> {
        self.parameter(SUBSCRIBER_PORT).filter(|_| self.takes(SUBSCRIBER_PORT))?.parse().ok()
    }

    /// The subprotocol to ask for, if this is a WebSocket.
    pub fn subprotocol(&self) -> Option<&'static str> {
        self.scheme.subprotocol
    }

    /// The path and the query, percent-encoded.
    pub fn resource(&self) -> &str {
        &self.resource
    }

    /// HTTP's `Host` header, for this endpoint under the name `host`.
    pub fn authority(&self, host: &str) -> String {
        let host = bracketed(host);
        if self.port == self.scheme.port { host } else { format!("{host}:{}", self.port) }
    }

    /// Whether a parameter means anything to its protocol. A WebSocket's query can hold any.
    fn takes(&self, parameter: &str) -> bool {
        self.protocol.capabilities().urls.query.contains(&parameter)
    }
}

fn schemes() -> impl Iterator<Item = (Protocol, &'static Scheme)> {
    Protocol::ALL.iter().flat_map(|&protocol| {
        protocol.capabilities().urls.schemes.iter().map(move |scheme| (protocol, scheme))
    })
}

fn bracketed(host: &str) -> String {
    if host.contains(':') { format!("[{host}]") } else { host.to_owned() }
}

impl FromStr for Endpoint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // Checked first and not quoted, since it may hold a password.
        if text.contains(['@', '#']) {
            return Err("a broker URL takes no credentials or fragment; \
                        write mqtt://HOST:PORT, and give each group its `credentials`"
                .into());
        }
        // So may a query, or a connection string that was put here by mistake.
        let shown = text.split(['?', ';']).next().unwrap_or_default();
        let invalid =
            |cause: &str| format!("`{shown}` {cause}; write a URL such as mqtt://127.0.0.1:1883");
        let Some((_, rest)) = text.split_once("://") else { return Err(invalid("has no scheme")) };
        let url = Url::parse(text).map_err(|error| match rest.split('/').next() {
            Some(host) if host.matches(':').count() > 1 && !host.contains('[') => {
                format!("`{shown}` needs brackets around its IPv6 address, as in mqtt://[::1]:1883")
            }
            _ => invalid(&format!("is not a URL ({error})")),
        })?;
        let (protocol, scheme) =
            schemes().find(|(_, scheme)| scheme.name == url.scheme()).ok_or_else(|| {
                let names: Vec<&str> = schemes().map(|(_, scheme)| scheme.name).collect();
                let (typed, names) = (url.scheme(), names.join(", "));
                format!("`{shown}` has the unsupported scheme `{typed}`; use one of {names}")
            })?;
        let urls = &protocol.capabilities().urls;
        let resource = resource::check(&url, urls, scheme)
            .map_err(|cause| format!("`{shown}` {cause}; write a URL such as {}", urls.example))?;
        let host = match url.host() {
            Some(Host::Ipv6(address)) => address.to_string(),
            Some(host) => host.to_string(),
            None => return Err(invalid("has no host")),
        };
        match url.port() {
            Some(0) => Err(invalid("has port 0")),
            port => {
                Ok(Self { protocol, scheme, host, port: port.unwrap_or(scheme.port), resource })
            }
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { scheme, host, port, resource, .. } = self;
        write!(f, "{}://{}:{port}{resource}", scheme.name, bracketed(host))
    }
}

impl TryFrom<String> for Endpoint {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Endpoint> for String {
    fn from(endpoint: Endpoint) -> Self {
        endpoint.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_port_defaults_to_the_schemes_own() {
        for (text, full) in [
            ("mqtt://localhost", "mqtt://localhost:1883"),
            ("MQTT://127.0.0.1:1884/", "mqtt://127.0.0.1:1884"),
            ("mqtt://[::1]", "mqtt://[::1]:1883"),
            ("mqtts://localhost", "mqtts://localhost:8883"),
            ("ws://localhost", "ws://localhost:80/"),
            ("amqp://localhost/", "amqp://localhost:5672"),
            ("amqps://localhost/%2F?exchange=a", "amqps://localhost:5671/%2F?exchange=a"),
            ("coap://localhost/ps", "coap://localhost:5683/ps"),
            ("xmpp://localhost/?domain=a", "xmpp://localhost:5222?domain=a"),
            ("zmq://localhost?sub=5556", "zmq://localhost:5555?sub=5556"),
            ("wss://[::1]/a b/$c?d=e%40f", "wss://[::1]:443/a%20b/$c?d=e%40f"),
        ] {
            let endpoint: Endpoint = text.parse().unwrap();
            assert_eq!(endpoint.to_string(), full);
            assert_eq!(full.parse(), Ok(endpoint));
        }
    }

    #[test]
    fn every_protocols_example_is_a_url_of_that_protocol() {
        for &protocol in Protocol::ALL {
            let endpoint: Endpoint = protocol.capabilities().urls.example.parse().unwrap();
            assert_eq!(endpoint.protocol(), protocol);
        }
    }

    #[test]
    fn the_scheme_decides_the_transport() {
        let transport = |text: &str| text.parse::<Endpoint>().unwrap().transport();
        assert_eq!(
            ["mqtts://a", "wss://a", "coap://a"].map(transport),
            [Transport::Tcp, Transport::WebSocket, Transport::Udp]
        );
    }

    #[test]
    fn a_websockets_query_is_the_servers_own() {
        let endpoint: Endpoint = "ws://localhost/?starttls&sub=1".parse().unwrap();
        assert_eq!((endpoint.uses_tls(), endpoint.subscriber_port()), (false, None));
    }

    #[test]
    fn other_urls_are_refused_without_repeating_a_password() {
        for (text, expected) in [
            ("localhost:1883", "has no scheme"),
            ("HostName=localhost;SharedAccessKey=hunter2", "has no scheme"),
            ("ssl://localhost", "use one of mqtt, mqtts, ws, wss"),
            ("mqtt://", "has no host"),
            ("mqtt://localhost:99999", "is not a URL"),
            ("mqtt://::1:1883", "needs brackets"),
            ("mqtts://localhost/mqtt", "has a path"),
            ("mqtt://localhost?password=hunter2", "takes no query"),
            ("amqp://localhost?password=hunter2", "takes only `exchange`"),
            ("amqp://localhost/a/b", "one virtual host"),
            ("amqp://localhost?exchange=", "needs 1 to 255"),
            ("amqp://localhost?exchange=a&exchange=b", "twice"),
            ("xmpp://localhost?starttls=false", "takes no value"),
            ("zmq://localhost:5555", "?sub=5556"),
            ("zmq://localhost:5555?sub=5555", "another port"),
            ("zmq://localhost:5555?sub=0", "another port"),
            ("wss://me:hunter2@localhost", "takes no credentials"),
        ] {
            let error = text.parse::<Endpoint>().unwrap_err();
            assert!(error.contains(expected) && !error.contains("hunter2"), "{error}");
        }
    }
}

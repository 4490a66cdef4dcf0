//! A broker's address.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use url::{Host, Position, Url};

/// What a URL's scheme chooses.
#[derive(Debug, PartialEq, Eq)]
struct Scheme {
    name: &'static str,
    port: u16,
    tls: bool,
    /// The WebSocket subprotocol, if it is carried by one.
    subprotocol: Option<&'static str>,
}

const SCHEMES: &[Scheme] = &[
    Scheme { name: "mqtt", port: 1883, tls: false, subprotocol: None },
    Scheme { name: "mqtts", port: 8883, tls: true, subprotocol: None },
    Scheme { name: "ws", port: 80, tls: false, subprotocol: Some("mqtt") },
    Scheme { name: "wss", port: 443, tls: true, subprotocol: Some("mqtt") },
];

/// A checked broker URL, such as `mqtt://127.0.0.1:1883`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Endpoint {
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

    pub fn uses_tls(&self) -> bool {
        self.scheme.tls
    }

    /// The subprotocol to ask for, if this is a WebSocket.
    pub fn subprotocol(&self) -> Option<&'static str> {
        self.scheme.subprotocol
    }

    /// A WebSocket's path and query, percent-encoded.
    pub fn resource(&self) -> &str {
        &self.resource
    }

    /// HTTP's `Host` header, for this endpoint under the name `host`.
    pub fn authority(&self, host: &str) -> String {
        let host = bracketed(host);
        if self.port == self.scheme.port { host } else { format!("{host}:{}", self.port) }
    }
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
        let scheme =
            SCHEMES.iter().find(|scheme| scheme.name == url.scheme()).ok_or_else(|| {
                let names: Vec<&str> = SCHEMES.iter().map(|scheme| scheme.name).collect();
                let (typed, names) = (url.scheme(), names.join(", "));
                format!("`{shown}` has the unsupported scheme `{typed}`; use one of {names}")
            })?;
        let resource = match (&url[Position::BeforePath..], scheme.subprotocol) {
            (resource, Some(_)) => resource.to_owned(),
            ("" | "/", None) => String::new(),
            _ => return Err(invalid("has a path or a query, which only ws and wss take")),
        };
        let host = match url.host() {
            Some(Host::Ipv6(address)) => address.to_string(),
            Some(host) => host.to_string(),
            None => return Err(invalid("has no host")),
        };
        match url.port() {
            Some(0) => Err(invalid("has port 0")),
            port => Ok(Self { scheme, host, port: port.unwrap_or(scheme.port), resource }),
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { scheme, host, port, resource } = self;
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
            ("wss://[::1]/a b/$c?d=e%40f", "wss://[::1]:443/a%20b/$c?d=e%40f"),
        ] {
            let endpoint: Endpoint = text.parse().unwrap();
            assert_eq!(endpoint.to_string(), full);
            assert_eq!(full.parse(), Ok(endpoint));
        }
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
            ("mqtts://localhost/mqtt", "only ws and wss take"),
            ("mqtt://localhost?password=hunter2", "only ws and wss take"),
            ("wss://me:hunter2@localhost", "takes no credentials"),
        ] {
            let error = text.parse::<Endpoint>().unwrap_err();
            assert!(error.contains(expected) && !error.contains("hunter2"), "{error}");
        }
    }
}

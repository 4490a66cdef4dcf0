//! A broker's address.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use url::{Host, Url};

const MQTT_PORT: u16 = 1883;

/// A checked broker URL, such as `mqtt://127.0.0.1:1883`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Endpoint {
    host: String,
    port: u16,
}

impl Endpoint {
    /// A name or an address, without brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    pub fn port(&self) -> u16 {
        self.port
    }
}

impl FromStr for Endpoint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // Checked first and not quoted, since it may hold a password.
        if text.contains(['@', '?', '#']) {
            return Err(
                "a broker URL takes no credentials or options; write mqtt://HOST:PORT".into()
            );
        }
        let invalid =
            |cause: &str| format!("`{text}` {cause}; write a URL such as mqtt://127.0.0.1:1883");
        if !text.contains("://") {
            return Err(invalid("has no scheme"));
        }
        let url = Url::parse(text).map_err(|error| invalid(&format!("is not a URL ({error})")))?;
        if url.scheme() != "mqtt" {
            return Err(invalid(&format!("has the unsupported scheme `{}`", url.scheme())));
        }
        if !matches!(url.path(), "" | "/") {
            return Err(invalid("has a path"));
        }
        let host = match url.host() {
            Some(Host::Ipv6(address)) => address.to_string(),
            Some(host) => host.to_string(),
            None => return Err(invalid("has no host")),
        };
        match url.port() {
            Some(0) => Err(invalid("has port 0")),
            port => Ok(Self { host, port: port.unwrap_or(MQTT_PORT) }),
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') {
            write!(f, "mqtt://[{host}]:{port}")
        } else {
            write!(f, "mqtt://{host}:{port}")
        }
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
    fn the_port_defaults_to_mqtts_own() {
        for (text, full) in [
            ("mqtt://localhost", "mqtt://localhost:1883"),
            ("MQTT://127.0.0.1:1884/", "mqtt://127.0.0.1:1884"),
            ("mqtt://[::1]", "mqtt://[::1]:1883"),
        ] {
            assert_eq!(text.parse::<Endpoint>().unwrap().to_string(), full);
        }
    }

    #[test]
    fn other_urls_are_refused_without_repeating_a_password() {
        for text in ["localhost:1883", "http://localhost", "mqtt://", "mqtt://localhost:99999"] {
            assert!(text.parse::<Endpoint>().is_err(), "{text}");
        }
        let error = "mqtt://me:hunter2@localhost".parse::<Endpoint>().unwrap_err();
        assert!(!error.contains("hunter2"));
    }
}

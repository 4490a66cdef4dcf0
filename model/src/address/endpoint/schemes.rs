//! What each URL scheme chooses, and what it takes after the port.

use percent_encoding::percent_decode_str;
use url::{Position, Url};

use crate::base::protocol::Protocol;

/// What AMQP takes for a name, and CoAP for a segment of a path.
const LONGEST_NAME: usize = 255;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Scheme {
    pub(super) name: &'static str,
    pub(super) protocol: Protocol,
    pub(super) port: u16,
    pub(super) tls: bool,
    /// The WebSocket subprotocol, if it is carried by one.
    pub(super) subprotocol: Option<&'static str>,
    pub(super) example: &'static str,
}

const MQTT: Scheme = plain("mqtt", Protocol::Mqtt, 1883, "mqtt://127.0.0.1:1883");
const AMQP: Scheme = plain("amqp", Protocol::Amqp, 5672, "amqp://127.0.0.1:5672/VHOST");

pub(super) const SCHEMES: &[Scheme] = &[
    MQTT,
    Scheme { name: "mqtts", port: 8883, tls: true, ..MQTT },
    Scheme { name: "ws", port: 80, subprotocol: Some("mqtt"), ..MQTT },
    Scheme { name: "wss", port: 443, tls: true, subprotocol: Some("mqtt"), ..MQTT },
    AMQP,
    Scheme { name: "amqps", port: 5671, tls: true, ..AMQP },
    plain("coap", Protocol::Coap, 5683, "coap://127.0.0.1:5683"),
    plain("xmpp", Protocol::Xmpp, 5222, "xmpp://127.0.0.1:5222?domain=localhost"),
    plain("zmq", Protocol::Zmq, 5555, "zmq://127.0.0.1:5555?sub=5556"),
];

const fn plain(name: &'static str, protocol: Protocol, port: u16, example: &'static str) -> Scheme {
    Scheme { name, protocol, port, tls: false, subprotocol: None, example }
}

impl Scheme {
    /// The checked path and query. No error quotes the query, which may hold a password.
    pub(super) fn resource(&self, url: &Url) -> Result<String, String> {
        if self.subprotocol.is_some() {
            return Ok(url[Position::BeforePath..].to_owned());
        }
        let path = url.path().trim_end_matches('/');
        self.check_path(path)?;
        self.check_query(url)?;
        Ok(match url.query() {
            None | Some("") => path.to_owned(),
            Some(query) => format!("{path}?{query}"),
        })
    }

    fn check_path(&self, path: &str) -> Result<(), String> {
        let segments: Vec<&str> = path.split('/').skip(1).collect();
        match (self.protocol, segments.len()) {
            (_, 0) | (Protocol::Amqp, 1) | (Protocol::Coap, _) => {}
            (Protocol::Amqp, _) => {
                return Err("must name one virtual host, with %2F for a slash in it".into());
            }
            _ => return Err(format!("has a path, which {} does not take", self.name)),
        }
        let is_name = |segment: &&str| {
            percent_decode_str(segment).decode_utf8().is_ok_and(|text| is_name(&text))
        };
        if segments.iter().all(is_name) {
            return Ok(());
        }
        Err(format!("needs 1 to {LONGEST_NAME} bytes of text in each part of its path"))
    }

    fn check_query(&self, url: &Url) -> Result<(), String> {
        let known: &[&str] = match self.protocol {
            Protocol::Mqtt | Protocol::Coap => &[],
            Protocol::Amqp => &["exchange"],
            Protocol::Xmpp => &["domain", "service", "starttls"],
            Protocol::Zmq => &["sub"],
        };
        let own_port = url.port().unwrap_or(self.port);
        let mut seen = Vec::new();
        for (name, value) in url.query_pairs() {
            let fault = match &*name {
                _ if known.is_empty() => "takes no query".to_owned(),
                name if !known.contains(&name) => {
                    format!("takes only `{}` in its query", known.join("`, `"))
                }
                _ if seen.contains(&name) => format!("has `{name}` twice"),
                "starttls" if !matches!(&*value, "" | "true") => {
                    "takes no value for `starttls`, which is there or not".to_owned()
                }
                "sub" if !value.parse().is_ok_and(|port: u16| ![0, own_port].contains(&port)) => {
                    "needs another port as `sub`".to_owned()
                }
                "exchange" | "domain" | "service" if !is_name(&value) => {
                    format!("needs 1 to {LONGEST_NAME} bytes of text as `{name}`")
                }
                _ => {
                    seen.push(name);
                    continue;
                }
            };
            return Err(fault);
        }
        if self.protocol == Protocol::Zmq && seen.is_empty() {
            return Err("does not name the port for subscribers".into());
        }
        Ok(())
    }
}

fn is_name(text: &str) -> bool {
    (1..=LONGEST_NAME).contains(&text.len()) && !text.contains(char::is_control)
}

//! Checks what a URL has after its port.

use percent_encoding::percent_decode_str;
use url::{Position, Url};

use crate::base::protocol::capabilities::{Scheme, UrlPath, Urls};

/// The parameter that asks for TLS once the protocol has begun.
pub(super) const STARTTLS: &str = "starttls";
/// The parameter that gives the port for subscribers, where they have one of their own.
pub(super) const SUBSCRIBER_PORT: &str = "sub";
/// What AMQP takes for a name, and CoAP for a segment of a path.
const LONGEST_NAME: usize = 255;

/// The checked path and query. No error quotes the query, which may hold a password.
pub(super) fn check(url: &Url, urls: &Urls, scheme: &Scheme) -> Result<String, String> {
    if scheme.subprotocol.is_some() {
        return Ok(url[Position::BeforePath..].to_owned());
    }
    let path = url.path().trim_end_matches('/');
    check_path(path, urls.path, scheme)?;
    check_query(url, urls.query, scheme)?;
    Ok(match url.query() {
        None | Some("") => path.to_owned(),
        Some(query) => format!("{path}?{query}"),
    })
}

fn check_path(path: &str, meaning: UrlPath, scheme: &Scheme) -> Result<(), String> {
    let segments: Vec<&str> = path.split('/').skip(1).collect();
    match (meaning, segments.len()) {
        (_, 0) | (UrlPath::VirtualHost, 1) | (UrlPath::TopicPrefix, _) => {}
        (UrlPath::VirtualHost, _) => {
            return Err("must name one virtual host, with %2F for a slash in it".into());
        }
        (UrlPath::None, _) => {
            return Err(format!("has a path, which {} does not take", scheme.name));
        }
    }
    let is_name =
        |segment: &&str| percent_decode_str(segment).decode_utf8().is_ok_and(|text| is_name(&text));
    if segments.iter().all(is_name) {
        return Ok(());
    }
    Err(format!("needs 1 to {LONGEST_NAME} bytes of text in each part of its path"))
}

fn check_query(url: &Url, known: &[&str], scheme: &Scheme) -> Result<(), String> {
    let own_port = url.port().unwrap_or(scheme.port);
    let mut seen = Vec::new();
    for (name, value) in url.query_pairs() {
        let fault = match &*name {
            _ if known.is_empty() => Some("takes no query".to_owned()),
            name if !known.contains(&name) => {
                Some(format!("takes only `{}` in its query", known.join("`, `")))
            }
            _ if seen.contains(&name) => Some(format!("has `{name}` twice")),
            STARTTLS => (!matches!(&*value, "" | "true"))
                .then(|| "takes no value for `starttls`, which is there or not".to_owned()),
            SUBSCRIBER_PORT => {
                (!value.parse().is_ok_and(|port: u16| ![0, own_port].contains(&port)))
                    .then(|| "needs another port as `sub`".to_owned())
            }
            _ => (!is_name(&value))
                .then(|| format!("needs 1 to {LONGEST_NAME} bytes of text as `{name}`")),
        };
        fault.map_or(Ok(()), Err)?;
        seen.push(name);
    }
    if known.contains(&SUBSCRIBER_PORT) && !seen.iter().any(|name| name == SUBSCRIBER_PORT) {
        return Err("does not name the port for subscribers".into());
    }
    Ok(())
}

fn is_name(text: &str) -> bool {
    (1..=LONGEST_NAME).contains(&text.len()) && !text.contains(char::is_control)
}

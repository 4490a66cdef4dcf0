//! The HTTP exchange that opens a WebSocket.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};

use super::random;
use crate::base::error::ConnectionError;
use crate::transport::CHECK_URL;

const KEY_SUFFIX: &str = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
const MAX_RESPONSE: usize = 16 << 10;
const MAX_HEADERS: usize = 100;

pub(super) struct Upgrade {
    key: String,
    subprotocol: &'static str,
    response: Vec<u8>,
    /// Frames that were sent before the response came.
    pub(super) held: Vec<u8>,
}

impl Upgrade {
    pub(super) fn new(
        authority: &str,
        resource: &str,
        subprotocol: &'static str,
    ) -> (Self, String) {
        let key = BASE64.encode(random::bytes::<16>());
        let request = format!(
            "GET {resource} HTTP/1.1\r\nHost: {authority}\r\nUpgrade: websocket\r\n\
             Connection: Upgrade\r\nSec-WebSocket-Key: {key}\r\nSec-WebSocket-Version: 13\r\n\
             Sec-WebSocket-Protocol: {subprotocol}\r\nUser-Agent: throng\r\n\r\n"
        );
        (Self { key, subprotocol, response: Vec::new(), held: Vec::new() }, request)
    }

    /// Once the response is complete, gives how many bytes of `input` were part of it.
    pub(super) fn receive(&mut self, input: &[u8]) -> Result<Option<usize>, ConnectionError> {
        let earlier = self.response.len();
        self.response.extend_from_slice(&input[..input.len().min(MAX_RESPONSE - earlier)]);
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut response = httparse::Response::new(&mut headers);
        match response.parse(&self.response) {
            Ok(httparse::Status::Complete(end)) => {
                self.check(&response, &self.response[end..]).map(|()| Some(end - earlier))
            }
            Ok(_) if self.response.len() < MAX_RESPONSE => Ok(None),
            Ok(_) | Err(httparse::Error::TooManyHeaders) => Err(ConnectionError::new(
                "the broker's answer to the WebSocket upgrade is too long",
            )),
            Err(_) => {
                Err(ConnectionError::new("the broker's answer is not HTTP").with_remedy(CHECK_URL))
            }
        }
    }

    /// `body` is as much of one as has come.
    fn check(
        &self,
        response: &httparse::Response<'_, '_>,
        body: &[u8],
    ) -> Result<(), ConnectionError> {
        let header = |name| headers(response, name).next();
        let status = response.code.unwrap_or_default();
        if status != 101 {
            let remedy = match status {
                300..=399 => "put the URL that it redirects to in target.urls",
                401 | 403 => "check its access rules, and the URL's path",
                429 | 500.. => "see its log, or its proxy's",
                _ => "check the URL's path, often /mqtt or /ws",
            };
            let is_page = header("Content-Type").is_some_and(|kind| kind.starts_with(b"text/html"));
            let is_plain = !is_page && header("Transfer-Encoding").is_none();
            let words = header("Location").or(is_plain.then_some(body)).unwrap_or_default();
            let text = format!("the broker answered the WebSocket upgrade with HTTP {status}");
            return Err(ConnectionError::new(text).with_remedy(remedy).quoting(words));
        }
        let names_upgrade = |tokens: &[u8]| {
            let mut tokens = tokens.split(|&byte| byte == b',');
            tokens.any(|token| token.trim_ascii().eq_ignore_ascii_case(b"upgrade"))
        };
        let is_upgraded = header("Upgrade").is_some_and(|to| to.eq_ignore_ascii_case(b"websocket"))
            && headers(response, "Connection").any(names_upgrade);
        let fault = if header("Sec-WebSocket-Accept") != Some(accept(&self.key).as_bytes()) {
            "a wrong Sec-WebSocket-Accept"
        } else if header("Sec-WebSocket-Extensions").is_some_and(|names| !names.is_empty()) {
            "an extension that was not offered"
        } else if header("Sec-WebSocket-Protocol")
            .is_some_and(|name| name != self.subprotocol.as_bytes())
        {
            "a subprotocol that was not offered"
        } else if !is_upgraded {
            "no `Upgrade: websocket` or no `Connection: Upgrade`"
        } else {
            return Ok(());
        };
        let text = format!("the broker answered the WebSocket upgrade with {fault}");
        Err(ConnectionError::new(text)
            .with_remedy("check the URL's path, and any proxy on the way"))
    }
}

fn headers<'a>(
    response: &'a httparse::Response<'_, '_>,
    name: &'static str,
) -> impl Iterator<Item = &'a [u8]> {
    let all: &'a [httparse::Header<'a>] = response.headers;
    all.iter().filter(move |it| it.name.eq_ignore_ascii_case(name)).map(|it| it.value.trim_ascii())
}

pub(super) fn accept(key: &str) -> String {
    BASE64.encode(digest(&SHA1_FOR_LEGACY_USE_ONLY, format!("{key}{KEY_SUFFIX}").as_bytes()))
}

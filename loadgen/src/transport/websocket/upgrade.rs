//! The HTTP exchange that opens a WebSocket.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};

use crate::base::error::ConnectionError;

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
        let key = BASE64.encode(fastrand::u128(..).to_ne_bytes());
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
                self.check(&response).map(|()| Some(end - earlier))
            }
            Ok(_) if self.response.len() < MAX_RESPONSE => Ok(None),
            Ok(_) | Err(httparse::Error::TooManyHeaders) => Err(ConnectionError::new(
                "the broker's answer to the WebSocket upgrade is too long",
            )),
            Err(_) => Err(ConnectionError::new(
                "the broker's answer is not HTTP; check the URL's scheme and port",
            )),
        }
    }

    fn check(&self, response: &httparse::Response<'_, '_>) -> Result<(), ConnectionError> {
        let status = response.code.unwrap_or_default();
        if status != 101 {
            let remedy = match status {
                401 | 403 => "check its access rules, and the URL's path",
                429 | 500.. => "see its log, or its proxy's",
                _ => "check the URL's path, often /mqtt or /ws",
            };
            return Err(ConnectionError::new(format!(
                "the broker answered the WebSocket upgrade with HTTP {status}; {remedy}"
            )));
        }
        let header = |name: &str| {
            let found = response.headers.iter().find(|found| found.name.eq_ignore_ascii_case(name));
            found.map(|header| header.value.trim_ascii())
        };
        let fault = if header("Sec-WebSocket-Accept") != Some(accept(&self.key).as_bytes()) {
            "a wrong Sec-WebSocket-Accept"
        } else if header("Sec-WebSocket-Extensions").is_some_and(|names| !names.is_empty()) {
            "an extension that was not offered"
        } else if header("Sec-WebSocket-Protocol")
            .is_some_and(|name| name != self.subprotocol.as_bytes())
        {
            "a subprotocol that was not offered"
        } else {
            return Ok(());
        };
        Err(ConnectionError::new(format!("the broker answered the WebSocket upgrade with {fault}")))
    }
}

pub(super) fn accept(key: &str) -> String {
    BASE64.encode(digest(&SHA1_FOR_LEGACY_USE_ONLY, format!("{key}{KEY_SUFFIX}").as_bytes()))
}

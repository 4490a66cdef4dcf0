//! The client side of a WebSocket (RFC 6455) as a byte stream, with no socket.
//!
//! tungstenite gathers each message in memory and keeps buffers for each connection. This passes
//! a payload on as it comes, so a frame of any size costs nothing.

mod frames;
mod random;
mod upgrade;

use frames::{BINARY, NORMAL_CLOSURE, Reader};
use upgrade::Upgrade;

use crate::base::error::ConnectionError;

/// With its header, such a frame stays within the 64 KiB that many servers take at most.
pub(super) const MAX_FRAME_PAYLOAD: usize = (64 << 10) - 8;

pub(crate) struct WebSocket {
    upgrade: Option<Box<Upgrade>>,
    reader: Reader,
}

impl WebSocket {
    /// Also gives the request that opens it.
    pub(crate) fn new(
        authority: &str,
        resource: &str,
        subprotocol: &'static str,
    ) -> (Self, String) {
        let (upgrade, request) = Upgrade::new(authority, resource, subprotocol);
        (Self { upgrade: Some(Box::new(upgrade)), reader: Reader::default() }, request)
    }

    pub(super) fn is_upgrading(&self) -> bool {
        self.upgrade.is_some()
    }

    /// Appends a frame to `out`, or holds it until the server has agreed to the upgrade.
    pub(super) fn wrap(&mut self, payload: &[u8], out: &mut Vec<u8>) {
        frames::write(
            BINARY,
            payload,
            self.upgrade.as_mut().map_or(out, |upgrade| &mut upgrade.held),
        );
    }

    /// Appends the frame that begins the closing handshake. Nothing may be wrapped after it.
    pub(super) fn close(&mut self, out: &mut Vec<u8>) {
        let out = self.upgrade.as_mut().map_or(out, |upgrade| &mut upgrade.held);
        self.reader.close(Some(NORMAL_CLOSURE), out);
    }

    /// Moves the payload in `input` to its start, and appends any answer to `out`. It gives the
    /// length of the payload, and what followed that.
    pub(crate) fn unwrap(
        &mut self,
        input: &mut [u8],
        out: &mut Vec<u8>,
    ) -> (usize, Result<(), ConnectionError>) {
        let mut start = 0;
        if let Some(upgrade) = &mut self.upgrade {
            match upgrade.receive(input) {
                Ok(Some(used)) => start = used,
                unfinished => return (0, unfinished.map(drop)),
            }
            out.append(&mut upgrade.held);
            self.upgrade = None;
        }
        self.reader.read(input, start, out)
    }
}

/// What a server answers to a request of ours.
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) fn agreement(request: &str) -> String {
    let key = request.lines().find_map(|line| line.strip_prefix("Sec-WebSocket-Key: "));
    let accept = upgrade::accept(key.unwrap_or_default());
    format!(
        "HTTP/1.1 101 OK\r\nupgrade: WebSocket\r\nsec-websocket-accept: {accept}\r\n\
         Connection: keep-alive, Upgrade\r\nSec-WebSocket-Protocol: mqtt\r\n\r\n"
    )
}

#[cfg(test)]
mod tests;

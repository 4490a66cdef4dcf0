//! A connection's byte stream: TCP, and on it TLS, a WebSocket or both. It knows no protocol, and
//! holds a buffer only while the kernel's is full or something has come in part.

use throng_model::Micros;

use super::host::TcpSocket;
use super::layers::Layers;
use super::shaping::ShapedSocket as Socket;
use super::tls::Tls;
use super::websocket::WebSocket;
use super::{Arrival, CHECK_URL, Remaining, Route};
use crate::base::error::ConnectionError;

pub(crate) struct Stream<T> {
    pub(super) socket: Socket<T>,
    /// Plain TCP has none, and pays only for the pointer.
    layers: Option<Box<Layers>>,
    /// The start of a packet whose end has not come.
    unread: Option<Box<[u8]>>,
}

impl<T: TcpSocket> Stream<T> {
    /// `socket` may still be connecting. What is sent waits until all handshakes are done.
    pub(super) fn new(
        socket: T,
        route: &Route<'_>,
        tls: Option<Tls>,
    ) -> Result<Self, ConnectionError> {
        let mut socket = Socket::new(socket, route.shaping)?;
        let websocket = route.endpoint.subprotocol().map(|subprotocol| {
            let authority = route.endpoint.authority(route.host);
            WebSocket::new(&authority, route.endpoint.resource(), subprotocol)
        });
        let layers = match tls {
            Some(tls) if route.endpoint.starts_tls() => Some(Layers::holding_back(tls)),
            tls => Layers::open(&mut socket, tls, websocket)?,
        };
        Ok(Self { socket, layers, unread: None })
    }

    /// What the transport's own handshake is waiting for, to name in a time-out.
    pub(super) fn awaited(&self) -> Option<&'static str> {
        if self.socket.is_reached() {
            self.layers.as_ref()?.awaited()
        } else {
            Some("the TCP handshake")
        }
    }

    pub(super) fn has_backlog(&self) -> bool {
        self.socket.has_backlog()
    }

    pub(super) fn start_tls(&mut self) -> Result<(), ConnectionError> {
        self.layers.as_mut().map_or(Ok(()), |layers| layers.start_tls(&mut self.socket))
    }

    pub(super) fn send(&mut self, bytes: &[u8]) -> Result<(), ConnectionError> {
        match &mut self.layers {
            Some(layers) => layers.send(&mut self.socket, bytes)?,
            None => self.socket.send(bytes)?,
        }
        self.socket.check_backlog()
    }

    pub(super) fn close(&mut self) {
        // The connection ends either way.
        let _ = self.layers.as_mut().map(|layers| layers.close(&mut self.socket));
    }

    /// Writes what it can of the backlog.
    pub(super) fn flush(&mut self) -> Result<(), ConnectionError> {
        self.socket.flush().map_err(|cause| self.explain(cause))
    }

    /// Reads once into the loop's `buffer`, and offers the bytes to `consume`, which says how
    /// many it used.
    pub(super) fn receive(
        &mut self,
        buffer: &mut [u8],
        consume: impl FnOnce(&[u8], Option<Micros>) -> Result<usize, ConnectionError>,
    ) -> Result<Remaining, ConnectionError> {
        let kept = self.unread.as_ref().map_or(0, |unread| unread.len());
        let arrival = self.read(&mut buffer[kept..]);
        let Arrival { count, then } = arrival.map_err(|cause| self.explain(cause))?;
        if count > 0 {
            if let Some(unread) = self.unread.take() {
                buffer[..kept].copy_from_slice(&unread);
            }
            let filled = kept + count;
            let used = consume(&buffer[..filled], self.socket.age())?;
            self.unread = (used < filled).then(|| buffer[used..filled].into());
        }
        then.map_err(|cause| self.explain(cause))
    }

    fn read(&mut self, room: &mut [u8]) -> Result<Arrival, ConnectionError> {
        if let Some(layers) = &mut self.layers {
            return layers.read(&mut self.socket, room);
        }
        let count = self.socket.read(room)?;
        // A short read has emptied the socket, which saves the call that would say so.
        let remaining = if count == room.len() { Remaining::More } else { Remaining::Nothing };
        Ok(Arrival { count, then: Ok(remaining) })
    }

    /// A listener for another transport mostly just hangs up.
    fn explain(&self, cause: ConnectionError) -> ConnectionError {
        match self.layers.as_ref().and_then(|layers| layers.awaited()) {
            Some(awaited) if cause.is_hang_up => {
                ConnectionError::new(format!("the broker hung up during {awaited}"))
                    .with_remedy(CHECK_URL)
            }
            _ => cause,
        }
    }
}

#[cfg(test)]
mod tests;

//! Passes bytes through a WebSocket and TLS, on their way to and from the socket.

use std::cell::RefCell;

use super::host::TcpSocket;
use super::shaping::ShapedSocket as Socket;
use super::tls::Tls;
use super::websocket::{MAX_FRAME_PAYLOAD, WebSocket};
use super::{Arrival, Remaining};
use crate::base::error::ConnectionError;

thread_local! {
    /// All the connections of a loop use it in turn.
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

#[derive(Default)]
struct Scratch {
    /// TLS records from the socket.
    records: Vec<u8>,
    /// Bytes from the WebSocket, for the layer below.
    framed: Vec<u8>,
    /// TLS records for the socket.
    sealed: Vec<u8>,
}

pub(super) struct Layers {
    tls: Option<Box<Tls>>,
    /// Until the protocol asks for it.
    held_back: Option<Box<Tls>>,
    websocket: Option<WebSocket>,
}

impl Layers {
    /// Begins the handshakes. A WebSocket comes with its opening request.
    pub(super) fn open(
        socket: &mut Socket<impl TcpSocket>,
        tls: Option<Tls>,
        websocket: Option<(WebSocket, String)>,
    ) -> Result<Option<Box<Self>>, ConnectionError> {
        if tls.is_none() && websocket.is_none() {
            return Ok(None);
        }
        let (websocket, request) = websocket.unzip();
        let mut layers = Self { tls: tls.map(Box::new), held_back: None, websocket };
        let mut hello = Vec::new();
        if let Some(tls) = &mut layers.tls {
            tls.greet(&mut hello)?;
        }
        layers.transmit(socket, request.unwrap_or_default().as_bytes(), &mut hello)?;
        Ok(Some(Box::new(layers)))
    }

    /// For STARTTLS.
    pub(super) fn holding_back(tls: Tls) -> Box<Self> {
        Box::new(Self { tls: None, held_back: Some(Box::new(tls)), websocket: None })
    }

    pub(super) fn start_tls(
        &mut self,
        socket: &mut Socket<impl TcpSocket>,
    ) -> Result<(), ConnectionError> {
        let Some(tls) = self.held_back.take() else { return Ok(()) };
        let mut hello = Vec::new();
        self.tls.insert(tls).greet(&mut hello)?;
        socket.send(&hello)
    }

    pub(super) fn awaited(&self) -> Option<&'static str> {
        match self {
            Self { tls: Some(tls), .. } if tls.is_handshaking() => Some("the TLS handshake"),
            Self { websocket: Some(websocket), .. } if websocket.is_upgrading() => {
                Some("the WebSocket upgrade")
            }
            _ => None,
        }
    }

    /// It goes piece by piece, so that the scratch stays small whatever the message's size.
    pub(super) fn send(
        &mut self,
        socket: &mut Socket<impl TcpSocket>,
        bytes: &[u8],
    ) -> Result<(), ConnectionError> {
        bytes.chunks(MAX_FRAME_PAYLOAD).try_for_each(|piece| {
            SCRATCH.with_borrow_mut(|Scratch { framed, sealed, .. }| {
                framed.clear();
                sealed.clear();
                let Some(websocket) = &mut self.websocket else {
                    return self.transmit(socket, piece, sealed);
                };
                websocket.wrap(piece, framed);
                self.transmit(socket, framed, sealed)
            })
        })
    }

    pub(super) fn close(
        &mut self,
        socket: &mut Socket<impl TcpSocket>,
    ) -> Result<(), ConnectionError> {
        let mut frame = Vec::new();
        self.websocket.iter_mut().for_each(|websocket| websocket.close(&mut frame));
        self.transmit(socket, &frame, &mut Vec::new())
    }

    /// Sends `bytes` below the WebSocket, after the records that are in `sealed` already.
    fn transmit(
        &mut self,
        socket: &mut Socket<impl TcpSocket>,
        bytes: &[u8],
        sealed: &mut Vec<u8>,
    ) -> Result<(), ConnectionError> {
        let Some(tls) = &mut self.tls else { return socket.send(bytes) };
        let outcome = tls.seal(bytes, sealed);
        socket.send(sealed).and(outcome)
    }

    /// Reads once, and takes all that is complete through the layers, so none keeps anything back.
    pub(super) fn read(
        &mut self,
        socket: &mut Socket<impl TcpSocket>,
        room: &mut [u8],
    ) -> Result<Arrival, ConnectionError> {
        SCRATCH.with_borrow_mut(|Scratch { records, framed, sealed }| {
            framed.clear();
            sealed.clear();
            let (read, asked, mut count, mut outcome);
            if let Some(tls) = &mut self.tls {
                // Records are longer than what they hold, so `room` takes all of theirs.
                records.resize(records.len().max(room.len()), 0);
                let kept = tls.unfinished().min(room.len());
                asked = room.len() - kept;
                read = socket.read(&mut records[kept..room.len()])?;
                (count, outcome) = match read {
                    0 => (0, Ok(())),
                    _ => tls.open(&mut records[..kept + read], room, sealed),
                };
            } else {
                (asked, read) = (room.len(), socket.read(room)?);
                (count, outcome) = (read, Ok(()));
            }
            if let Some(websocket) = &mut self.websocket {
                let (payload, unwrapped) = websocket.unwrap(&mut room[..count], framed);
                (count, outcome) = (payload, unwrapped.and(outcome));
            }
            // A connection that ends still owes its peer an alert or a close.
            let answered = self.transmit(socket, framed, sealed);
            // The caller reads on after a hang-up only if it was given bytes, or is told to.
            let more = read == asked || (read > 0 && count == 0);
            let remaining = if more { Remaining::More } else { Remaining::Nothing };
            Ok(Arrival { count, then: outcome.and(answered).map(|()| remaining) })
        })
    }
}

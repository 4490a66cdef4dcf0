//! A connection's socket. It holds a buffer only while the kernel's is full or a packet is split.

use std::io::{self, ErrorKind, Read, Write};

use mio::net::TcpStream;
use mio::{Interest, Registry, Token};

use crate::access::{Access, Caller};
use crate::cause::Cause;

/// Messages are held back while there is a backlog, so only answers can pile up this far.
const MAX_BACKLOG_GROWTH: usize = 1 << 20;

pub(crate) struct Link {
    stream: TcpStream,
    backlog: Option<Box<Backlog>>,
    /// The start of a packet whose end has not come.
    unread: Option<Box<[u8]>>,
    /// Whether the socket has ever taken a byte.
    reached: bool,
}

/// Bytes that the socket has not taken yet.
struct Backlog {
    bytes: Vec<u8>,
    written: usize,
    limit: usize,
}

/// How a read left the socket.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Remaining {
    Nothing,
    More,
}

impl Link {
    /// Starts to connect. What is sent meanwhile waits in the backlog.
    pub(crate) fn open(
        access: &Access,
        caller: Caller,
        registry: &Registry,
        token: Token,
    ) -> Result<Self, Cause> {
        let mut stream = TcpStream::connect(access.address(caller.endpoint))?;
        // This fails only on a socket that is already dead, whose first write gives the real cause.
        let _ = stream.set_nodelay(true);
        registry.register(&mut stream, token, Interest::READABLE | Interest::WRITABLE)?;
        Ok(Self { stream, backlog: None, unread: None, reached: false })
    }

    /// What the transport's own handshake is waiting for, to name in a time-out.
    pub(crate) fn awaited(&self) -> Option<&'static str> {
        (!self.reached).then_some("the TCP handshake")
    }

    pub(crate) fn has_backlog(&self) -> bool {
        self.backlog.is_some()
    }

    pub(crate) fn send(&mut self, bytes: &[u8]) -> Result<(), Cause> {
        if let Some(backlog) = &mut self.backlog {
            backlog.bytes.extend_from_slice(bytes);
            if backlog.bytes.len() - backlog.written > backlog.limit {
                return Err(Cause::new("the broker went on sending but stopped reading"));
            }
            return Ok(());
        }
        let rest = &bytes[self.write(bytes)?..];
        if !rest.is_empty() {
            let limit = rest.len() + MAX_BACKLOG_GROWTH;
            self.backlog = Some(Box::new(Backlog { bytes: rest.to_vec(), written: 0, limit }));
        }
        Ok(())
    }

    /// Writes what it can of the backlog.
    pub(crate) fn flush(&mut self) -> Result<(), Cause> {
        let Some(mut backlog) = self.backlog.take() else { return Ok(()) };
        backlog.written += self.write(&backlog.bytes[backlog.written..])?;
        if backlog.written < backlog.bytes.len() {
            if backlog.written > backlog.bytes.len() / 2 {
                backlog.bytes.drain(..std::mem::take(&mut backlog.written));
            }
            self.backlog = Some(backlog);
        }
        Ok(())
    }

    /// Writes until the socket is full, since only that makes it signal when it has room again.
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut written = 0;
        while written < bytes.len() {
            match self.stream.write(&bytes[written..]) {
                Ok(count) => written += count,
                Err(error) if is_not_yet(&error) => break,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(self.stream.take_error().ok().flatten().unwrap_or(error)),
            }
        }
        self.reached |= written > 0;
        Ok(written)
    }

    /// Reads once into the loop's `buffer`, and offers the bytes to `consume`, which says how
    /// many it used.
    pub(crate) fn receive(
        &mut self,
        buffer: &mut [u8],
        consume: impl FnOnce(&[u8]) -> Result<usize, Cause>,
    ) -> Result<Remaining, Cause> {
        let kept = self.unread.as_ref().map_or(0, |unread| unread.len());
        if kept == buffer.len() {
            return Err(Cause::new("the broker sent a packet with an oversized header"));
        }
        let filled = match self.stream.read(&mut buffer[kept..]) {
            Ok(0) => return Err(Cause::new("connection closed by the broker")),
            Ok(count) => kept + count,
            Err(error) if is_not_yet(&error) => return Ok(Remaining::Nothing),
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(Remaining::More),
            Err(error) => return Err(error.into()),
        };
        if let Some(unread) = self.unread.take() {
            buffer[..kept].copy_from_slice(&unread);
        }
        let used = consume(&buffer[..filled])?;
        self.unread = (used < filled).then(|| buffer[used..filled].into());
        // A short read has emptied the socket, which saves the call that would say so.
        Ok(if filled == buffer.len() { Remaining::More } else { Remaining::Nothing })
    }
}

fn is_not_yet(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::NotConnected)
}

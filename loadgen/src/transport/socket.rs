//! A TCP socket. It holds a buffer only while the kernel's is full.

use std::io::{self, ErrorKind};

use throng_model::Micros;

use super::host::TcpSocket;
use super::kernel::Age;
use crate::base::error::ConnectionError;

/// Messages are held back while there is a backlog, so only answers can pile up this far.
const MAX_BACKLOG_GROWTH: usize = 1 << 20;

pub(crate) struct Socket<T> {
    stream: T,
    backlog: Option<Box<Backlog>>,
    /// Whether the socket has ever taken a byte.
    reached: bool,
    /// Of the latest read.
    age: Age,
}

/// Bytes that the socket has not taken yet.
struct Backlog {
    bytes: Vec<u8>,
    written: usize,
    limit: Option<usize>,
}

impl<T: TcpSocket> Socket<T> {
    /// What is sent while it connects waits in the backlog.
    pub(super) fn new(stream: T) -> Self {
        Self { stream, backlog: None, reached: false, age: None }
    }

    pub(super) fn now(&self) -> Micros {
        self.stream.now()
    }

    /// How long the last bytes read had been waiting, if the kernel has said.
    pub(super) fn age(&self) -> Option<Micros> {
        self.age.map(|age| age.get().into())
    }

    pub(super) fn kernel_socket(&self) -> Option<&mio::net::TcpStream> {
        self.stream.kernel_socket()
    }

    pub(super) fn is_reached(&self) -> bool {
        self.reached
    }

    pub(super) fn has_backlog(&self) -> bool {
        self.backlog.is_some()
    }

    pub(super) fn send(&mut self, bytes: &[u8]) -> Result<(), ConnectionError> {
        if let Some(backlog) = &mut self.backlog {
            backlog.bytes.extend_from_slice(bytes);
            return Ok(());
        }
        let rest = &bytes[self.write(bytes)?..];
        if !rest.is_empty() {
            self.backlog =
                Some(Box::new(Backlog { bytes: rest.to_vec(), written: 0, limit: None }));
        }
        Ok(())
    }

    /// Ends a turn. The one that begins a backlog may put a message of any size in it.
    pub(super) fn check_backlog(&mut self) -> Result<(), ConnectionError> {
        let Some(backlog) = &mut self.backlog else { return Ok(()) };
        let waiting = backlog.bytes.len() - backlog.written;
        if waiting > *backlog.limit.get_or_insert(waiting + MAX_BACKLOG_GROWTH) {
            return Err(ConnectionError::new("the broker went on sending but stopped reading"));
        }
        Ok(())
    }

    /// Writes what it can of the backlog.
    pub(super) fn flush(&mut self) -> Result<(), ConnectionError> {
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
                Err(error) => return Err(error),
            }
        }
        self.reached |= written > 0;
        Ok(written)
    }

    /// Reads once, and gives 0 if nothing has come.
    pub(super) fn read(&mut self, buffer: &mut [u8]) -> Result<usize, ConnectionError> {
        if buffer.is_empty() {
            return Err(ConnectionError::new("the broker sent a packet with an oversized header"));
        }
        loop {
            match self.stream.read(buffer) {
                Ok((0, _)) => return Err(ConnectionError::CLOSED),
                Ok((count, age)) => {
                    self.age = age;
                    return Ok(count);
                }
                Err(error) if is_not_yet(&error) => return Ok(0),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
    }
}

fn is_not_yet(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::NotConnected)
}

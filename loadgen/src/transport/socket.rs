//! A TCP socket. It holds a buffer only while the kernel's is full.

use std::io::{self, ErrorKind, Write};
use std::net::{IpAddr, SocketAddr};

use mio::net::TcpStream;
use mio::{Interest, Registry, Token};
use rustix::io::Errno;
use throng_model::Micros;

use super::kernel::{self, Age};
use crate::access::Route;
use crate::cause::Cause;

/// Messages are held back while there is a backlog, so only answers can pile up this far.
const MAX_BACKLOG_GROWTH: usize = 1 << 20;

pub(crate) struct Socket {
    stream: TcpStream,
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

impl Socket {
    /// Starts to connect. What is sent meanwhile waits in the backlog.
    pub(super) fn open(route: &Route<'_>, registry: &Registry, token: Token) -> io::Result<Self> {
        let mut stream = connect(route)?;
        // This fails only on a socket that is already dead, whose first write gives the real cause.
        let _ = stream.set_nodelay(true);
        kernel::stamp_arrivals(&stream);
        registry.register(&mut stream, token, Interest::READABLE | Interest::WRITABLE)?;
        Ok(Self { stream, backlog: None, reached: false, age: None })
    }

    /// How long the last bytes read had been waiting, if the kernel has said.
    pub(super) fn age(&self) -> Option<Micros> {
        self.age.map(|age| age.get().into())
    }

    pub(super) fn stream(&self) -> &TcpStream {
        &self.stream
    }

    pub(super) fn is_reached(&self) -> bool {
        self.reached
    }

    #[cfg(test)]
    pub(super) fn is_nodelay(&self) -> bool {
        self.stream.nodelay().unwrap()
    }

    pub(super) fn has_backlog(&self) -> bool {
        self.backlog.is_some()
    }

    pub(super) fn send(&mut self, bytes: &[u8]) -> Result<(), Cause> {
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
    pub(super) fn check_backlog(&mut self) -> Result<(), Cause> {
        let Some(backlog) = &mut self.backlog else { return Ok(()) };
        let waiting = backlog.bytes.len() - backlog.written;
        if waiting > *backlog.limit.get_or_insert(waiting + MAX_BACKLOG_GROWTH) {
            return Err(Cause::new("the broker went on sending but stopped reading"));
        }
        Ok(())
    }

    /// Writes what it can of the backlog.
    pub(super) fn flush(&mut self) -> Result<(), Cause> {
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

    /// Reads once, and gives 0 if nothing has come.
    pub(super) fn read(&mut self, buffer: &mut [u8]) -> Result<usize, Cause> {
        if buffer.is_empty() {
            return Err(Cause::new("the broker sent a packet with an oversized header"));
        }
        loop {
            match kernel::read(&mut self.stream, buffer) {
                Ok((0, _)) => return Err(Cause::CLOSED),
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

fn connect(route: &Route<'_>) -> io::Result<TcpStream> {
    from_any_source(route, |source| connect_from(source, route.address))
}

/// A source address that has no port left gives way to the next. With none, the system chooses.
pub(super) fn from_any_source<T>(
    route: &Route<'_>,
    open: impl Fn(Option<IpAddr>) -> io::Result<T>,
) -> io::Result<T> {
    let mut shortage = None;
    for source in route.sources() {
        match open(Some(source)) {
            Err(error) if is_out_of_ports(&error) => shortage = Some(error),
            outcome => return outcome,
        }
    }
    shortage.map_or_else(|| open(None), Err)
}

fn is_out_of_ports(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::AddrNotAvailable | ErrorKind::AddrInUse)
}

#[cfg_attr(not(feature = "probes"), expect(unreachable_pub))]
pub fn connect_from(source: Option<IpAddr>, address: SocketAddr) -> io::Result<TcpStream> {
    let socket = source.map_or_else(|| kernel::new_socket(address), bound_to)?;
    kernel::use_all_ports(&socket);
    match socket.connect(&address.into()) {
        Err(error) if Errno::from_io_error(&error) != Some(Errno::INPROGRESS) => Err(error),
        _ => Ok(TcpStream::from_std(socket.into())),
    }
}

pub(crate) fn bound_to(source: IpAddr) -> io::Result<socket2::Socket> {
    let source = SocketAddr::new(source, 0);
    let socket = kernel::new_socket(source)?;
    kernel::pick_port_on_connect(&socket)?;
    socket.bind(&source.into())?;
    Ok(socket)
}

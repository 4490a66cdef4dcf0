//! The operating system as a [`Host`]: sockets that are registered with a poller.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use mio::net::{self, TcpStream};
use mio::{Interest, Registry, Token};
use rustix::io::Errno;
use throng_model::Micros;

use super::host::{Host, TcpSocket, UdpSocket};
use super::kernel::Age;
use super::{Route, kernel};
use crate::base::clock::{self, Clock};

impl Host for Registry {
    type Tcp = TcpStream;
    type Udp = net::UdpSocket;

    fn open_tcp(&self, route: &Route<'_>, token: Token) -> io::Result<TcpStream> {
        let mut stream = from_any_source(route, |source| connect_from(source, route.address))?;
        // This fails only on a socket that is already dead, whose first write gives the real cause.
        let _ = stream.set_nodelay(true);
        kernel::stamp_arrivals(&stream);
        self.register(&mut stream, token, Interest::READABLE | Interest::WRITABLE)?;
        Ok(stream)
    }

    /// The socket is connected, so that it hears of a closed port and from nobody else.
    fn open_udp(&self, route: &Route<'_>, token: Token) -> io::Result<net::UdpSocket> {
        let any: IpAddr = if route.address.is_ipv4() {
            Ipv4Addr::UNSPECIFIED.into()
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };
        let bind = |source: Option<IpAddr>| net::UdpSocket::bind((source.unwrap_or(any), 0).into());
        let mut socket = from_any_source(route, bind)?;
        socket.connect(route.address)?;
        self.register(&mut socket, token, Interest::READABLE | Interest::WRITABLE)?;
        Ok(socket)
    }
}

impl TcpSocket for TcpStream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<(usize, Age)> {
        kernel::read(self, buffer)
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        io::Write::write(self, bytes).map_err(|error| match error.kind() {
            ErrorKind::WouldBlock | ErrorKind::NotConnected | ErrorKind::Interrupted => error,
            _ => self.take_error().ok().flatten().unwrap_or(error),
        })
    }

    fn kernel_socket(&self) -> Option<&TcpStream> {
        Some(self)
    }
}

impl UdpSocket for net::UdpSocket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.recv(buffer)
    }

    fn write(&mut self, datagram: &[u8]) -> io::Result<usize> {
        self.send(datagram)
    }

    fn has_dropped(&self) -> bool {
        kernel::has_dropped(self)
    }
}

impl Clock for Registry {
    fn now(&self) -> Micros {
        clock::now()
    }
}

impl Clock for TcpStream {
    fn now(&self) -> Micros {
        clock::now()
    }
}

impl Clock for net::UdpSocket {
    fn now(&self) -> Micros {
        clock::now()
    }
}

/// A source address that has no port left gives way to the next. With none, the system chooses.
fn from_any_source<T>(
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

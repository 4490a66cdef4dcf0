//! What Linux offers beyond a portable socket.

use std::io;
use std::net::SocketAddr;
use std::num::NonZeroU16;

use mio::net::{TcpStream, UdpSocket};
use socket2::{Domain, Socket, Type};

/// Microseconds since the kernel got the last byte of a read. A longer time than fits is not
/// trusted, since the wall clock may have been set.
pub(crate) type Age = Option<NonZeroU16>;

#[cfg(target_os = "linux")]
mod linux {
    use std::io::IoSliceMut;
    use std::os::fd::AsRawFd;
    use std::time::{Duration, SystemTime};

    use nix::libc;
    use nix::sys::socket::sockopt::{
        GetStruct, IpBindAddressNoPort, ReceiveTimestampns, SetStruct,
    };
    use nix::sys::socket::{ControlMessageOwned, MsgFlags, getsockopt, recvmsg, setsockopt};

    use super::*;

    const IP_LOCAL_PORT_RANGE: libc::c_int = 51;
    /// From the lowest port to the highest. The system's own range still holds.
    const ALL_PORTS: u32 = 0xFFFF_0000;

    #[derive(Clone)]
    struct LocalPortRange;
    nix::setsockopt_impl!(
        LocalPortRange,
        libc::IPPROTO_IP,
        IP_LOCAL_PORT_RANGE,
        u32,
        SetStruct<'_, u32>
    );

    #[derive(Clone, Copy)]
    struct MemoryInfo;
    nix::getsockopt_impl!(
        MemoryInfo,
        libc::SOL_SOCKET,
        libc::SO_MEMINFO,
        [u32; 9],
        GetStruct<[u32; 9]>
    );

    #[repr(align(8))]
    struct Control([u8; 32]);

    pub(crate) fn new_socket(family_of: SocketAddr) -> io::Result<Socket> {
        Socket::new(Domain::for_address(family_of), Type::STREAM.nonblocking(), None)
    }

    /// `connect` tries every even port before any odd one, and so takes milliseconds once half are
    /// in use. From Linux 6.8 it does not, for a socket that has a range of its own.
    pub(crate) fn use_all_ports(socket: &Socket) {
        let _ = setsockopt(socket, LocalPortRange, &ALL_PORTS);
    }

    /// Otherwise `bind` picks the port, and reserves it for all destinations.
    pub(crate) fn pick_port_on_connect(socket: &Socket) -> io::Result<()> {
        Ok(setsockopt(socket, IpBindAddressNoPort, &true)?)
    }

    pub(crate) fn has_dropped(socket: &UdpSocket) -> bool {
        getsockopt(socket, MemoryInfo).is_ok_and(|[.., dropped]| dropped > 0)
    }

    pub(crate) fn stamp_arrivals(stream: &TcpStream) {
        let _ = setsockopt(stream, ReceiveTimestampns, &true);
    }

    pub(crate) fn read(stream: &mut TcpStream, buffer: &mut [u8]) -> io::Result<(usize, Age)> {
        let (mut buffers, mut control) = ([IoSliceMut::new(buffer)], Control([0; 32]));
        let read = recvmsg::<()>(
            stream.as_raw_fd(),
            &mut buffers,
            Some(&mut control.0),
            MsgFlags::empty(),
        )?;
        let age = read.cmsgs().ok().and_then(|mut messages| {
            let ControlMessageOwned::ScmTimestampns(stamp) = messages.next()? else { return None };
            let age = (SystemTime::UNIX_EPOCH + Duration::from(stamp)).elapsed().ok()?;
            NonZeroU16::new(age.as_micros().max(1).try_into().ok()?)
        });
        Ok((read.bytes, age))
    }
}

#[cfg(target_os = "linux")]
pub(super) use linux::*;

#[cfg(not(target_os = "linux"))]
mod elsewhere {
    use super::*;

    pub(crate) fn new_socket(family_of: SocketAddr) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(family_of), Type::STREAM, None)?;
        socket.set_nonblocking(true).map(|()| socket)
    }

    pub(crate) fn use_all_ports(_: &Socket) {}

    pub(crate) fn pick_port_on_connect(_: &Socket) -> io::Result<()> {
        Ok(())
    }

    pub(crate) fn has_dropped(_: &UdpSocket) -> bool {
        false
    }

    pub(crate) fn stamp_arrivals(_: &TcpStream) {}

    pub(crate) fn read(stream: &mut TcpStream, buffer: &mut [u8]) -> io::Result<(usize, Age)> {
        Ok((io::Read::read(stream, buffer)?, None))
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) use elsewhere::*;

//! Asks the kernel about one socket through sock_diag(7), since TCP_INFO has no safe wrapper.

use std::io::Read;
use std::net::{IpAddr, SocketAddr};

use mio::net::TcpStream;
use socket2::{Domain, Protocol, Socket, Type};

use super::Reading;

const AF_NETLINK: i32 = 16;
const NETLINK_SOCK_DIAG: i32 = 4;
const SOCK_DIAG_BY_FAMILY: u16 = 20;
const NLM_F_REQUEST: u16 = 1;
const REQUEST_SIZE: u32 = 72;
/// The netlink header and `inet_diag_msg`, which the attributes follow.
const ANSWER_HEAD: usize = 88;
/// An attribute, and where in it the count is: `tcpi_total_retrans` and `SK_MEMINFO_DROPS`.
const RETRANSMITTED: (u16, usize) = (2, 100);
const DROPPED: (u16, usize) = (7, 32);

thread_local! {
    static KERNEL: Option<Socket> = {
        let protocol = Some(Protocol::from(NETLINK_SOCK_DIAG));
        Socket::new(Domain::from(AF_NETLINK), Type::DGRAM.nonblocking(), protocol).ok()
    };
}

/// Gives nothing for a socket that is not connected, or where the kernel does not tell.
pub(in crate::transport) fn read(stream: &TcpStream) -> Option<Reading> {
    let request = request(stream.local_addr().ok()?, stream.peer_addr().ok()?);
    let mut answer = [0; 2048];
    let size = KERNEL.with(|kernel| {
        let mut kernel = kernel.as_ref()?;
        // The kernel has answered by the time that this returns.
        kernel.send(&request).and_then(|_| kernel.read(&mut answer)).ok()
    })?;
    let is_answer = answer[4..6] == SOCK_DIAG_BY_FAMILY.to_ne_bytes();
    let attributes = answer.get(ANSWER_HEAD..size).filter(|_| is_answer)?;
    Some(Reading {
        retransmitted: count(attributes, RETRANSMITTED)?,
        dropped: count(attributes, DROPPED)?,
    })
}

/// A netlink header and an `inet_diag_req_v2`.
fn request(local: SocketAddr, peer: SocketAddr) -> Vec<u8> {
    let address = |address: SocketAddr| match address.ip() {
        IpAddr::V4(ip) => (u128::from(ip.to_bits()) << 96).to_be_bytes(),
        IpAddr::V6(ip) => ip.octets(),
    };
    let (family, tcp) = (i32::from(Domain::for_address(local)), i32::from(Protocol::TCP));
    let wanted = 1 << (RETRANSMITTED.0 - 1) | 1 << (DROPPED.0 - 1);
    let (sequence_and_port, any_state, any_interface, any_cookie) =
        ([0; 8], [0xff; 4], [0; 4], [0xff; 8]);
    [
        &REQUEST_SIZE.to_ne_bytes()[..],
        &SOCK_DIAG_BY_FAMILY.to_ne_bytes(),
        &NLM_F_REQUEST.to_ne_bytes(),
        &sequence_and_port,
        &[family as u8, tcp as u8, wanted, 0],
        &any_state,
        &local.port().to_be_bytes(),
        &peer.port().to_be_bytes(),
        &address(local),
        &address(peer),
        &any_interface,
        &any_cookie,
    ]
    .concat()
}

fn count(mut attributes: &[u8], (wanted, offset): (u16, usize)) -> Option<u32> {
    loop {
        let [a, b, c, d] = *attributes.first_chunk()?;
        let length = usize::from(u16::from_ne_bytes([a, b])).max(4);
        if u16::from_ne_bytes([c, d]) == wanted {
            return Some(u32::from_ne_bytes(*attributes.get(4 + offset..length)?.first_chunk()?));
        }
        attributes = attributes.get(length.next_multiple_of(4)..)?;
    }
}

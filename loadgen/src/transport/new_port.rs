//! Moves a client's datagrams to another source port, where the server takes it for a new peer.

use std::io;

use super::{Host, Link};
use crate::base::error::ConnectionError;
use crate::protocol::session::{NewPort, SendBuffer};

impl<H: Host> Link<H> {
    /// As [`Self::send`], with a socket from `open` for the datagrams that `wish` is for.
    pub(crate) fn send_and_move(
        &mut self,
        out: &mut SendBuffer,
        wish: NewPort,
        open: impl FnOnce() -> io::Result<H::Udp>,
    ) -> Result<(), ConnectionError> {
        let Self::Datagrams(link) = self else { return self.send(out) };
        let sent = open().map_err(ConnectionError::from).and_then(|socket| {
            out.datagrams().take(wish.first).try_for_each(|datagram| link.send(datagram))?;
            link.replace_socket(socket, wish.hold);
            out.datagrams().skip(wish.first).try_for_each(|datagram| link.send(datagram))
        });
        out.clear();
        sent
    }
}

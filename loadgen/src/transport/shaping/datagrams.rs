//! A UDP socket with a line in each direction. One that is not shaped pays only for the pointer.

use throng_model::Micros;

use super::line::Line;
use super::{Lines, Shaping};
use crate::base::error::ConnectionError;
use crate::transport::datagrams::Datagrams;
use crate::transport::host::UdpSocket;

/// A broker that floods one client gets no more of the loop than this at a time.
const READS_PER_TURN: usize = 256;

pub(crate) struct ShapedDatagrams<U> {
    plain: Datagrams<U>,
    shaper: Option<Box<Shaper>>,
}

struct Shaper {
    lines: Lines,
    dropped: u64,
    /// Whether the kernel may hold more, which it will not say again.
    unread: bool,
}

impl<U: UdpSocket> ShapedDatagrams<U> {
    pub(in crate::transport) fn new(socket: U, shaping: Option<Shaping>) -> Self {
        let mut socket = Self { plain: Datagrams::new(socket), shaper: None };
        shaping.into_iter().for_each(|shaping| socket.shape(shaping));
        socket
    }

    pub(super) fn shape(&mut self, shaping: Shaping) {
        if self.shaper.is_none() && shaping.does_nothing() {
            return;
        }
        let new = || Box::new(Shaper { lines: Lines::new(shaping, 0), dropped: 0, unread: true });
        let Shaper { lines, dropped, .. } = &mut **self.shaper.get_or_insert_with(new);
        lines.set(shaping.conditions, self.plain.now());
        if shaping.conditions.cut {
            *dropped += (lines.up.clear() + lines.down.clear()) as u64;
        }
    }

    pub(super) fn is_shaped(&self) -> bool {
        self.shaper.is_some()
    }

    pub(in crate::transport) fn has_backlog(&self) -> bool {
        self.is_full(0)
    }

    pub(super) fn is_full(&self, unsent: usize) -> bool {
        self.plain.has_backlog()
            || self.shaper.as_ref().is_some_and(|shaper| shaper.lines.up.is_full(unsent, 0))
    }

    pub(in crate::transport) fn replace_socket(&mut self, socket: U, hold: Micros) {
        self.plain.replace_socket(socket, hold);
    }

    pub(in crate::transport) fn send(&mut self, datagram: &[u8]) -> Result<(), ConnectionError> {
        let Some(shaper) = &mut self.shaper else { return self.plain.send(datagram) };
        shaper.dropped += offer(&mut shaper.lines.up, datagram, self.plain.now());
        self.flush()
    }

    pub(in crate::transport) fn flush(&mut self) -> Result<(), ConnectionError> {
        self.plain.flush()?;
        let Some(shaper) = &mut self.shaper else { return Ok(()) };
        let (up, now) = (&mut shaper.lines.up, self.plain.now());
        up.advance(now);
        while !self.plain.has_backlog()
            && let Some(datagram) = up.pop(usize::MAX, now)
        {
            self.plain.send(&datagram)?;
        }
        Ok(())
    }

    /// Gives the size of the next datagram, if one has come.
    pub(in crate::transport) fn read(
        &mut self,
        buffer: &mut [u8],
    ) -> Result<Option<usize>, ConnectionError> {
        let Some(shaper) = &mut self.shaper else { return self.plain.read(buffer) };
        let now = self.plain.now();
        for _ in 0..READS_PER_TURN {
            let size = self.plain.read(buffer)?;
            shaper.unread = size.is_some();
            let Some(size) = size else { break };
            shaper.dropped += offer(&mut shaper.lines.down, &buffer[..size], now);
        }
        Ok(shaper.lines.down.pop(buffer.len(), now).map(|datagram| {
            buffer[..datagram.len()].copy_from_slice(&datagram);
            datagram.len()
        }))
    }

    pub(super) fn deadline(&mut self) -> Option<Micros> {
        self.shaper.take_if(|it| it.lines.is_spent() && !it.unread && it.dropped == 0);
        let shaper = self.shaper.as_ref()?;
        if shaper.unread {
            Some(self.plain.now())
        } else {
            shaper.lines.next(self.plain.has_backlog())
        }
    }

    pub(super) fn take_dropped(&mut self) -> u64 {
        self.shaper.as_mut().map_or(0, |shaper| std::mem::take(&mut shaper.dropped))
    }

    pub(super) fn under_way(&self) -> Option<Micros> {
        self.shaper.as_ref().filter(|_| !self.plain.has_backlog())?.lines.next_up(false)
    }
}

/// Gives 1 if the datagram is lost, by chance or to a full buffer.
fn offer(line: &mut Line, datagram: &[u8], now: Micros) -> u64 {
    line.advance(now);
    if line.loses() || line.overflows() {
        return 1;
    }
    line.push(datagram, now);
    0
}

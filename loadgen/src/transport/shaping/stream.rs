//! A TCP socket with a line in each direction. One that is not shaped pays only for the pointer.

use socket2::SockRef;
use throng_model::Micros;
use throng_model::units::SECOND;

use super::line::SEGMENT;
use super::{Lines, LinkStats, Shaping};
use crate::base::error::ConnectionError;
use crate::transport::host::TcpSocket;
use crate::transport::loss;
use crate::transport::loss::Reading;
use crate::transport::socket::Socket;

/// Beyond this, what comes waits in the kernel, and TCP holds the broker back.
const LEAST_INBOUND: usize = 16 << 10;
/// Messages are held back while the line is full, so only answers can pile up this far.
const MOST_GROWTH: usize = 1 << 20;

pub(crate) struct ShapedSocket<T> {
    pub(in crate::transport) plain: Socket<T>,
    shaper: Option<Box<Shaper>>,
}

struct Shaper {
    lines: Lines,
    /// Why the socket is dead. An empty packet carries the news down the line.
    ending: Option<ConnectionError>,
    /// Why a write failed. What has come before that is still to be read.
    broken: Option<ConnectionError>,
    /// Whether the kernel may hold more, which it will not say again.
    unread: bool,
    limit: Option<usize>,
    reading: Reading,
    read_at: Micros,
}

impl<T: TcpSocket> ShapedSocket<T> {
    pub(in crate::transport) fn new(
        stream: T,
        shaping: Option<Shaping>,
    ) -> Result<Self, ConnectionError> {
        let mut socket = Self { plain: Socket::new(stream), shaper: None };
        if let Some(shaping @ Shaping { conditions, .. }) = shaping {
            // TCP's own handshake is past our reach, so the first bytes wait for as long as it takes.
            socket
                .shape(shaping, socket.plain.now() + conditions.up.delay + conditions.down.delay)?;
        }
        Ok(socket)
    }

    pub(super) fn shape(&mut self, shaping: Shaping, opens: Micros) -> Result<(), ConnectionError> {
        if self.shaper.is_none() && shaping.does_nothing() {
            return Ok(());
        }
        let shaper = self.shaper.get_or_insert_with(|| {
            Box::new(Shaper {
                lines: Lines::new(shaping, opens),
                ending: None,
                broken: None,
                unread: true,
                limit: None,
                reading: Reading::default(),
                read_at: self.plain.now(),
            })
        });
        let before = shaper.lines.shaping.conditions;
        shaper.lines.set(shaping.conditions, self.plain.now());
        shaper.limit = None;
        let Some(socket) = self.plain.kernel_socket() else { return Ok(()) };
        loss::change(&SockRef::from(socket), before, shaping.conditions, shaping.tag).map_err(
            |error| ConnectionError::ours(format!("cannot make a socket lose packets: {error}")),
        )
    }

    pub(super) fn is_shaped(&self) -> bool {
        self.shaper.is_some()
    }

    pub(in crate::transport) fn is_reached(&self) -> bool {
        self.plain.is_reached()
    }

    /// A line hands its bytes over at a time of its own.
    pub(in crate::transport) fn age(&self) -> Option<Micros> {
        self.plain.age().filter(|_| !self.is_shaped())
    }

    pub(in crate::transport) fn has_backlog(&self) -> bool {
        self.is_full(0)
    }

    pub(super) fn is_full(&self, unsent: usize) -> bool {
        self.plain.has_backlog()
            || self.shaper.as_ref().is_some_and(|shaper| shaper.lines.up.is_full(unsent, 0))
    }

    pub(in crate::transport) fn send(&mut self, bytes: &[u8]) -> Result<(), ConnectionError> {
        let Some(shaper) = &mut self.shaper else { return self.plain.send(bytes) };
        if !self.plain.has_backlog() && !shaper.lines.up.is_full(0, 0) {
            shaper.limit = None;
        }
        let now = self.plain.now();
        bytes.chunks(SEGMENT).for_each(|segment| shaper.lines.up.push(segment, now));
        shaper.release(&mut self.plain, now);
        Ok(())
    }

    /// Ends a turn. The one that fills the line may put a message of any size in it.
    pub(in crate::transport) fn check_backlog(&mut self) -> Result<(), ConnectionError> {
        let is_full = self.has_backlog();
        let Some(shaper) = &mut self.shaper else { return self.plain.check_backlog() };
        let waiting = shaper.lines.up.bytes();
        shaper.limit = is_full.then(|| shaper.limit.unwrap_or(waiting + MOST_GROWTH));
        if shaper.limit.is_some_and(|limit| waiting > limit) {
            return Err(ConnectionError::new(
                "answers piled up faster than the link and the broker took them",
            ));
        }
        Ok(())
    }

    pub(in crate::transport) fn flush(&mut self) -> Result<(), ConnectionError> {
        let Some(shaper) = &mut self.shaper else { return self.plain.flush() };
        if let Err(cause) = self.plain.flush() {
            shaper.fail(cause);
        }
        let now = self.plain.now();
        shaper.release(&mut self.plain, now);
        Ok(())
    }

    /// Gives 0 if nothing has come.
    pub(in crate::transport) fn read(
        &mut self,
        buffer: &mut [u8],
    ) -> Result<usize, ConnectionError> {
        let Some(shaper) = self.shaper.as_mut().filter(|_| !buffer.is_empty()) else {
            return self.plain.read(buffer);
        };
        let now = self.plain.now();
        shaper.take_in(&mut self.plain, buffer, now);
        let mut count = 0;
        while count < buffer.len()
            && let Some(packet) = shaper.lines.down.pop(buffer.len() - count, now)
            && !packet.is_empty()
        {
            buffer[count..count + packet.len()].copy_from_slice(&packet);
            count += packet.len();
        }
        match &shaper.ending {
            Some(cause) if count == 0 && shaper.lines.down.is_empty() => Err(cause.clone()),
            _ => Ok(count),
        }
    }

    pub(super) fn deadline(&mut self) -> Option<Micros> {
        let Shaper { lines, ending, unread, .. } = &**self.shaper.as_ref()?;
        let is_due = match ending {
            Some(_) => lines.down.is_empty(),
            None => *unread && !lines.down.is_full(0, LEAST_INBOUND),
        };
        if is_due {
            return Some(self.plain.now());
        }
        let next = lines.next(self.plain.has_backlog());
        self.shaper.take_if(|shaper| shaper.lines.is_spent());
        next
    }

    pub(super) fn add_link_stats(&mut self, link_stats: &mut LinkStats, last: bool) {
        let Some(shaper) = self.shaper.as_mut().filter(|it| it.lines.shaping.is_lossy) else {
            return;
        };
        if !last && self.plain.now() < shaper.read_at + SECOND {
            return;
        }
        shaper.read_at = self.plain.now();
        let Some(reading) = self.plain.kernel_socket().and_then(loss::read) else { return };
        let before = std::mem::replace(&mut shaper.reading, reading);
        link_stats.readings += 1;
        link_stats.retransmitted +=
            u64::from(reading.retransmitted.wrapping_sub(before.retransmitted));
        link_stats.dropped_segments += u64::from(reading.dropped.wrapping_sub(before.dropped));
    }

    pub(super) fn hang_up(&mut self) {
        if let Some(shaper) = &mut self.shaper {
            shaper.lines.down.clear();
            shaper.lines.up.push(&[], self.plain.now());
        }
    }

    /// When its line next has something to do, if the broker can still get what is on it.
    pub(super) fn under_way(&self) -> Option<Option<Micros>> {
        let Shaper { lines, ending, .. } = &**self.shaper.as_ref()?;
        let is_stuck = ending.is_some() || self.plain.has_backlog();
        (!is_stuck && !lines.up.is_empty()).then(|| lines.next_up(false))
    }
}

impl Shaper {
    /// Hands what has come to the end of its line to the kernel.
    fn release(&mut self, socket: &mut Socket<impl TcpSocket>, now: Micros) {
        if self.broken.is_some() || self.ending.is_some() {
            self.lines.up.clear();
        } else if socket.has_backlog() {
            // The wire goes on, or its deadline would stay in the past.
            self.lines.up.advance(now);
        } else {
            let due: Vec<_> = std::iter::from_fn(|| self.lines.up.pop(usize::MAX, now)).collect();
            if let Err(cause) = socket.send(&due.concat()) {
                self.fail(cause);
            }
        }
    }

    fn fail(&mut self, cause: ConnectionError) {
        self.broken.get_or_insert(cause);
        self.unread = true;
        self.lines.up.clear();
    }

    /// Puts what the kernel has on the line, as far as there is room.
    fn take_in(&mut self, socket: &mut Socket<impl TcpSocket>, scratch: &mut [u8], now: Micros) {
        let (down, most) = (&mut self.lines.down, scratch.len().min(LEAST_INBOUND));
        down.advance(now);
        self.unread = true;
        while self.unread && self.ending.is_none() && !down.is_full(0, LEAST_INBOUND) {
            match socket.read(&mut scratch[..most]) {
                Ok(0) if self.broken.is_none() => self.unread = false,
                Ok(count @ 1..) => {
                    scratch[..count].chunks(SEGMENT).for_each(|it| down.push(it, now))
                }
                outcome => {
                    self.ending = self.broken.clone().or(outcome.err());
                    down.push(&[], now);
                }
            }
        }
    }
}

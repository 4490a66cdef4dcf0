//! A TCP socket with a line in each direction. One that is not shaped pays only for the pointer.

use mio::{Registry, Token};
use socket2::SockRef;
use throng_model::Micros;
use throng_model::units::SECOND;

use super::line::SEGMENT;
use super::{Damage, Lines, Shaping};
use crate::access::Route;
use crate::cause::Cause;
use crate::clock::now;
use crate::transport::loss::{self, Reading};
use crate::transport::socket::Socket;

/// Beyond this, what comes waits in the kernel, and TCP holds the broker back.
const LEAST_INBOUND: usize = 16 << 10;
/// Messages are held back while the line is full, so only answers can pile up this far.
const MOST_GROWTH: usize = 1 << 20;

pub(crate) struct ShapedSocket {
    pub(in crate::transport) plain: Socket,
    shaper: Option<Box<Shaper>>,
}

struct Shaper {
    lines: Lines,
    /// Why the socket is dead. An empty packet carries the news down the line.
    ending: Option<Cause>,
    /// Why a write failed. What has come before that is still to be read.
    broken: Option<Cause>,
    /// Whether the kernel may hold more, which it will not say again.
    unread: bool,
    limit: Option<usize>,
    reading: Reading,
    read_at: Micros,
}

impl ShapedSocket {
    pub(in crate::transport) fn open(
        route: &Route<'_>,
        registry: &Registry,
        token: Token,
    ) -> Result<Self, Cause> {
        let mut socket = Self { plain: Socket::open(route, registry, token)?, shaper: None };
        if let Some(shaping @ Shaping { conditions, .. }) = route.shaping {
            // TCP's own handshake is past our reach, so the first bytes wait for as long as it takes.
            socket.shape(shaping, now() + conditions.up.delay + conditions.down.delay)?;
        }
        Ok(socket)
    }

    pub(super) fn shape(&mut self, shaping: Shaping, opens: Micros) -> Result<(), Cause> {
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
                read_at: now(),
            })
        });
        let before = shaper.lines.shaping.conditions;
        shaper.lines.set(shaping.conditions, now());
        shaper.limit = None;
        loss::change(&SockRef::from(self.plain.stream()), before, shaping.conditions, shaping.tag)
            .map_err(|error| Cause::ours(format!("cannot make a socket lose packets: {error}")))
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

    pub(in crate::transport) fn send(&mut self, bytes: &[u8]) -> Result<(), Cause> {
        let Some(shaper) = &mut self.shaper else { return self.plain.send(bytes) };
        if !self.plain.has_backlog() && !shaper.lines.up.is_full(0, 0) {
            shaper.limit = None;
        }
        let now = now();
        bytes.chunks(SEGMENT).for_each(|segment| shaper.lines.up.push(segment, now));
        shaper.release(&mut self.plain, now);
        Ok(())
    }

    /// Ends a turn. The one that fills the line may put a message of any size in it.
    pub(in crate::transport) fn check_backlog(&mut self) -> Result<(), Cause> {
        let is_full = self.has_backlog();
        let Some(shaper) = &mut self.shaper else { return self.plain.check_backlog() };
        let waiting = shaper.lines.up.bytes();
        shaper.limit = is_full.then(|| shaper.limit.unwrap_or(waiting + MOST_GROWTH));
        if shaper.limit.is_some_and(|limit| waiting > limit) {
            return Err(Cause::new(
                "answers piled up faster than the link and the broker took them",
            ));
        }
        Ok(())
    }

    pub(in crate::transport) fn flush(&mut self) -> Result<(), Cause> {
        let Some(shaper) = &mut self.shaper else { return self.plain.flush() };
        if let Err(cause) = self.plain.flush() {
            shaper.fail(cause);
        }
        shaper.release(&mut self.plain, now());
        Ok(())
    }

    /// Gives 0 if nothing has come.
    pub(in crate::transport) fn read(&mut self, buffer: &mut [u8]) -> Result<usize, Cause> {
        let Some(shaper) = self.shaper.as_mut().filter(|_| !buffer.is_empty()) else {
            return self.plain.read(buffer);
        };
        let now = now();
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
            return Some(now());
        }
        let next = lines.next(self.plain.has_backlog());
        self.shaper.take_if(|shaper| shaper.lines.is_spent());
        next
    }

    pub(super) fn add_damage(&mut self, damage: &mut Damage, last: bool) {
        let Some(shaper) = self.shaper.as_mut().filter(|it| it.lines.shaping.is_lossy) else {
            return;
        };
        if !last && now() < shaper.read_at + SECOND {
            return;
        }
        shaper.read_at = now();
        let Some(reading) = loss::read(self.plain.stream()) else { return };
        let before = std::mem::replace(&mut shaper.reading, reading);
        damage.readings += 1;
        damage.retransmitted += u64::from(reading.retransmitted.wrapping_sub(before.retransmitted));
        damage.dropped_segments += u64::from(reading.dropped.wrapping_sub(before.dropped));
    }

    pub(super) fn hang_up(&mut self) {
        if let Some(shaper) = &mut self.shaper {
            shaper.lines.down.clear();
            shaper.lines.up.push(&[], now());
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
    fn release(&mut self, socket: &mut Socket, now: Micros) {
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

    fn fail(&mut self, cause: Cause) {
        self.broken.get_or_insert(cause);
        self.unread = true;
        self.lines.up.clear();
    }

    /// Puts what the kernel has on the line, as far as there is room.
    fn take_in(&mut self, socket: &mut Socket, scratch: &mut [u8], now: Micros) {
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

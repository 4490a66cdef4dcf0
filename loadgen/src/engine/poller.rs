//! Waits for sockets, or until a time, to the microsecond.

use std::io;
use std::time::Duration;

use mio::{Events, Poll, Registry, Token, Waker};
use throng_model::Micros;

/// Wakes the loop, and stands for no client.
const WAKE: Token = Token(usize::MAX);

pub(super) struct Poller {
    poll: Poll,
    alarm: Alarm,
}

impl Poller {
    pub(super) fn new() -> io::Result<(Self, Waker)> {
        let poll = Poll::new()?;
        let (alarm, waker) = (Alarm::new(poll.registry())?, Waker::new(poll.registry(), WAKE)?);
        Ok((Self { poll, alarm }, waker))
    }

    pub(super) fn registry(&self) -> &Registry {
        self.poll.registry()
    }

    pub(super) fn wait(
        &mut self,
        events: &mut Events,
        until: Option<Micros>,
        now: Micros,
    ) -> io::Result<()> {
        let timeout = match until {
            Some(until) if until > now => {
                self.alarm.set(until, Duration::from_micros(until - now))?
            }
            Some(_) => Some(Duration::ZERO),
            None => None,
        };
        match self.poll.poll(events, timeout) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => Ok(()),
            outcome => outcome,
        }
    }
}

/// epoll's own time-out is in whole milliseconds, which would add up to one to every latency.
#[cfg(target_os = "linux")]
struct Alarm {
    timer: std::os::fd::OwnedFd,
    set_for: Micros,
}

#[cfg(target_os = "linux")]
impl Alarm {
    fn new(registry: &Registry) -> io::Result<Self> {
        use std::os::fd::AsRawFd;

        use rustix::time::{TimerfdClockId, TimerfdFlags, timerfd_create};

        let timer = timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::CLOEXEC)?;
        registry.register(
            &mut mio::unix::SourceFd(&timer.as_raw_fd()),
            WAKE,
            mio::Interest::READABLE,
        )?;
        Ok(Self { timer, set_for: 0 })
    }

    /// Gives the time-out that the poll still needs.
    fn set(&mut self, until: Micros, delay: Duration) -> io::Result<Option<Duration>> {
        use rustix::time::{Itimerspec, TimerfdTimerFlags, Timespec, timerfd_settime};

        if until != self.set_for {
            let it_value = Timespec::try_from(delay).map_err(io::Error::other)?;
            let once = Itimerspec { it_interval: Timespec::default(), it_value };
            timerfd_settime(&self.timer, TimerfdTimerFlags::empty(), &once)?;
            self.set_for = until;
        }
        Ok(None)
    }
}

/// kqueue's time-out is fine enough.
#[cfg(not(target_os = "linux"))]
struct Alarm;

#[cfg(not(target_os = "linux"))]
impl Alarm {
    fn new(_: &Registry) -> io::Result<Self> {
        Ok(Self)
    }

    fn set(&mut self, _: Micros, delay: Duration) -> io::Result<Option<Duration>> {
        Ok(Some(delay))
    }
}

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
    set_for: Option<Micros>,
}

impl Poller {
    pub(super) fn new() -> io::Result<(Self, Waker)> {
        let poll = Poll::new()?;
        let (alarm, waker) = (Alarm::new(poll.registry())?, Waker::new(poll.registry(), WAKE)?);
        Ok((Self { poll, alarm, set_for: None }, waker))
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
            Some(until) if until > now => self.alarm.set(
                Duration::from_micros(until - now),
                self.set_for.replace(until) == Some(until),
            )?,
            Some(_) => Some(Duration::ZERO),
            None => None,
        };
        let outcome = self.poll.poll(events, timeout);
        // A corrected clock can make the alarm ring early, and it must then be set again.
        if events.iter().any(|event| event.token() == WAKE) {
            self.set_for = None;
        }
        outcome.or_else(|error| {
            if error.kind() == io::ErrorKind::Interrupted { Ok(()) } else { Err(error) }
        })
    }
}

/// epoll's own time-out is in whole milliseconds, which would add up to one to every latency.
#[cfg(target_os = "linux")]
struct Alarm {
    timer: std::os::fd::OwnedFd,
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
        Ok(Self { timer })
    }

    /// Gives the time-out that the poll still needs.
    fn set(&self, delay: Duration, is_set: bool) -> io::Result<Option<Duration>> {
        use rustix::time::{Itimerspec, TimerfdTimerFlags, Timespec, timerfd_settime};

        if !is_set {
            let it_value = Timespec::try_from(delay).map_err(io::Error::other)?;
            let once = Itimerspec { it_interval: Timespec::default(), it_value };
            timerfd_settime(&self.timer, TimerfdTimerFlags::empty(), &once)?;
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

    fn set(&self, delay: Duration, _is_set: bool) -> io::Result<Option<Duration>> {
        Ok(Some(delay))
    }
}

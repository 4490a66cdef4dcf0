//! Pings a broker when the client has been silent, and notices when it stops answering.

use throng_model::Micros;
use throng_model::units::SECOND;

use super::{earliest, has_passed};
use crate::base::error::ConnectionError;

/// The least that a sign of life is waited for, however short the interval.
pub(super) const SHORTEST_WAIT: Micros = 10 * SECOND;

/// An `interval` of 0 turns pings off.
#[derive(Default)]
pub(super) struct KeepAlive {
    pub(super) last_sent: Micros,
    /// When the first ping went out that nothing has come in after.
    pinged: Option<Micros>,
}

impl KeepAlive {
    pub(super) fn new(now: Micros) -> Self {
        Self { last_sent: now, pinged: None }
    }

    /// Any traffic shows life: a ping's answer may be queued behind a flood of messages.
    pub(super) fn heard(&mut self) {
        self.pinged = None;
    }

    pub(super) fn poll_timeout(&self, interval: Micros) -> Option<Micros> {
        earliest([self.due(interval), self.overdue(interval)])
    }

    /// Gives whether to ping now.
    pub(super) fn handle_timeout(
        &mut self,
        interval: Micros,
        now: Micros,
    ) -> Result<bool, ConnectionError> {
        if has_passed(self.overdue(interval), now) {
            return Err(ConnectionError::new("the broker did not answer a ping"));
        }
        let is_due = has_passed(self.due(interval), now);
        if is_due {
            self.last_sent = now;
            self.pinged.get_or_insert(now);
        }
        Ok(is_due)
    }

    fn due(&self, interval: Micros) -> Option<Micros> {
        (interval > 0).then(|| self.last_sent + interval)
    }

    fn overdue(&self, interval: Micros) -> Option<Micros> {
        self.pinged.map(|pinged| pinged + interval.max(SHORTEST_WAIT))
    }
}

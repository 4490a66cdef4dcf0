//! Tells the answer to a request for confirmation from those to keep-alive pings. They look alike,
//! and come in order.

use super::encode::PINGREQ;
use crate::protocol::session::{Event, SendBuffer};

/// Those of one connection.
#[derive(Default)]
pub(super) struct Pings {
    unanswered: u16,
    /// How many answers are still to come, up to the one that confirms.
    until_confirmed: u16,
}

impl Pings {
    pub(super) fn send(&mut self, out: &mut SendBuffer) {
        out.packet(|bytes| bytes.extend_from_slice(&PINGREQ));
        self.unanswered = self.unanswered.saturating_add(1);
    }

    pub(super) fn send_for_confirmation(&mut self, out: &mut SendBuffer) {
        self.send(out);
        self.until_confirmed = self.unanswered;
    }

    pub(super) fn on_answer(&mut self, events: &mut dyn FnMut(Event<'_>)) {
        if self.until_confirmed == 1 {
            events(Event::Confirmed);
        }
        self.unanswered = self.unanswered.saturating_sub(1);
        self.until_confirmed = self.until_confirmed.saturating_sub(1);
    }
}

//! Tells from a server's responses how many non-confirmable messages it has read.
//!
//! The answer to a ping shows only that it is reading, and can overtake those responses.

/// A few datagrams may be lost on any network, and at QoS 0 that is no fault.
const ONE_MAY_BE_LOST_IN: u32 = 100;

#[derive(Default)]
pub(super) struct Reading {
    /// Sent since the last request for a confirmation.
    unasked: u32,
    /// Of all that were sent, and that no confirmation has settled.
    unanswered: u32,
    asked: u32,
    /// What was missing when the last ping was answered, if the request is still open.
    missing_before: Option<u32>,
}

impl Reading {
    pub(super) fn sent(&mut self) {
        self.unasked = self.unasked.saturating_add(1);
        self.unanswered = self.unanswered.saturating_add(1);
    }

    pub(super) fn answered(&mut self) {
        self.unanswered = self.unanswered.saturating_sub(1);
    }

    pub(super) fn ask(&mut self) {
        (self.asked, self.missing_before) = (std::mem::take(&mut self.unasked), None);
    }

    /// How many the server has not read. Nothing while responses are still coming.
    pub(super) fn on_ping_answered(&mut self) -> Option<u32> {
        let missing = self.unanswered.saturating_sub(self.unasked);
        let is_few = missing <= self.asked / ONE_MAY_BE_LOST_IN;
        let has_stopped = self.missing_before.replace(missing).is_some_and(|it| it <= missing);
        (is_few || has_stopped).then(|| {
            self.unanswered -= missing;
            if is_few { 0 } else { missing }
        })
    }
}

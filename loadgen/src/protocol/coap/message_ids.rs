//! A port's message ids, none of which may be used again while a server can remember it
//! (RFC 7252, section 4.4). The server would take the new message for a repeat, and drop it.

use std::collections::VecDeque;

use throng_model::units::SECOND;
use throng_model::{CoapOptions, Micros};

use crate::base::error::ConnectionError;

/// The ids are timed in batches of this many.
const BATCH: usize = 1024;
/// A publisher takes a new port before it has used this many. The rest are for its pings, and for
/// datagrams that wait in a shaped link meanwhile.
const ENOUGH: usize = 60 * BATCH;
/// Short of all, by more than one turn's requests.
const MOST: usize = 65_000;

pub(super) struct MessageIds {
    /// Its lower half is the id, and the whole of it a token.
    counter: u32,
    in_batch: u16,
    /// When each batch that may still be remembered was used up, oldest first.
    batches: VecDeque<Micros>,
}

/// EXCHANGE_LIFETIME. A server has settings of its own, so it is never below the standard's.
pub(super) fn lifetime(options: &CoapOptions) -> Micros {
    const TWICE_MAX_LATENCY: Micros = 200 * SECOND;
    let transmissions = options.ack_timeout * ((1 << options.max_retransmit) - 1) * 3 / 2;
    (transmissions + TWICE_MAX_LATENCY + options.ack_timeout).max(247 * SECOND)
}

impl MessageIds {
    pub(super) fn new(counter: u32) -> Self {
        Self { counter, in_batch: 0, batches: VecDeque::new() }
    }

    pub(super) fn take(&mut self, now: Micros, options: &CoapOptions) -> u32 {
        while self.batches.pop_front_if(|used| *used + lifetime(options) <= now).is_some() {}
        self.in_batch += 1;
        if usize::from(self.in_batch) == BATCH {
            self.in_batch = 0;
            self.batches.push_back(now);
        }
        self.counter = self.counter.wrapping_add(1);
        self.counter
    }

    /// For a new port.
    pub(super) fn start_afresh(&mut self) {
        *self = Self::new(self.counter);
    }

    /// Whether a message that takes `needed` ids had better go from a new port.
    pub(super) fn are_short(&self, needed: usize) -> bool {
        self.remembered() > 0 && self.remembered() + needed > ENOUGH
    }

    /// An observation and an upload are tied to their port, so these can run out.
    pub(super) fn check(&self) -> Result<(), ConnectionError> {
        if self.remembered() < MOST {
            return Ok(());
        }
        Err(ConnectionError::ours("out of CoAP message ids, of which a port has 65,536 in 247 s")
            .with_remedy(
                "publish and subscribe in separate groups, use more clients, or use fewer blocks",
            ))
    }

    fn remembered(&self) -> usize {
        self.batches.len() * BATCH + usize::from(self.in_batch)
    }
}

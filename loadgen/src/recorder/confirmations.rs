//! What QoS 0 messages count as, once it is known whether the broker has read them.

use throng_model::Micros;

use super::Recorder;
use crate::target::ClientRef;

/// QoS 0 messages that one client has sent in one step.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Batch {
    pub(crate) step: u8,
    pub(crate) messages: u32,
    /// Those of them that count towards the throughput.
    pub(crate) in_window: u32,
}

impl Batch {
    /// Which messages they are is not known, so each part has its share of those in the window.
    pub(crate) fn split_at(self, messages: u32) -> (Self, Self) {
        let share = u64::from(messages) * u64::from(self.in_window);
        let in_window = (share / u64::from(self.messages.max(1))) as u32;
        let rest = Self {
            messages: self.messages - messages,
            in_window: self.in_window - in_window,
            ..self
        };
        (Self { messages, in_window, ..self }, rest)
    }
}

/// What became of the broker's word that it has read a batch.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Confirmation {
    Came,
    NeverCame,
    /// The connection ended before the broker could be expected to give it.
    CutShort,
    /// The protocol has no way to ask for it.
    Impossible,
}

impl Recorder {
    pub(crate) fn confirmation(&mut self, who: ClientRef, batch: Batch, outcome: Confirmation) {
        let counters = &mut self.delta.stats(batch.step.into(), who.group).counters;
        let counter = match outcome {
            Confirmation::Came => &mut counters.confirmed,
            Confirmation::NeverCame => {
                counters.unconfirmed_in_window += u64::from(batch.in_window);
                &mut counters.unconfirmed
            }
            Confirmation::CutShort => &mut counters.confirmation_cut_short,
            Confirmation::Impossible => &mut counters.confirmation_impossible,
        };
        *counter += u64::from(batch.messages);
    }

    /// The broker read a group's messages until `late` after the end of a step's window.
    pub(crate) fn read_late(&mut self, who: ClientRef, step: u8, late: Micros) {
        let window_start = self.timings[usize::from(step)].window.start;
        let length = (self.sending_end(step) + late).saturating_sub(window_start);
        let longest = self.reading_windows.entry((step.into(), who.group)).or_default();
        *longest = length.max(*longest);
    }

    /// By step and group, the windows that the broker's reading has lengthened.
    pub(crate) fn reading_windows(&self) -> Vec<(usize, usize, Micros)> {
        self.reading_windows.iter().map(|(&(step, group), &length)| (step, group, length)).collect()
    }

    /// A stream ran out of time while the broker still made it wait.
    pub(crate) fn held_to_the_end(&mut self, who: ClientRef) {
        self.current(who.group).counters.held_to_the_end += 1;
    }

    pub(crate) fn is_in_window(&self, step: u8, now: Micros) -> bool {
        self.timings[usize::from(step)].window.contains(&now)
    }

    /// When a step's window ends, if nothing more is sent.
    pub(crate) fn sending_end(&self, step: u8) -> Micros {
        let timing = &self.timings[usize::from(step)];
        timing.window.end.min(timing.last_sent.max(timing.shortest_until))
    }

    pub(crate) fn start_if_begun(&self, step: usize) -> Option<Micros> {
        self.timings.get(step).map(|timing| timing.start)
    }
}

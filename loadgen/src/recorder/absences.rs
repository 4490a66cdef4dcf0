//! When subscribers were away, and from when the broker owed them messages again.

use std::collections::VecDeque;
use std::ops::Range;

use rustc_hash::FxHashMap;
use throng_model::units::SECOND;
use throng_model::{Group, Micros, Publication};

use crate::target::ClientRef;

/// Brokers expire sessions and messages to the second.
const EXPIRY_MARGIN: Micros = SECOND;

/// How many stays are remembered. Only a stream that was not heard in any of them needs more.
const STAYS: usize = 16;

/// The times that one subscriber was away during one publish step.
#[derive(Debug, Clone)]
pub(super) struct Absence {
    pub(super) who: ClientRef,
    pub(super) step: u8,
    /// Changes whenever it leaves or opens a connection. A stream that was last heard in another
    /// epoch has had an absence since.
    pub(super) epoch: u16,
    /// When the last absence ended.
    back: Option<Micros>,
    /// Earlier times that it was there, each cut short by the time that a message may take.
    pub(super) stays: VecDeque<Range<Micros>>,
    /// Whether the broker was bound to keep its session through every absence.
    session_kept: bool,
}

#[derive(Default)]
struct History {
    last_left: Option<Micros>,
    absences: Vec<Absence>,
}

/// Only subscribers that have left, or never came, have an entry.
#[derive(Default)]
pub(super) struct Absences {
    histories: FxHashMap<u32, History>,
    /// By group, where the broker keeps sessions for fewer seconds than it was asked to.
    expiry_limits: FxHashMap<usize, u32>,
}

impl Absence {
    /// Whether it can explain a gap in a stream that was last heard in `epoch`.
    pub(super) fn has_intervened(&self, epoch: u16) -> bool {
        epoch != self.epoch || self.back.is_none()
    }

    /// The epoch in which a stream counts as heard, by a message that was due at `due`. One that
    /// the broker has kept says nothing of others from the absence, which it need not have kept.
    pub(super) fn epoch_of(&self, due: Micros) -> u16 {
        self.epoch.wrapping_sub(self.back.is_some_and(|back| due < back).into())
    }

    /// Messages that were due from this time on are owed in spite of the absence.
    pub(super) fn owed_from(&self, publication: &Publication, reliable: bool) -> Micros {
        match (self.back, publication.expiry_seconds) {
            (None, _) => Micros::MAX,
            (Some(back), _) if !(reliable && self.session_kept) => back,
            (Some(back), Some(seconds)) => {
                (back + EXPIRY_MARGIN).saturating_sub(Micros::from(seconds) * SECOND)
            }
            (Some(_), None) => 0,
        }
    }
}

impl Absences {
    pub(super) fn all(&self) -> impl Iterator<Item = &Absence> {
        self.histories.values().flat_map(|history| &history.absences)
    }

    pub(super) fn get(&self, slot: u32, step: u8) -> Option<&Absence> {
        self.histories.get(&slot)?.absences.iter().find(|absence| absence.step == step)
    }

    pub(super) fn left(&mut self, who: ClientRef, now: Micros) {
        self.histories.entry(who.slot).or_default().last_left = Some(now);
    }

    /// Messages that were due before `owed_until` have had time to reach it, if it was there.
    pub(super) fn absent(&mut self, who: ClientRef, step: u8, owed_until: Micros) {
        let absences = &mut self.histories.entry(who.slot).or_default().absences;
        if absences.last().is_none_or(|absence| absence.step != step) {
            let stays = VecDeque::new();
            absences.push(Absence {
                who,
                step,
                epoch: 0,
                back: Some(0),
                stays,
                session_kept: true,
            });
        }
        let Some(absence) = absences.last_mut() else { return };
        absence.epoch = absence.epoch.wrapping_add(1);
        if let Some(back) = absence.back.take().filter(|&back| back < owed_until) {
            absence.stays.drain(..(absence.stays.len() + 1).saturating_sub(STAYS));
            absence.stays.push_back(back..owed_until);
        }
    }

    pub(super) fn opening(&mut self, slot: u32) {
        let history = self.histories.get_mut(&slot);
        (history.into_iter().flat_map(|history| &mut history.absences))
            .filter(|absence| absence.back.is_none())
            .for_each(|absence| absence.epoch = absence.epoch.wrapping_add(1));
    }

    pub(super) fn limit_expiry(&mut self, group: usize, seconds: u32) {
        let limit = self.expiry_limits.entry(group).or_insert(seconds);
        *limit = seconds.min(*limit);
    }

    pub(super) fn returned(&mut self, who: ClientRef, group: &Group, now: Micros) {
        let Some(History { last_left, absences }) = self.histories.get_mut(&who.slot) else {
            return;
        };
        let limit = self.expiry_limits.get(&who.group).copied().unwrap_or(u32::MAX);
        let expiry = Micros::from(group.mqtt.session_expiry_seconds.min(limit)) * SECOND;
        let kept = last_left.is_some_and(|left| now + EXPIRY_MARGIN < left + expiry);
        for absence in absences.iter_mut().filter(|absence| absence.back.is_none()) {
            absence.back = Some(now);
            absence.session_kept &= kept;
        }
    }
}

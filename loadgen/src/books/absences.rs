//! When subscribers were away, and from when the broker owed them messages again.

use rustc_hash::FxHashMap;
use throng_model::units::SECOND;
use throng_model::{Group, Micros, Publication};

use super::Who;

/// Brokers expire sessions and messages to the second.
const EXPIRY_MARGIN: Micros = SECOND;

/// The times that one subscriber was away during one publish step. Only the last one matters.
#[derive(Debug, Clone, Copy)]
pub(super) struct Absence {
    pub(super) who: Who,
    pub(super) step: u8,
    /// Changes whenever it leaves or opens a connection. A stream that was last heard in another
    /// epoch has had an absence since.
    pub(super) epoch: u16,
    back: Option<Micros>,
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
pub(super) struct Absences(FxHashMap<u32, History>);

impl Absence {
    /// Whether it can explain a gap in a stream that was last heard in `epoch`.
    pub(super) fn has_intervened(&self, epoch: u16) -> bool {
        epoch != self.epoch || self.back.is_none()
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
    pub(super) fn all(&self) -> impl Iterator<Item = Absence> {
        self.0.values().flat_map(|history| &history.absences).copied()
    }

    pub(super) fn get(&self, slot: u32, step: u8) -> Option<Absence> {
        self.0.get(&slot)?.absences.iter().find(|absence| absence.step == step).copied()
    }

    pub(super) fn left(&mut self, who: Who, now: Micros) {
        self.0.entry(who.slot).or_default().last_left = Some(now);
    }

    pub(super) fn absent(&mut self, who: Who, step: u8) {
        let absences = &mut self.0.entry(who.slot).or_default().absences;
        match absences.last_mut().filter(|absence| absence.step == step) {
            Some(absence) => (absence.epoch, absence.back) = (absence.epoch.wrapping_add(1), None),
            None => absences.push(Absence { who, step, epoch: 1, back: None, session_kept: true }),
        }
    }

    pub(super) fn opening(&mut self, slot: u32) {
        let absences = self.0.get_mut(&slot).into_iter().flat_map(|history| &mut history.absences);
        absences
            .filter(|absence| absence.back.is_none())
            .for_each(|absence| absence.epoch = absence.epoch.wrapping_add(1));
    }

    pub(super) fn returned(&mut self, slot: u32, group: &Group, now: Micros) {
        let Some(History { last_left, absences }) = self.0.get_mut(&slot) else { return };
        let expiry = Micros::from(group.mqtt.session_expiry_seconds) * SECOND;
        let kept = last_left.is_some_and(|left| now + EXPIRY_MARGIN < left + expiry);
        for absence in absences.iter_mut().filter(|absence| absence.back.is_none()) {
            absence.back = Some(now);
            absence.session_kept &= kept;
        }
    }
}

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
    /// Whether it is coming back, to a session that the broker was bound to keep.
    resuming: bool,
}

#[derive(Default)]
struct History {
    last_left: Option<Micros>,
    last_back: Option<Micros>,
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

    /// Messages that were due from this time on are owed in spite of the absence. `overtaken` is
    /// whether a later one has come, which it can before the handshake is over.
    pub(super) fn owed_from(
        &self,
        publication: &Publication,
        reliable: bool,
        overtaken: bool,
    ) -> Micros {
        match (self.back, publication.expiry_seconds) {
            (None, None) if overtaken && reliable && self.resuming => 0,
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

    pub(super) fn has_been_away(&self, slot: u32) -> bool {
        self.histories.contains_key(&slot)
    }

    pub(super) fn has_returned_since(&self, slot: u32, time: Micros) -> bool {
        self.histories.get(&slot).is_some_and(|history| history.last_back >= Some(time))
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
                resuming: false,
            });
        }
        let Some(absence) = absences.last_mut() else { return };
        (absence.epoch, absence.resuming) = (absence.epoch.wrapping_add(1), false);
        if let Some(back) = absence.back.take().filter(|&back| back < owed_until) {
            absence.stays.drain(..(absence.stays.len() + 1).saturating_sub(STAYS));
            absence.stays.push_back(back..owed_until);
        }
    }

    pub(super) fn opening(&mut self, who: ClientRef, group: &Group, now: Micros) {
        let kept = self.is_session_kept(who, group, now);
        for absence in self.ongoing(who) {
            absence.epoch = absence.epoch.wrapping_add(1);
            absence.resuming = absence.session_kept && kept;
        }
    }

    pub(super) fn limit_expiry(&mut self, group: usize, seconds: u32) {
        let limit = self.expiry_limits.entry(group).or_insert(seconds);
        *limit = seconds.min(*limit);
    }

    pub(super) fn returned(&mut self, who: ClientRef, group: &Group, now: Micros) {
        let kept = self.is_session_kept(who, group, now);
        for absence in self.ongoing(who) {
            absence.back = Some(now);
            absence.session_kept &= kept;
        }
        self.histories.entry(who.slot).and_modify(|history| history.last_back = Some(now));
    }

    fn ongoing(&mut self, who: ClientRef) -> impl Iterator<Item = &mut Absence> {
        let history = self.histories.get_mut(&who.slot).into_iter();
        history.flat_map(|history| &mut history.absences).filter(|absence| absence.back.is_none())
    }

    fn is_session_kept(&self, who: ClientRef, group: &Group, now: Micros) -> bool {
        let left = self.histories.get(&who.slot).and_then(|history| history.last_left);
        left.is_some_and(|left| {
            let limit = self.expiry_limits.get(&who.group).copied().unwrap_or(u32::MAX);
            let expiry = Micros::from(group.mqtt.session_expiry_seconds.min(limit)) * SECOND;
            now + EXPIRY_MARGIN < left + expiry
        })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use throng_model::{Inputs, Scenario, decode};

    use super::*;

    const WHO: ClientRef = ClientRef { slot: 0, group: 0, index: 0, endpoint: 0 };

    /// A client with a session of a minute, which left at second 10.
    fn away() -> (Absences, Group) {
        let group = json!({"name": "g", "count": 1, "mqtt": {"sessionExpiry": "1m"}, "publish": [{"topic": "t"}]});
        let spec = decode(json!({"target": {"brokerCluster": "b"}, "groups": [group]}), "spec");
        let mut absences = Absences::default();
        absences.left(WHO, 10 * SECOND);
        absences.absent(WHO, 1, 5 * SECOND);
        (absences, Scenario::new(spec.unwrap(), &Inputs::default()).unwrap().groups.remove(0))
    }

    #[test]
    fn a_delivery_during_the_handshake_excuses_nothing_that_the_session_was_to_keep() {
        for (second, owed_from) in [(20, 0), (80, Micros::MAX)] {
            let (mut absences, group) = away();
            absences.opening(WHO, &group, second * SECOND);
            let owed = |reliable, overtaken| {
                absences.get(0, 1).unwrap().owed_from(&group.publications[0], reliable, overtaken)
            };
            assert_eq!(
                [owed(true, true), owed(false, true), owed(true, false)],
                [owed_from, Micros::MAX, Micros::MAX]
            );
        }
    }

    #[test]
    fn a_message_from_before_the_return_leaves_the_absence_to_explain_later_gaps() {
        let (mut absences, group) = away();
        absences.returned(WHO, &group, 20 * SECOND);
        let absence = absences.get(0, 1).unwrap();
        assert_eq!(
            [19, 21].map(|due| absence.has_intervened(absence.epoch_of(due * SECOND))),
            [true, false]
        );
    }
}

//! Messages that came due and never left, which no deadline was met for.

use throng_model::units::SECOND;
use throng_model::{ArrivalModel, MessageId, Micros, Publication, Qos};

use super::Recorder;
use crate::target::ClientRef;

/// A client that churn took away is held up by the broker if it takes longer to get back in.
const TIME_TO_RETURN: Micros = SECOND;

impl Recorder {
    pub(super) fn rests(&mut self, who: ClientRef, now: Micros) {
        let away = self.job.scenario.groups[who.group].churn.map_or(0, |churn| churn.away);
        self.resting.insert(who.slot, now + away + TIME_TO_RETURN);
    }

    /// `turn` is its place in the schedule. `audience` is its stream's, if that has only one.
    pub(crate) fn never_sent(
        &mut self,
        who: ClientRef,
        publication: &Publication,
        turn: MessageId,
        audience: Option<u32>,
        due: Micros,
    ) {
        let step = usize::from(turn.step);
        let is_resting = self.resting.get(&who.slot).is_some_and(|&until| due <= until);
        if is_resting || due < self.timings[step].window.start {
            return;
        }
        let counts = &mut self.delta.stats(step, who.group).counters;
        counts.unsent += 1;
        counts.unsent_reliable += u64::from(publication.qos != Qos::AtMostOnce);
        if !publication.payload.is_stamped() {
            return;
        }
        let audience =
            audience.unwrap_or_else(|| self.audience(publication, publication.topic_index(turn)));
        for &(group, fan_out) in self.audiences.get(audience) {
            if self.job.scenario.steps[step].addresses(group) {
                let counts = &mut self.delta.stats(step, group).counters;
                *match publication.pace {
                    ArrivalModel::Reaction(_) => &mut counts.unsent_reactions,
                    _ => &mut counts.unsent_deliveries,
                } += fan_out.clients;
            }
        }
    }
}

//! What counts as lost: while the run goes on, and after an acknowledgement.

use super::aggregator::Aggregator;
use crate::control::messages::Unacknowledged;
use crate::metrics::scope::Scope;
use crate::metrics::stats::Counts;

/// The list goes to every worker, so it has a limit.
const MOST_TRACED: usize = 500_000;

impl Aggregator<'_> {
    /// Until the run is over, only what has had a whole drain to come.
    pub(super) fn lost(&self, scope: Scope) -> u64 {
        if self.state.is_finished() {
            return self.shortfall(scope, |_, _, cell| cell.missing());
        }
        let is_settled = !self.reports(scope).any(|report| report.needs_audit);
        let were_away = self.groups_that_were_away();
        self.shortfall(scope, |step, group, cell| {
            // A message that the broker refused or passed over leaves a gap too.
            let unexcused = |short: u64| short.saturating_sub(cell.refused() + cell.passed_over);
            // A share has no gaps, and nothing that it is away for is excused.
            let goes_by_count = || {
                let has_stopped = cell.received_lately == 0
                    && !were_away[group]
                    && self.scenario.faults.iter().all(|fault| fault.step != step);
                let is_share = || {
                    self.scenario.groups[group].subscriptions.iter().all(|it| it.share.is_some())
                };
                (has_stopped || is_share()) && !self.is_queued(step, group)
            };
            match (self.state.has_ended(step), is_settled) {
                (true, true) => cell.missing(),
                (true, false) => unexcused(cell.overtaken.saturating_sub(cell.overtaken_received)),
                (false, _) if goes_by_count() => {
                    let short = cell.addressed_overdue.saturating_sub(cell.received);
                    unexcused(short.max(cell.overtaken_overdue))
                }
                (false, _) => unexcused(cell.overtaken_overdue),
            }
        })
    }

    /// By group, whether a client has been away though the phases had it there.
    pub(super) fn groups_that_were_away(&self) -> Vec<bool> {
        self.groups_with(|counts| counts.failed + counts.dropped + counts.churned)
    }

    pub(super) fn groups_with(&self, count: fn(&Counts) -> u64) -> Vec<bool> {
        let mut groups = vec![false; self.scenario.groups.len()];
        for cell in self.cells(Scope::Run).filter(|cell| count(&cell.counters) > 0) {
            groups.get_mut(cell.group).into_iter().for_each(|group| *group = true);
        }
        groups
    }

    /// Absent if nothing was promised, or if it cannot be told which lost messages had an answer.
    pub(super) fn lost_after_ack(&self, scope: Scope) -> Option<u64> {
        let cells = self.state.is_finished().then(|| self.merged(scope))?;
        cells.values().find(|cell| cell.addressed_reliable > 0)?;
        let of_cell = |(&(step, group), cell): (&(usize, usize), &Counts)| {
            let lost = cell.missing_reliable();
            if lost == 0 {
                return Some(0);
            }
            let unanswered = cell.addressed_unanswered.saturating_sub(cell.settled_unanswered);
            let is_known =
                cell.untraced == 0 && (cell.addressed_unanswered == 0 || self.is_traced());
            let shared = is_known.then(|| self.shared_and_unanswered(step, group))??;
            Some(lost.saturating_sub(unanswered + shared))
        };
        cells.iter().map(of_cell).sum()
    }

    /// The deliveries that a group's shares lost at QoS 1 or 2, of messages that had no answer.
    fn shared_and_unanswered(&self, step: usize, group: usize) -> Option<u64> {
        let Some(surplus) = self.shared.get(&(step, group)) else { return Some(0) };
        let of_step = |it: &&Unacknowledged| !it.refused && usize::from(it.step) == step;
        let mut lost = 0;
        for id in self.unacknowledged().filter(of_step).flat_map(Unacknowledged::ids) {
            let (_, publication, _) = self.scenario.stream(id.stream)?;
            let fan_out =
                publication.fan_out(publication.topic_index(id), &self.scenario.groups[group]);
            if fan_out.shared && fan_out.reliable > 0 {
                let copies = (0..fan_out.clients as u32).map(|share| id.for_share(share));
                lost += surplus.exact.then(|| copies.map(|it| surplus.lost_of(it)).sum::<u64>())?;
            }
        }
        Some(lost)
    }

    fn unacknowledged(&self) -> impl Iterator<Item = &Unacknowledged> {
        self.reports(Scope::Run).flat_map(|report| &report.unacknowledged)
    }

    fn is_traced(&self) -> bool {
        self.reports(Scope::Run).all(|report| report.has_traced)
    }

    /// What the workers have yet to look for among their receipts, once they have all closed.
    #[doc(hidden)]
    pub fn to_trace(&self) -> Option<Vec<Unacknowledged>> {
        let closed = self.reports(Scope::Run).filter(|report| report.closed).count();
        let is_due = closed == self.workers.len()
            && !self.is_traced()
            && (1..=MOST_TRACED).contains(&self.unacknowledged().count());
        is_due.then(|| self.unacknowledged().cloned().collect())
    }
}

//! Where one publication of one client stands in a publish step.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use throng_model::{ArrivalModel, MessageId, Micros, Publication};

/// A client that cannot send its reactions gives up on further ones past this many.
const MOST_PENDING_REACTIONS: usize = 100_000;

/// The publish step that is under way.
#[derive(Debug, Clone, Copy)]
pub(super) struct Run {
    pub(super) step: u8,
    pub(super) start: Micros,
    pub(super) duration: Micros,
    /// Nothing is sent after this.
    pub(super) cutoff: Micros,
}

/// Whose stream it is, and in which step.
#[derive(Clone, Copy)]
pub(super) struct Owner<'a> {
    pub(super) publication: &'a Publication,
    pub(super) index: u64,
    pub(super) run: Run,
}

/// The soonest to be due comes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Next {
    Due(Micros),
    /// Its window is full.
    AfterAnswer,
    Nothing,
}

pub(super) struct Stream {
    pub(super) next: Next,
    /// Places in the schedule that have passed, used or not.
    turn: u32,
    /// Messages sent.
    pub(super) sequence: u32,
    pub(super) last_due: Micros,
    /// Who receives its messages, if they all have one topic.
    pub(super) audience: Option<u32>,
    unanswered: u16,
    /// When each is due, and when the message that began its chain was.
    reactions: Option<Box<Reactions>>,
}

#[derive(Default)]
struct Reactions(BinaryHeap<Reverse<(Micros, Micros)>>);

impl Owner<'_> {
    pub(super) fn id(&self, sequence: u32) -> MessageId {
        MessageId { step: self.run.step, stream: self.publication.stream(self.index), sequence }
    }

    pub(super) fn quota(&self) -> Option<u64> {
        self.publication.quota(self.index, self.run.duration)
    }
}

impl Stream {
    pub(super) fn new(audience: Option<u32>) -> Self {
        Self {
            next: Next::Nothing,
            turn: 0,
            sequence: 0,
            last_due: 0,
            audience,
            unanswered: 0,
            reactions: None,
        }
    }

    pub(super) fn start(&mut self, owner: Owner<'_>) {
        *self = Self::new(self.audience);
        self.plan(owner, owner.run.start);
    }

    /// The time that the next message's stamp is to carry, if not its own.
    pub(super) fn origin(&self) -> Option<Micros> {
        self.reactions.as_ref()?.0.peek().map(|&Reverse((_, origin))| origin)
    }

    /// Names the next message by its place in the schedule, which it has even if it is not sent.
    pub(super) fn turn(&self, owner: Owner<'_>) -> MessageId {
        owner.id(self.turn)
    }

    /// What a closed loop with a fixed count has yet to send.
    pub(super) fn remaining(&self, owner: Owner<'_>) -> u64 {
        owner.quota().map_or(0, |quota| quota.saturating_sub(self.turn.into()))
    }

    /// Moves past the message that was due at `due`.
    pub(super) fn advance(&mut self, owner: Owner<'_>, due: Micros, was_sent: bool) {
        self.turn = self.turn.saturating_add(1);
        if was_sent {
            (self.sequence, self.last_due) = (self.sequence + 1, due);
            self.unanswered = self.unanswered.saturating_add(1);
        }
        self.reactions.iter_mut().for_each(|reactions| _ = reactions.0.pop());
        self.plan(owner, due);
    }

    /// Whether that made room in a closed loop.
    pub(super) fn answered(&mut self, owner: Owner<'_>) -> bool {
        self.unanswered = self.unanswered.saturating_sub(1);
        let was_full = self.next == Next::AfterAnswer;
        if was_full {
            self.plan(owner, self.last_due);
        }
        was_full
    }

    /// Whether there was room for it.
    pub(super) fn add_reaction(&mut self, owner: Owner<'_>, due: Micros, origin: Micros) -> bool {
        let Reactions(pending) = &mut **self.reactions.get_or_insert_default();
        let has_room = pending.len() < MOST_PENDING_REACTIONS;
        if has_room {
            pending.push(Reverse((due, origin)));
            self.plan(owner, due);
        }
        has_room
    }

    fn plan(&mut self, owner: Owner<'_>, previous: Micros) {
        let Owner { publication, run, .. } = owner;
        self.next = match &publication.pace {
            _ if self.turn == u32::MAX
                || owner.quota().is_some_and(|quota| u64::from(self.turn) >= quota) =>
            {
                Next::Nothing
            }
            ArrivalModel::Timed(_) => (publication.schedule(run.duration))
                .and_then(|schedule| schedule.due(owner.id(self.turn), previous - run.start))
                .map_or(Next::Nothing, |offset| Next::Due(run.start + offset)),
            ArrivalModel::Window(window) if self.unanswered >= *window => Next::AfterAnswer,
            ArrivalModel::Window(_) => Next::Due(previous),
            ArrivalModel::Reaction(_) => {
                self.reactions.take_if(|reactions| reactions.0.is_empty());
                let soonest = self.reactions.as_ref().and_then(|reactions| reactions.0.peek());
                soonest.map_or(Next::Nothing, |&Reverse((due, _))| Next::Due(due))
            }
        };
    }
}

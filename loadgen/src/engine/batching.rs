//! Decides when a busy loop sleeps through its sockets' news, to handle it in one batch.
//!
//! Waking costs more than a message does. A sleep must not show in what is measured, though: the
//! kernel's timestamps say when a packet came, and what falls due during a sleep is sent before it.
//! That is enough only while each connection has one thing at a time, and nobody awaits its reply.

use throng_model::units::{MILLISECOND, SECOND};
use throng_model::{ArrivalModel, Group, Micros, Publication, Qos, Scenario};

use super::is_closed_loop;
use crate::job::{LONGEST_BATCH_SLEEP, WAKE_LEAD};

/// Two turns of one connection that are closer than this could have met in one sleep.
pub(super) const BURST_GAP: Micros = 2 * LONGEST_BATCH_SLEEP;
const SHORTEST_SLEEP: Micros = 100;
/// A sleep that gathers fewer turns saves nothing.
const FEWEST_TURNS: u64 = 3;
/// One turn in this many may be part of a burst.
const TURNS_PER_BURST: u64 = 200;
/// A closed loop does wait during a sleep. That may take this part of the time that its messages
/// spend queued, so that the broker does not run out of them.
const PART_OF_THE_QUEUE: Micros = 16;
/// Where there are only closed loops, and so no schedule to keep and no delivery to time.
const LONGEST_UNSCHEDULED: Micros = 2 * LONGEST_BATCH_SLEEP;
const REVIEW: Micros = 20 * MILLISECOND;
/// A larger message comes in pieces, each of which may wait for the last to be read.
const LARGEST_PAYLOAD: usize = 8 << 10;

pub(super) struct Batching {
    /// Nothing until the first review.
    length: Micros,
    is_unscheduled: bool,
    awake_until: Micros,
    is_busy: bool,
    lately: Period,
    reviewed_at: Micros,
    /// By group, since each has figures of its own.
    groups: Vec<GroupTurns>,
    /// How long before a message is due the loop wakes for it.
    pub(super) lead: Micros,
}

#[derive(Default)]
struct Period {
    start: Micros,
    turns: u64,
}

#[derive(Default, Clone)]
struct GroupTurns {
    turns: u64,
    bursts: u64,
    /// Of its closed loops: their number, and their sum.
    round_trips: (u64, Micros),
    /// The shortest of the run, which stands for one with no queue.
    unqueued: Option<Micros>,
    /// The longest sleep that those before them allow.
    allowed: Option<Micros>,
}

/// What follows once all that is due has been done.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct BatchPlan {
    pub(super) sleep_until: Option<Micros>,
    /// What is due by then is sent first.
    pub(super) send_until: Micros,
}

impl Batching {
    pub(super) fn new(scenario: &Scenario) -> Self {
        let needs_replies = |sent: &Publication| {
            sent.qos == Qos::ExactlyOnce || *sent.payload.sizes().end() > LARGEST_PAYLOAD
        };
        let must_stay_awake = |(position, group): (usize, &Group)| {
            group.capabilities().transport.is_datagram()
                || group.paces_deliveries()
                || group.publications.iter().any(needs_replies)
                || scenario.network(position).is_some()
        };
        let is_off = scenario.spec.generators.as_ref().and_then(|it| it.batching) == Some(false);
        let never = is_off || scenario.groups.iter().enumerate().any(must_stay_awake);
        // A reaction's delay is part of a round trip, and must not be cut short.
        let mut publications = scenario.groups.iter().flat_map(|group| &group.publications);
        let has_reactions = publications.any(|sent| matches!(sent.pace, ArrivalModel::Reaction(_)));
        let is_unscheduled = |group: &Group| {
            group.subscriptions.is_empty() && group.churn.is_none() && is_closed_loop(group)
        };
        Self {
            length: 0,
            is_unscheduled: scenario.groups.iter().all(is_unscheduled),
            awake_until: if never || has_reactions { Micros::MAX } else { 0 },
            is_busy: false,
            lately: Period::default(),
            reviewed_at: 0,
            groups: vec![GroupTurns::default(); scenario.groups.len()],
            lead: if is_off || has_reactions { 0 } else { WAKE_LEAD },
        }
    }

    /// A connection has read or sent.
    pub(super) fn note_turn(&mut self, group: usize, is_burst: bool) {
        self.lately.turns += 1;
        self.groups[group].turns += 1;
        self.groups[group].bursts += u64::from(is_burst);
    }

    /// Of a closed loop's message.
    pub(super) fn note_round_trip(&mut self, group: usize, time: Micros) {
        let GroupTurns { round_trips: (count, sum), unqueued, .. } = &mut self.groups[group];
        (*count, *sum) = (*count + 1, *sum + time);
        *unqueued = Some(unqueued.map_or(time, |shortest| shortest.min(time)));
    }

    /// Something is waiting for an answer, and must go on as soon as that comes.
    pub(super) fn stay_awake(&mut self, now: Micros) {
        self.awake_until = self.awake_until.max(now + SECOND);
    }

    /// No message is sent early across `edge`.
    pub(super) fn plan(&mut self, now: Micros, edge: Micros) -> BatchPlan {
        if now.abs_diff(self.reviewed_at) >= REVIEW {
            self.review(now);
        }
        let passed = now.abs_diff(self.lately.start);
        if passed >= LONGEST_BATCH_SLEEP {
            self.is_busy = self.lately.turns * self.length >= FEWEST_TURNS * passed;
            self.lately = Period { start: now, turns: 0 };
        }
        let may_sleep = self.is_busy && now >= self.awake_until;
        // Sleeps end on a grid, so that a constant gap of whole milliseconds stays constant.
        let sleep_until = now
            .checked_div(self.length)
            .filter(|_| may_sleep)
            .map(|passed| (passed + 1) * self.length);
        let send_until = sleep_until.unwrap_or(now) + self.lead;
        if (now..=send_until).contains(&edge) {
            BatchPlan::default()
        } else {
            BatchPlan { sleep_until, send_until }
        }
    }

    fn review(&mut self, now: Micros) {
        let is_looping = self.groups.iter().any(|group| group.round_trips.0 > 0);
        let mut length = if self.is_unscheduled && is_looping {
            LONGEST_UNSCHEDULED
        } else {
            LONGEST_BATCH_SLEEP
        };
        for group in &mut self.groups {
            let (count, sum) = std::mem::take(&mut group.round_trips);
            if let Some((mean, unqueued)) = sum.checked_div(count).zip(group.unqueued) {
                group.allowed = Some((mean - unqueued) / PART_OF_THE_QUEUE);
            }
            let is_sparse = group.bursts * TURNS_PER_BURST <= group.turns;
            length = if is_sparse { length.min(group.allowed.unwrap_or(length)) } else { 0 };
            if group.turns >= TURNS_PER_BURST {
                (group.turns, group.bursts) = (0, 0);
            }
        }
        (self.length, self.reviewed_at) = (if length >= SHORTEST_SLEEP { length } else { 0 }, now);
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};
    use throng_model::{Inputs, decode};

    use super::*;

    fn batching(publish: Value) -> Batching {
        batching_with(publish, json!({}), json!({}))
    }

    fn batching_with(publish: Value, mqtt: Value, generators: Value) -> Batching {
        let groups = json!([{"name": "g", "count": 1, "publish": [publish]}, {"name": "h", "count": 1, "mqtt": mqtt}]);
        let spec = json!({"target": {"urls": ["mqtt://[::1]"]}, "groups": groups, "generators": generators});
        Batching::new(&Scenario::new(decode(spec, "spec").unwrap(), &Inputs::default()).unwrap())
    }

    /// The end of the last sleep of 300 ms with a turn every `gap`.
    fn after(
        batching: &mut Batching,
        gap: usize,
        mut turn: impl FnMut(&mut Batching, Micros),
    ) -> Option<Micros> {
        let times = (0..=300_000).step_by(gap);
        times.fold(None, |_, now| {
            turn(batching, now);
            batching.plan(now, 0).sleep_until
        })
    }

    #[test]
    fn a_loop_sleeps_only_while_it_is_busy_and_its_connections_are_not() {
        let (plain, sparse) = (
            || batching(json!({"topic": "a"})),
            |batching: &mut Batching, _| batching.note_turn(0, false),
        );
        let mut busy = plain();
        assert_eq!(after(&mut busy, 50, sparse), Some(301_000));
        assert_eq!(busy.plan(300_100, 0).send_until, 301_200);
        assert_eq!(busy.plan(300_100, 301_200), BatchPlan::default());
        busy.stay_awake(300_000);
        assert_eq!(busy.plan(300_100, 0), BatchPlan { sleep_until: None, send_until: 300_300 });
        assert_eq!(after(&mut plain(), 500, sparse), None);
        assert_eq!(
            after(&mut plain(), 50, |batching, now| batching.note_turn(0, now % 5000 == 0)),
            None
        );
        for publish in
            [json!({"topic": "a", "qos": 2}), json!({"topic": "a", "payload": {"size": "9KiB"}})]
        {
            assert_eq!(after(&mut batching(publish), 50, sparse), None);
        }
    }

    #[test]
    fn a_small_bursty_group_a_slow_consumer_or_the_user_keeps_the_loop_awake() {
        let with = |mqtt, generators| batching_with(json!({"topic": "a"}), mqtt, generators);
        let sparse = |batching: &mut Batching, _| batching.note_turn(0, false);
        assert_eq!(after(&mut with(json!({"ackDelay": "4ms"}), json!({})), 50, sparse), None);
        assert_eq!(after(&mut with(json!({}), json!({"batching": false})), 50, sparse), None);
        let secondary =
            |batching: &mut Batching, now| batching.note_turn(usize::from(now == 50), now == 50);
        assert_eq!(after(&mut with(json!({}), json!({})), 50, secondary), None);
    }

    #[test]
    fn a_closed_loop_waits_for_a_small_part_of_its_time_in_a_queue_at_most() {
        let length = |publish: &Value, unqueued: Micros, round_trip: Micros| {
            let sleep = after(&mut batching(publish.clone()), 10, |batching, now| {
                batching.note_turn(0, false);
                batching.note_round_trip(0, if now == 0 { unqueued } else { round_trip });
            });
            sleep.map(|sleep| sleep - 300_000)
        };
        let closed = json!({"topic": "a", "qos": 1, "window": 8});
        let lengths = [1_500, 6_600, 900_000].map(|round_trip| length(&closed, 200, round_trip));
        assert_eq!(lengths, [None, Some(400), Some(2000)]);
        assert_eq!(length(&closed, 900_000, 900_000), None, "a far broker has no queue");
        assert_eq!(length(&json!({"topic": "a"}), 200, 900_000), Some(1000));
    }
}

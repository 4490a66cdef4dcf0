//! How many messages and deliveries a scenario's publish phases come to.

use std::collections::BTreeMap;

use crate::base::units::{Micros, seconds};
use crate::scenario::deliveries::{Round, round_by_formula, round_by_visiting};
use crate::scenario::wiring::Place;
use crate::scenario::{Action, Group, Scenario, Step, wiring};
use crate::workload::publication::{ArrivalModel, Publication};

/// How many clients are visited in all, for the deliveries that no formula gives.
const VISITING_BUDGET: u64 = 100_000;
/// And for each pair of a reaction and what sets it off.
const TRIGGER_BUDGET: u64 = 2_000;

/// A number of messages or deliveries in one phase, and their highest rate.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Flow {
    pub(crate) total: f64,
    pub(crate) per_second: f64,
}

/// The traffic of one step.
#[derive(Default)]
pub(crate) struct Load {
    /// By publication.
    pub(crate) flows: BTreeMap<Place, Flow>,
    pub(crate) messages: Flow,
    pub(crate) deliveries: Flow,
    /// Of payloads in and out.
    pub(crate) bytes_per_second: f64,
    /// The pairs of a stream and a subscriber that hears it.
    pub(crate) pairs: f64,
    /// Whether the totals are means or come from a sample.
    pub(crate) estimated: bool,
}

/// Deliveries per round, by publication and receiving group. Those that are surely none are left out.
pub(crate) type Rounds = BTreeMap<(Place, usize), Round>;

impl Flow {
    fn add_share(&mut self, other: Self, part: f64, whole: u64) {
        self.total += other.total / whole as f64 * part;
        self.per_second += other.per_second / whole as f64 * part;
    }
}

pub(crate) fn count_rounds(scenario: &Scenario) -> Rounds {
    let mut rounds = Rounds::new();
    let mut irregular = Vec::new();
    for (place, publication) in wiring::publications(&scenario.groups) {
        for (receiving, receivers) in scenario.groups.iter().enumerate() {
            match round_by_formula(publication, receivers) {
                Some(round) if round.deliveries == 0.0 => {}
                Some(round) => _ = rounds.insert((place, receiving), round),
                None => irregular.push(((place, receiving), publication, receivers)),
            }
        }
    }
    let budget = (VISITING_BUDGET / irregular.len().max(1) as u64).max(1);
    for (key, publication, receivers) in irregular {
        rounds.insert(key, round_by_visiting(publication, receivers, budget));
    }
    rounds
}

impl Load {
    /// `order` has each publication after those that it reacts to.
    pub(crate) fn of(scenario: &Scenario, step: &Step, order: &[Place], rounds: &Rounds) -> Self {
        let mut load = Self::default();
        let Action::Publish { duration, .. } = step.action else { return load };
        for &place in order.iter().filter(|(group, _)| step.groups.contains(group)) {
            let publication = &scenario.groups[place.0].publications[place.1];
            let clients = publication.fleet.clients;
            let flow = match &publication.pace {
                ArrivalModel::Reaction(_) if !step.listening.contains(&place.0) => Flow::default(),
                ArrivalModel::Reaction(reaction) => {
                    load.reactions(scenario, place, reaction.subscription)
                }
                _ => load.own_flow(scenario, place.0, publication, duration),
            };
            load.flows.insert(place, flow);
            load.messages.add_share(flow, 1.0, 1);
            let bytes_per_second = flow.per_second * publication.payload.mean_size();
            load.bytes_per_second += bytes_per_second;
            let heard = rounds.range((place, 0)..=(place, usize::MAX));
            for (&(_, receiving), round) in
                heard.filter(|&(&(_, receiving), _)| step.addresses(receiving))
            {
                load.deliveries.add_share(flow, round.deliveries, clients);
                load.bytes_per_second += bytes_per_second * round.deliveries / clients as f64;
                let even = publication
                    .quota(0, duration)
                    .is_some_and(|first| Some(first) == publication.quota(clients - 1, duration));
                load.estimated |= !(round.exact && even);
                let all_pairs = clients as f64 * scenario.groups[receiving].count as f64;
                let turns =
                    if publication.has_topic_range() { flow.total / clients as f64 } else { 1.0 };
                load.pairs += all_pairs.min(round.deliveries * turns);
            }
        }
        load
    }

    fn own_flow(
        &mut self,
        scenario: &Scenario,
        group: usize,
        publication: &Publication,
        duration: Micros,
    ) -> Flow {
        let (schedule, clients) =
            (publication.schedule(duration), publication.fleet.clients as f64);
        let mean = schedule.map_or(0.0, |schedule| schedule.mean_rate() * clients);
        let peak = schedule.map_or(0.0, |schedule| schedule.peak_rate() * clients);
        let planned = publication.planned(scenario.shards(0, 1)[group], duration);
        self.estimated |= planned.is_none();
        // Rates that are meant to be round should print so.
        Flow {
            total: planned.map_or(mean * seconds(duration), |planned| planned as f64),
            per_second: (peak * 1e6).round() / 1e6,
        }
    }

    fn reactions(&mut self, scenario: &Scenario, place: Place, subscription: usize) -> Flow {
        let group = &scenario.groups[place.0];
        let listeners = Group {
            subscriptions: vec![group.subscriptions[subscription].clone()],
            publications: Vec::new(),
            ..group.clone()
        };
        let mut flow = Flow::default();
        for trigger in wiring::triggers(&scenario.groups, place) {
            let publication = &scenario.groups[trigger.0].publications[trigger.1];
            let round = round_by_formula(publication, &listeners)
                .unwrap_or_else(|| round_by_visiting(publication, &listeners, TRIGGER_BUDGET));
            flow.add_share(
                self.flows.get(&trigger).copied().unwrap_or_default(),
                round.deliveries,
                publication.fleet.clients,
            );
            self.estimated |= !round.exact;
        }
        flow
    }
}

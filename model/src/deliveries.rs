//! Who should receive what.
//!
//! A client is due one copy of a message, however many of its filters match.

use crate::scenario::{Group, Publication, Qos, Subscription};
use crate::template::Placeholder;
use crate::template::indices::{Condition, count_all, count_any};
use crate::topic::{Matching, Topic};

/// How many clients of one group should receive a message.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct FanOut {
    pub clients: u64,
    /// Those of them that get it at QoS 1 or 2, and so are promised it.
    pub reliable: u64,
}

impl Publication {
    /// How many of `receivers` should get each message from our client `index`.
    pub fn fan_out(&self, index: u64, receivers: &Group) -> FanOut {
        if receivers.subscriptions.is_empty() {
            return FanOut::default();
        }
        let topic = self.topic.of_client(index);
        let matching: Vec<(&Subscription, Matching<'_>)> = receivers.matching(&topic).collect();
        let reached = |least: Qos| {
            let sets: Vec<&[Condition]> = matching
                .iter()
                .filter(|(subscription, _)| subscription.qos.min(self.qos) >= least)
                .map(|(_, matching)| matching.subscribers.as_slice())
                .collect();
            count_any(&sets, receivers.count)
        };
        FanOut { clients: reached(Qos::AtMostOnce), reliable: reached(Qos::AtLeastOnce) }
    }

    /// The QoS of each copy that client `receiver` may get of a message from our client `index`:
    /// a broker may send one for each matching filter.
    pub fn copies(&self, index: u64, receivers: &Group, receiver: u64) -> Vec<Qos> {
        let topic = self.topic.of_client(index);
        let matches = |subscription: &&Subscription| {
            subscription.filter.of_client(receiver).against(&topic).is_some()
        };
        let subscriptions = receivers.subscriptions.iter();
        subscriptions.filter(matches).map(|subscription| subscription.qos.min(self.qos)).collect()
    }
}

impl Group {
    fn matching<'a>(
        &'a self,
        topic: &'a Topic,
    ) -> impl Iterator<Item = (&'a Subscription, Matching<'a>)> {
        self.subscriptions.iter().filter_map(move |subscription| {
            Some((subscription, subscription.filter.against(topic)?))
        })
    }
}

/// The deliveries when every client of a group sends one message.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Round {
    pub(crate) deliveries: f64,
    pub(crate) exact: bool,
}

/// Counts a round by formula. That covers all but overlapping filters, and topics that vary in
/// several ways at once.
pub(crate) fn round_by_formula(topic: &Topic, senders: u64, receivers: &Group) -> Option<Round> {
    let possible = |matching: &Matching<'_>| {
        let apart = |(ours, theirs): &(&crate::Template, &crate::Template)| {
            ours.is_surely_apart(senders, theirs, receivers.count)
        };
        !matching.coupled.iter().any(apart)
    };
    let candidates: Vec<Matching<'_>> =
        receivers.matching(topic).map(|(_, matching)| matching).filter(possible).collect();
    let deliveries = match candidates.as_slice() {
        [] => 0,
        [only] if only.coupled.is_empty() => {
            count_all(&only.publishers, senders) * count_all(&only.subscribers, receivers.count)
        }
        [only] if only.publishers.is_empty() && only.subscribers.is_empty() => {
            let [(ours, theirs)] = only.coupled.as_slice() else { return None };
            let same_text =
                ours.literals().eq(theirs.literals()) && ours.placeholders().count() == 1;
            let (ours, theirs) = (ours.placeholders().next()?, theirs.placeholders().next()?);
            if !same_text || ours.width != theirs.width {
                return None;
            }
            equal_pairs(ours, senders, theirs, receivers.count)
        }
        _ => return None,
    };
    Some(Round { deliveries: deliveries as f64, exact: true })
}

/// Counts the pairs of clients for which two placeholders have the same value.
fn equal_pairs(ours: &Placeholder, our_count: u64, theirs: &Placeholder, their_count: u64) -> u64 {
    // How many clients have a value changes only where the range starts, where it ends, and
    // around the value of the last client.
    let changes = |placeholder: &Placeholder, count: u64| {
        let last = placeholder.value(count - 1);
        [placeholder.offset, last, last + 1, placeholder.highest(count) + 1]
    };
    let holders = |placeholder: &Placeholder, count: u64, value: u64| {
        placeholder.giving(value).map_or(0, |condition| count_all(&[condition], count))
    };
    let mut edges = [changes(ours, our_count), changes(theirs, their_count)].concat();
    edges.sort_unstable();
    edges
        .windows(2)
        .map(|edge| {
            let pairs = holders(ours, our_count, edge[0]) * holders(theirs, their_count, edge[0]);
            pairs * (edge[1] - edge[0])
        })
        .sum()
}

/// Counts a round by visiting the clients of the smaller side, or `budget` of them if it has more.
pub(crate) fn round_by_visiting(
    publication: &Publication,
    senders: u64,
    receivers: &Group,
    budget: u64,
) -> Round {
    let heard_by = |receiver: u64| {
        let sets: Vec<Vec<Condition>> = (receivers.subscriptions.iter())
            .map(|subscription| subscription.filter.of_client(receiver))
            .filter_map(|filter| Some(filter.against(&publication.topic)?.publishers))
            .collect();
        count_any(&sets.iter().map(Vec::as_slice).collect::<Vec<_>>(), senders)
    };
    let side = senders.min(receivers.count);
    let visits = side.min(budget);
    let total: u64 = (0..visits)
        .map(|visit| if visits == side { visit } else { scatter(visit, side) })
        .map(|index| {
            if side == senders {
                publication.fan_out(index, receivers).clients
            } else {
                heard_by(index)
            }
        })
        .sum();
    Round { deliveries: total as f64 * (side as f64 / visits as f64), exact: visits == side }
}

/// Steps by the golden ratio, since even steps could keep time with a template's modulus.
fn scatter(visit: u64, count: u64) -> u64 {
    let fraction = visit.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    ((u128::from(fraction) * u128::from(count)) >> 64) as u64
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::testing::{any_template, scenario, seeded};

    /// MQTT's matching rule on plain text, with none of the code under test.
    fn matches(filter: &str, topic: &str) -> bool {
        let mut levels = topic.split('/');
        for wanted in filter.split('/') {
            match (wanted, levels.next()) {
                ("#", _) => return true,
                ("+", Some(_)) => {}
                (_, Some(level)) if level == wanted => {}
                _ => return false,
            }
        }
        levels.next().is_none()
    }

    fn any_level() -> impl Strategy<Value = String> {
        prop_oneof![3 => "\\{i( / [1-4])?( % [1-9])?\\}", 1 => any_template(), 1 => "[0-2]"]
    }

    fn any_filter() -> impl Strategy<Value = String> {
        let level = || prop_oneof![3 => any_level(), 1 => Just("+".to_owned())];
        (level(), prop_oneof![3 => level(), 1 => Just("#".to_owned())])
            .prop_map(|(first, second)| format!("{first}/{second}"))
    }

    proptest! {
        #![proptest_config(seeded(400))]

        #[test]
        fn deliveries_agree_with_a_brute_force_count(
            topic in (any_level(), any_level()),
            filters in prop::collection::btree_map(any_filter(), 0..3_u8, 1..4),
            qos in 0..3_u8, senders in 1..50_u64, receivers in 1..50_u64,
        ) {
            let subscribe: Vec<_> =
                filters.iter().map(|(topic, qos)| json!({"topic": topic, "qos": qos})).collect();
            let scenario = scenario(json!({"groups": [
                {"name": "p", "count": senders,
                 "publish": [{"topic": format!("{}/{}", topic.0, topic.1), "qos": qos}]},
                {"name": "s", "count": receivers, "subscribe": subscribe},
            ]}));
            let (publication, group) = (&scenario.groups[0].publications[0], &scenario.groups[1]);
            let mut total = 0;
            for sender in 0..senders {
                let topic = publication.topic.template.render(sender);
                let mut counted = FanOut::default();
                for receiver in 0..receivers {
                    let copies: Vec<Qos> = group.subscriptions.iter()
                        .filter(|wanted| matches(&wanted.filter.template.render(receiver), &topic))
                        .map(|wanted| wanted.qos.min(publication.qos))
                        .collect();
                    prop_assert_eq!(&publication.copies(sender, group, receiver), &copies);
                    counted.clients += u64::from(!copies.is_empty());
                    counted.reliable += u64::from(copies.iter().any(|&qos| qos != Qos::AtMostOnce));
                }
                prop_assert_eq!(publication.fan_out(sender, group), counted);
                total += counted.clients;
            }
            let expected = Round { deliveries: total as f64, exact: true };
            prop_assert_eq!(round_by_visiting(publication, senders, group, 50), expected);
            if let Some(round) = round_by_formula(&publication.topic, senders, group) {
                prop_assert_eq!(round, expected);
            }
        }
    }
}

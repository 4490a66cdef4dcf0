//! Who should receive what.
//!
//! A client is due one copy of a message, however many of its filters match. Each share of
//! a shared subscription is due one copy in all.

use std::ops::Range;

use super::{Group, Scenario, Subscription};
use crate::address::template::indices::{Condition, bounds, count_all, count_any};
use crate::address::template::{Placeholder, Template};
use crate::address::topic::Matching;
use crate::base::stamp::MessageId;
use crate::workload::publication::{Picking, Publication, Topics};
use crate::workload::qos::Qos;

/// A visit lists the shares that a message is due to, and each so many count as one more.
const SHARES_PER_VISIT: u64 = 100;

/// How many clients of one group should receive a message: one of each share, if they are shared.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct FanOut {
    pub clients: u64,
    /// Those of them that get it at QoS 1 or 2, and so are promised it.
    pub reliable: u64,
    /// Whether they get it through a shared subscription.
    pub shared: bool,
}

/// How a message reaches one subscriber.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct SubscriptionMatch {
    /// A bit for each of its subscriptions that matches. A broker may send a copy for each.
    pub subscriptions: u16,
    pub reliable: bool,
    pub shared: bool,
}

/// Which of a publication's topics one subscriber has asked for.
pub struct SubscriptionMatcher {
    /// For each subscription that can match: conditions on the topic index, and its own reach.
    ways: Box<[Way]>,
}

struct Way {
    conditions: Box<[Condition]>,
    matched: SubscriptionMatch,
    /// See [`SubscriptionMatcher::share`].
    share: u32,
}

impl Way {
    fn takes(&self, topic_index: u64) -> bool {
        self.conditions.iter().all(|condition| condition.holds(topic_index))
    }
}

impl SubscriptionMatcher {
    pub fn matches(&self, topic_index: u64) -> Option<SubscriptionMatch> {
        self.ways.iter().filter(|way| way.takes(topic_index)).map(|way| way.matched).reduce(
            |a, b| SubscriptionMatch {
                subscriptions: a.subscriptions | b.subscriptions,
                reliable: a.reliable || b.reliable,
                shared: a.shared || b.shared,
            },
        )
    }

    /// The subscriber's own among the shares that a message is due to, which [`FanOut`] counts.
    pub fn share(&self, topic_index: u64) -> u32 {
        self.ways.iter().find(|way| way.takes(topic_index)).map_or(0, |way| way.share)
    }

    pub fn is_shared(&self) -> bool {
        self.ways.iter().any(|way| way.matched.shared)
    }

    /// Whether all that it hears comes at QoS 1 or 2.
    pub fn is_reliable(&self) -> bool {
        self.ways.iter().all(|way| way.matched.reliable)
    }

    /// Ranges of the publishing clients, in order and apart, outside which none is heard.
    pub fn senders(&self, publication: &Publication) -> Vec<Range<u64>> {
        let of_way = |way: &Way| {
            publication.senders_of(bounds(&way.conditions, publication.topic_indices()))
        };
        let mut ranges: Vec<Range<u64>> = self.ways.iter().map(of_way).collect();
        ranges.sort_by_key(|range| range.start);
        let mut covered = 0;
        for range in &mut ranges {
            range.start = range.start.max(covered);
            covered = covered.max(range.end);
        }
        ranges
    }
}

impl Publication {
    /// How many of `receivers` should get a message that has this topic index.
    pub fn fan_out(&self, topic_index: u64, receivers: &Group) -> FanOut {
        if receivers.subscriptions.is_empty() {
            return FanOut::default();
        }
        let topic = self.topic.of_client(topic_index);
        let matching: Vec<(&Subscription, Vec<Condition>)> = (receivers.subscriptions.iter())
            .filter_map(|subscription| {
                Some((subscription, subscription.expected_topics().against(&topic)?.subscribers))
            })
            .filter(|(_, conditions)| count_all(conditions, receivers.count) > 0)
            .collect();
        // A shared subscription that overlaps another has been refused.
        let shares = (matching.iter()).find_map(|(subscription, members)| {
            subscription.shares_among(members, receivers.count)
        });
        let shared = shares.is_some();
        let reached = |least: Qos| {
            let sets: Vec<&[Condition]> = (matching.iter())
                .filter(|(subscription, _)| subscription.qos.min(self.qos) >= least)
                .map(|(_, conditions)| conditions.as_slice())
                .collect();
            count_any(&sets, receivers.count).min(shares.unwrap_or(u64::MAX))
        };
        FanOut { clients: reached(Qos::AtMostOnce), reliable: reached(Qos::AtLeastOnce), shared }
    }

    /// What client `receiver` of a group hears of this publication.
    pub fn matcher(&self, receivers: &Group, receiver: u64) -> SubscriptionMatcher {
        let ways =
            receivers.subscriptions.iter().enumerate().filter_map(|(position, subscription)| {
                let conditions = subscription
                    .expected_topics()
                    .of_client(receiver)
                    .against(&self.topic)?
                    .publishers;
                let reliable = subscription.qos.min(self.qos) != Qos::AtMostOnce;
                Some(Way {
                    conditions: conditions.into(),
                    matched: SubscriptionMatch {
                        subscriptions: 1 << position,
                        reliable,
                        shared: subscription.share.is_some(),
                    },
                    share: subscription.share_of(receiver, receivers.count),
                })
            });
        SubscriptionMatcher { ways: ways.collect() }
    }

    /// Whether a message that has no stamp could be one of ours.
    pub fn could_be(&self, topic: &str, size: usize) -> bool {
        !self.payload.is_stamped()
            && self.payload.sizes().contains(&size)
            && self.topic.template.holders(topic, self.topic_indices()) > 0
    }
}

impl Scenario {
    /// Whether exactly one stream publishes to a topic, and to no other.
    pub fn has_own_stream(&self, topic: &str) -> bool {
        let streams = |sent: &Publication| {
            sent.topic.template.holders(topic, sent.topic_indices())
                * if sent.has_topic_range() { 2 } else { 1 }
        };
        self.groups.iter().flat_map(|group| &group.publications).map(streams).sum::<u64>() == 1
    }
}

impl Group {
    /// Whether a message could be the will, with a text of its own, of one of these clients.
    pub fn could_have_will(&self, topic: &str, head: &[u8], size: usize) -> bool {
        let fits = |text: &String| text.len() == size && text.as_bytes().starts_with(head);
        let will = self.mqtt.will.as_ref().filter(|will| will.payload.as_ref().is_some_and(fits));
        will.is_some_and(|will| will.topic.template.holders(topic, self.count) > 0)
    }

    /// The subscriptions that cannot be shown never to match a publication, by position.
    pub(crate) fn reached_by(&self, publication: &Publication) -> Vec<usize> {
        self.candidates(publication).map(|(position, _)| position).collect()
    }

    fn candidates<'a>(
        &'a self,
        publication: &'a Publication,
    ) -> impl Iterator<Item = (usize, Matching<'a>)> {
        let senders = publication.topic_indices();
        self.subscriptions.iter().enumerate().filter_map(move |(position, subscription)| {
            let matching = subscription.expected_topics().against(&publication.topic)?;
            let apart = |(ours, theirs): &(&Template, &Template)| {
                ours.is_surely_apart(senders, theirs, self.count)
            };
            let possible = count_all(&matching.publishers, senders) > 0
                && count_all(&matching.subscribers, self.count) > 0
                && !matching.coupled.iter().any(apart);
            possible.then_some((position, matching))
        })
    }
}

/// The deliveries to a group when each client of a publication sends one message.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Round {
    pub(crate) deliveries: f64,
    pub(crate) exact: bool,
}

impl Round {
    /// From the deliveries that `messages` of the publication's topics would have.
    fn from_sample(
        publication: &Publication,
        deliveries: u128,
        messages: u64,
        exact: bool,
    ) -> Self {
        let scale = publication.fleet.clients as f64 / messages as f64;
        Self {
            deliveries: deliveries as f64 * scale,
            exact: exact && (deliveries == 0 || !publication.has_topic_range()),
        }
    }
}

fn is_skewed(publication: &Publication) -> bool {
    matches!(publication.topics, Some(Topics { picking: Picking::Zipf { .. }, .. }))
}

/// Counts a round by formula. That covers all but overlapping filters, and topics that vary in
/// several ways at once.
pub(crate) fn round_by_formula(publication: &Publication, receivers: &Group) -> Option<Round> {
    let senders = publication.topic_indices();
    let deliveries = match receivers.candidates(publication).collect::<Vec<_>>().as_slice() {
        [] => 0,
        _ if is_skewed(publication) => return None,
        [(position, only)] => {
            let subscription = &receivers.subscriptions[*position];
            let shared = subscription.share.is_some();
            match only.coupled[..] {
                [] => {
                    let copies = (subscription.shares_among(&only.subscribers, receivers.count))
                        .unwrap_or_else(|| count_all(&only.subscribers, receivers.count));
                    u128::from(count_all(&only.publishers, senders)) * u128::from(copies)
                }
                [(ours, theirs)]
                    if !shared && only.publishers.is_empty() && only.subscribers.is_empty() =>
                {
                    let same_text =
                        ours.literals().eq(theirs.literals()) && ours.placeholders().count() == 1;
                    let (ours, theirs) =
                        (ours.placeholders().next()?, theirs.placeholders().next()?);
                    (same_text && ours.width == theirs.width)
                        .then(|| equal_pairs(ours, senders, theirs, receivers.count))?
                }
                _ => return None,
            }
        }
        _ => return None,
    };
    Some(Round::from_sample(publication, deliveries, senders, true))
}

/// Counts the pairs of indices for which two placeholders have the same value.
fn equal_pairs(ours: &Placeholder, our_count: u64, theirs: &Placeholder, their_count: u64) -> u128 {
    // How many indices have a value changes only where the range starts, where it ends, and
    // around the value of the last index.
    let changes = |placeholder: &Placeholder, count: u64| {
        let last = placeholder.value(count - 1);
        [placeholder.offset, last, last + 1, placeholder.highest(count) + 1]
    };
    let holders = |placeholder: &Placeholder, count: u64, value: u64| {
        u128::from(placeholder.giving(value).map_or(0, |condition| count_all(&[condition], count)))
    };
    let mut edges = [changes(ours, our_count), changes(theirs, their_count)].concat();
    edges.sort_unstable();
    let pairs = |edge: &[u64]| {
        holders(ours, our_count, edge[0])
            * holders(theirs, their_count, edge[0])
            * u128::from(edge[1] - edge[0])
    };
    edges.windows(2).map(pairs).sum()
}

/// Counts a round by visiting the smaller side, or `budget` of its members if it has more.
pub(crate) fn round_by_visiting(
    publication: &Publication,
    receivers: &Group,
    budget: u64,
) -> Round {
    let senders = publication.topic_indices();
    let budget = budget.div_ceil(receivers.most_shares().div_ceil(SHARES_PER_VISIT).max(1));
    let visit = |count: u64| {
        (0..count.min(budget))
            .map(move |nth| if count <= budget { nth } else { scatter(nth, count) })
    };
    let fan_out =
        |topic_index: u64| u128::from(publication.fan_out(topic_index, receivers).clients);
    if is_skewed(publication) {
        let message = |nth: u64| MessageId {
            step: 0,
            stream: publication.stream(scatter(nth, publication.fleet.clients)),
            sequence: nth as u32,
        };
        let deliveries =
            (0..budget).map(|nth| fan_out(publication.topic_index(message(nth)))).sum();
        return Round::from_sample(publication, deliveries, budget, false);
    }
    if senders <= receivers.count
        || receivers.subscriptions.iter().any(|subscription| subscription.share.is_some())
    {
        return Round::from_sample(
            publication,
            visit(senders).map(fan_out).sum(),
            senders.min(budget),
            senders <= budget,
        );
    }
    let heard = |receiver: u64| {
        let matcher = publication.matcher(receivers, receiver);
        u128::from(count_any(
            &matcher.ways.iter().map(|way| &*way.conditions).collect::<Vec<_>>(),
            senders,
        ))
    };
    let deliveries = visit(receivers.count).map(heard).sum::<u128>() * u128::from(receivers.count)
        / u128::from(receivers.count.min(budget));
    Round::from_sample(publication, deliveries, senders, receivers.count <= budget)
}

/// Steps by the golden ratio, since even steps could keep time with a template's modulus.
fn scatter(visit: u64, count: u64) -> u64 {
    let fraction = visit.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    ((u128::from(fraction) * u128::from(count)) >> 64) as u64
}

#[cfg(test)]
mod tests;

//! Warns of a test that cannot pass, because it will not see what it is to be judged by.

use super::offered_load::Rounds;
use crate::metrics::scope::Scope;
use crate::metrics::summary::{Category, Figure, LatencyKind};
use crate::metrics::threshold::{Quantity, Threshold};
use crate::scenario::{Action, Group, Network, Scenario, Target, wiring};
use crate::workload::publication::{ArrivalModel, Publication};
use crate::workload::qos::Qos;

/// What is sent and heard in the scope of one threshold.
struct Traffic<'a> {
    scenario: &'a Scenario,
    groups: Vec<(usize, &'a Group)>,
    sent: Vec<&'a Publication>,
    heard: Vec<(&'a Publication, &'a Group)>,
}

pub(super) fn warnings(scenario: &Scenario, rounds: &Rounds) -> Vec<String> {
    let publishes = |group: usize| {
        let mut steps = scenario.steps.iter();
        steps.any(|step| {
            matches!(step.action, Action::Publish { .. }) && step.groups.contains(&group)
        })
    };
    let publications = || wiring::publications(&scenario.groups);
    let leads = |((group, _), sent): (wiring::Place, &Publication)| {
        publishes(group) && !matches!(sent.pace, ArrivalModel::Reaction(_))
    };
    let mut warnings = Vec::new();
    if publications().next().is_some() && !publications().any(leads) {
        warnings.push(
            "No message will be sent, so the test cannot pass; add a publish phase with a stream that needs no other to set it off, or remove `publish` from the groups.".into(),
        );
    }
    for threshold in &scenario.thresholds {
        let in_scope = |group: usize| threshold.scope.has_group(group);
        let sent = publications().filter(|&((group, _), _)| in_scope(group) && publishes(group));
        let heard = rounds.iter().filter(|&(&((senders, _), receivers), round)| {
            in_scope(receivers) && publishes(senders) && (round.deliveries > 0.0 || !round.exact)
        });
        let traffic = Traffic {
            scenario,
            groups: scenario.groups.iter().enumerate().filter(|&(it, _)| in_scope(it)).collect(),
            sent: sent.map(|(_, sent)| sent).collect(),
            heard: heard
                .map(|(&((senders, entry), receivers), _)| {
                    (&scenario.groups[senders].publications[entry], &scenario.groups[receivers])
                })
                .collect(),
        };
        warnings.extend(traffic.hides(threshold).map(|why| {
            format!(
                "Threshold `{}` cannot be measured, and so will be missed: {why}.",
                threshold.text
            )
        }));
    }
    warnings
}

const NOTHING_SENT: &str = "no message is sent; give it to a group that publishes, or remove it";
const NOTHING_DUE: &str = "no delivery is due; add a subscriber to these topics, or remove it";
const NO_STAMP: &str = "the messages have no stamp; give their payload 16 bytes (35 as JSON), or put {stamp} in its template";

impl Traffic<'_> {
    /// Why the threshold's figure will be absent, if it will.
    fn hides(&self, threshold: &Threshold) -> Option<&'static str> {
        match threshold.quantity {
            Quantity::Plain(figure) => self.hides_figure(threshold, figure),
            Quantity::Percent { part, whole } => {
                self.hides_figure(threshold, part).or(match whole.category() {
                    Category::Messages => self.sent.is_empty().then_some(NOTHING_SENT),
                    Category::Deliveries => self.heard.is_empty().then_some(NOTHING_DUE),
                    _ => None,
                })
            }
            Quantity::Samples(kind) | Quantity::Millis(kind, _) | Quantity::Within { kind, .. } => {
                self.hides_latency(kind)
            }
        }
    }

    fn hides_figure(&self, threshold: &Threshold, figure: Figure) -> Option<&'static str> {
        let any_group = |holds: &dyn Fn(usize, &Group) -> bool| {
            self.groups.iter().any(|&(position, group)| holds(position, group))
        };
        let is_promised = |&(sent, group): &(&Publication, &Group)| {
            let mut reached = group.reached_by(sent).into_iter();
            reached.any(|it| group.subscriptions[it].qos.min(sent.qos) != Qos::AtMostOnce)
        };
        let is_stamped = |&(sent, _): &(&Publication, &Group)| sent.payload.is_stamped();
        let blind_spots = self.scenario.blind_spots(threshold.scope);
        if let Some(&(_, why)) = blind_spots.iter().find(|spot| spot.0 == figure) {
            return Some(why);
        }
        Some(match figure {
            _ if figure.needs_deliveries() && self.heard.is_empty() => NOTHING_DUE,
            _ if figure.needs_stamps() && !self.heard.iter().all(is_stamped) => NO_STAMP,
            Figure::MessagesLostAfterAck if !self.heard.iter().any(is_promised) => {
                "no delivery is due at QoS 1 or 2; raise `qos` on both sides, or use `messages.lost`"
            }
            Figure::MessagesUnconfirmed if self.sent.iter().all(|it| it.qos != Qos::AtMostOnce) => {
                "no message is sent at QoS 0; use `messages.acked`"
            }
            Figure::MessagesDowngraded if !any_group(&|_, it| it.capabilities().delivery_qos) => {
                "the protocol does not say at which QoS a delivery is due; remove it"
            }
            Figure::MessagesSkippedUpdates if !self.scenario.may_skip_updates() => {
                "no server of this protocol skips updates; remove it"
            }
            Figure::ThroughputSentPerSecond if self.sent.is_empty() => NOTHING_SENT,
            Figure::ThroughputReceivedPerSecond
                if !any_group(&|_, it| !it.subscriptions.is_empty()) =>
            {
                NOTHING_DUE
            }
            _ => match figure.category() {
                Category::Broker if !matches!(self.scenario.target, Target::BrokerCluster(_)) => {
                    "only a BrokerCluster's CPU and memory can be read; use one, or remove it"
                }
                Category::Broker if threshold.scope != Scope::Run => {
                    "the broker serves all groups at once; remove `groups[…].`"
                }
                Category::Network
                    if !any_group(&|it, _| {
                        self.scenario.network(it).is_some_and(Network::loses)
                    }) =>
                {
                    "no link loses packets; set network.loss, or remove it"
                }
                _ => return None,
            },
        })
    }

    fn hides_latency(&self, kind: LatencyKind) -> Option<&'static str> {
        let heard = |reactions: bool| {
            let sent = self.heard.iter().map(|&(sent, _)| sent);
            sent.filter(move |sent| matches!(sent.pace, ArrivalModel::Reaction(_)) == reactions)
        };
        let is_reaction = kind == LatencyKind::RoundTrip;
        Some(match kind {
            LatencyKind::Ack | LatencyKind::SendLag if self.sent.is_empty() => NOTHING_SENT,
            LatencyKind::Ack if self.sent.iter().all(|sent| sent.qos == Qos::AtMostOnce) => {
                "nothing is acknowledged at QoS 0; raise `qos`, or remove it"
            }
            LatencyKind::Connect | LatencyKind::Ack | LatencyKind::SendLag => return None,
            LatencyKind::RoundTrip if heard(true).next().is_none() => {
                "no subscriber hears a reaction; add a stream with `reactTo`, or use `latency.endToEnd`"
            }
            _ if heard(is_reaction).next().is_none() => NOTHING_DUE,
            _ if heard(is_reaction).all(|sent| !sent.payload.is_stamped()) => NO_STAMP,
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::plan::offered_load::count_rounds;
    use crate::testing::scenario;

    fn warned(publish: Value, rest: Value) -> Vec<String> {
        let mut spec = rest;
        spec["groups"] = json!([
            {"name": "p", "count": 2, "publish": [publish]},
            {"name": "s", "count": 2, "subscribe": [{"topic": "t", "qos": 1}]},
        ]);
        let scenario = scenario(spec);
        warnings(&scenario, &count_rounds(&scenario))
    }

    #[test]
    fn a_threshold_on_what_cannot_be_seen_gets_its_reason() {
        let (plain, sound) = (json!({"topic": "t"}), json!({"topic": "t", "qos": 1}));
        let (unheard, tiny) =
            (json!({"topic": "u"}), json!({"topic": "t", "payload": {"size": 8}}));
        for (publish, threshold, why) in [
            (&plain, "latency.ack.p99 < 1s", "at QoS 0"),
            (&plain, "messages.lostAfterAck == 0", "no delivery is due at QoS 1"),
            (&plain, "messages.rejected == 0", "whose refusal the broker could tell"),
            (&unheard, "messages.lost == 0", "no delivery is due"),
            (&unheard, "messages.received > 99%", "no delivery is due"),
            (&unheard, "latency.endToEnd.within(1s) > 99%", "no delivery is due"),
            (&tiny, "latency.endToEnd.p99 < 1s", "no stamp"),
            (&tiny, "messages.duplicated == 0", "no stamp"),
            (&tiny, "messages.outOfOrder == 0", "no stamp"),
            (&tiny, "messages.damaged == 0", "no stamp"),
        ] {
            let thresholds = json!({"thresholds": [threshold]});
            let [warning] = &warned(publish.clone(), thresholds.clone())[..] else {
                panic!("{threshold}")
            };
            assert!(warning.contains(threshold) && warning.contains(why), "{warning}");
            assert_eq!(warned(sound.clone(), thresholds), [""; 0]);
        }
        for (threshold, why) in [
            ("groups[s].latency.ack.p99 < 1s", "no message is sent"),
            ("groups[p].messages.lost == 0", "no delivery is due"),
            ("latency.roundTrip.p99 < 1s", "reactTo"),
            ("messages.unconfirmed == 0", "no message is sent at QoS 0"),
            ("broker.cpuCores < 1", "only a BrokerCluster"),
            ("network.retransmissions == 0", "no link loses"),
            ("messages.skippedUpdates == 0", "skips updates"),
        ] {
            let warnings = warned(sound.clone(), json!({"thresholds": [threshold]}));
            assert!(warnings[0].contains(why), "{warnings:?}");
        }
    }

    #[test]
    fn a_test_that_sends_nothing_is_told_that_it_cannot_pass() {
        let warnings = warned(json!({"topic": "t"}), json!({"phases": [{"connect": {}}]}));
        assert!(warnings[0].starts_with("No message will be sent, so the test cannot pass"));
    }
}

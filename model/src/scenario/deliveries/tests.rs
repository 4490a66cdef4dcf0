use std::collections::BTreeSet;

use proptest::prelude::*;
use serde_json::json;

use super::*;
use crate::testing::{any_template, seeded, try_scenario};

/// MQTT's matching rule on plain text, with none of the code under test.
fn matches(filter: &str, topic: &str) -> bool {
    let mut levels = topic.split('/');
    for wanted in filter.split('/').skip(if filter.starts_with("$share/") { 2 } else { 0 }) {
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
    let share = prop_oneof![
        4 => Just(String::new()),
        1 => any_level().prop_map(|name| format!("$share/s{name}/")),
    ];
    (share, level(), prop_oneof![3 => level(), 1 => Just("#".to_owned())])
        .prop_map(|(share, first, second)| format!("{share}{first}/{second}"))
}

/// Each copy that the broker may send: to which client, through which subscription, at which QoS.
fn copies(publication: &Publication, topic: &str, group: &Group) -> Vec<(u64, usize, Qos)> {
    let all = (0..group.count).flat_map(|client| {
        group.subscriptions.iter().enumerate().map(move |entry| (client, entry))
    });
    let matching = all.filter(|(client, (_, wanted))| matches(&wanted.render(*client), topic));
    matching
        .map(|(client, (position, wanted))| (client, position, wanted.qos.min(publication.qos)))
        .collect()
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn deliveries_agree_with_a_brute_force_count(
        topic in (any_level(), prop_oneof![4 => any_level(), 1 => "\\{t( / 2| % 2)?\\}"]),
        filters in prop::collection::btree_map(any_filter(), 0..3_u8, 1..4),
        qos in 0..3_u8, senders in 1..30_u64, receivers in 1..40_u64,
    ) {
        let subscribe: Vec<_> = filters.iter().map(|(topic, qos)| json!({"topic": topic, "qos": qos})).collect();
        let topics = topic.1.contains('t').then(|| json!({"count": 4}));
        let publish = json!([{"topic": format!("{}/{}", topic.0, topic.1), "topics": topics, "qos": qos}]);
        let scenario = try_scenario(json!({"groups": [
            {"name": "p", "count": senders, "publish": publish},
            {"name": "s", "count": receivers, "subscribe": subscribe},
        ]}));
        prop_assume!(!scenario.as_ref().is_err_and(|problems| problems.to_string().contains("one of them is shared")));
        let scenario = scenario.unwrap();
        let (publication, group) = (&scenario.groups[0].publications[0], &scenario.groups[1]);
        let matchers: Vec<SubscriptionMatcher> = (0..receivers).map(|receiver| publication.matcher(group, receiver)).collect();

        // Four messages take each client once round its topics.
        let mut total = 0;
        for (sender, sequence) in (0..senders).flat_map(|sender| (0..4).map(move |sequence| (sender, sequence))) {
            let index = publication.topic_index(MessageId { step: 0, stream: publication.stream(sender), sequence });
            let copies = copies(publication, &publication.topic.template.render(index), group);
            for (receiver, matcher) in (0..).zip(&matchers) {
                let own: u16 = copies.iter().filter(|copy| copy.0 == receiver).map(|copy| 1 << copy.1).sum();
                prop_assert_eq!(matcher.matches(index).unwrap_or_default().subscriptions, own);
                let listed = matcher.senders(publication).iter().filter(|range| range.contains(&sender)).count();
                prop_assert!(listed == 1 || (listed == 0 && own == 0));
            }
            // A shared subscription is one receiver for each distinct name and filter.
            let receiver = |&(client, position, _): &(u64, usize, Qos)| match &group.subscriptions[position] {
                shared if shared.share.is_some() => shared.render(client),
                _ => client.to_string(),
            };
            let due = |least: Qos| copies.iter().filter(|copy| copy.2 >= least).map(receiver).collect::<BTreeSet<_>>().len() as u64;
            let fan_out = publication.fan_out(index, group);
            prop_assert_eq!((fan_out.clients, fan_out.reliable), (due(Qos::AtMostOnce), due(Qos::AtLeastOnce)));
            // The members of a share agree on its number, and the shares take each number once.
            let numbered: BTreeSet<_> = copies.iter().map(|copy| (matchers[copy.0 as usize].share(index), receiver(copy))).collect();
            prop_assert!(!fan_out.shared || numbered.iter().map(|(number, _)| u64::from(*number)).eq(0..fan_out.clients));
            total += fan_out.clients;
        }
        for round in round_by_formula(publication, group).into_iter().chain([round_by_visiting(publication, group, 200)]) {
            prop_assert!((round.deliveries * 4.0 - total as f64).abs() < 1e-6 && (round.exact || publication.has_topic_range()));
        }
    }
}

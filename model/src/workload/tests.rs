use serde_json::{Value, json};

use super::publication::*;
use crate::base::stamp::{MessageId, Stamp};
use crate::base::units::{Micros, SECOND};
use crate::testing::scenario;

fn publication(clients: u64, seed: u64, mut publish: Value) -> Publication {
    if publish.get("topic").is_none() {
        publish["topic"] = json!("t");
    }
    let spec =
        json!({"seed": seed, "groups": [{"name": "g", "count": clients, "publish": [publish]}]});
    scenario(spec).groups[0].publications[0].clone()
}

fn id(stream: u32, sequence: u32) -> MessageId {
    MessageId { step: 1, stream, sequence }
}

fn dues(publication: &Publication, stream: u32, count: u32) -> Vec<Micros> {
    let schedule = publication.schedule(Micros::MAX).unwrap();
    let next = |previous: &mut Micros, turn: u32| {
        *previous = schedule.due(id(stream, turn), *previous).unwrap();
        Some(*previous)
    };
    (0..count).scan(0, next).collect()
}

fn payload(publication: &Publication, sequence: u32) -> Vec<u8> {
    let stamp = Stamp { run: 7, id: id(3, sequence), time: 1_700_000_000_123_456 };
    publication.compose(stamp, 0, &mut Vec::new()).concat()
}

#[test]
fn clients_are_spread_over_the_gap_and_bursts_go_together() {
    assert_eq!(
        dues(&publication(4, 0, json!({"every": "1s"})), 1, 3),
        [250_000, 1_250_000, 2_250_000]
    );
    let bursts = publication(1, 0, json!({"every": "1s", "burst": 2}));
    assert_eq!(dues(&bursts, 0, 4), [0, 0, SECOND, SECOND]);
    assert_eq!(bursts.quota(0, 3 * SECOND), Some(6));
}

#[test]
fn nothing_is_due_at_or_past_the_end_of_the_phase() {
    let publication = publication(1, 0, json!({"every": "1s"}));
    let schedule = publication.schedule(2 * SECOND).unwrap();
    assert_eq!([1, 2].map(|turn| schedule.due(id(0, turn), 0)), [Some(SECOND), None]);
}

#[test]
fn a_total_rate_is_exact_even_if_clients_get_unequal_shares() {
    let publication = publication(1000, 0, json!({"rate": 100}));
    let quotas: Vec<u64> =
        (0..1000).map(|index| publication.quota(index, 15 * SECOND).unwrap()).collect();
    assert_eq!((quotas.iter().sum::<u64>(), quotas[499], quotas[500]), (1500, 2, 1));
    assert_eq!(dues(&publication, 499, 2), [4_990_000, 14_990_000]);
}

#[test]
fn the_seed_and_the_client_decide_a_random_schedule() {
    let schedule = |seed, stream| {
        dues(&publication(9, seed, json!({"gaps": {"distribution": "exponential"}})), stream, 20)
    };
    assert_eq!(schedule(1, 4), schedule(1, 4));
    assert_ne!(schedule(1, 4), schedule(2, 4));
    assert_ne!(schedule(1, 4), schedule(1, 5));
}

#[test]
fn a_pareto_gap_is_set_by_its_scale_median_or_mean() {
    for (mut publish, gaps) in [
        (json!({}), json!({"scale": "70711us"})),
        (json!({}), json!({"median": "100ms"})),
        (json!({"every": "141421us"}), json!({})),
    ] {
        publish["gaps"] = gaps;
        (publish["gaps"]["distribution"], publish["gaps"]["shape"]) = (json!("pareto"), json!(2));
        let mut gaps: Vec<Micros> = dues(&publication(1, 0, publish), 0, 20_002)
            .windows(2)
            .map(|due| due[1] - due[0])
            .collect();
        gaps.sort_unstable();
        assert!((70_710..70_730).contains(&gaps[0]) && (99_000..101_000).contains(&gaps[10_000]));
    }
}

#[test]
fn the_first_turn_from_a_time_agrees_with_the_schedule() {
    for publish in [
        json!({"every": "7ms", "burst": 3}),
        json!({"rate": 33}),
        json!({"gaps": {"distribution": "exponential"}}),
    ] {
        let publication = publication(5, 0, publish);
        let dues = dues(&publication, 2, 40);
        for time in [dues[17], dues[17] + 1] {
            let first = dues.iter().position(|&due| due >= time).map(|turn| turn as u32);
            assert_eq!(publication.first_due_from(id(2, 0), time), first);
        }
    }
}

#[test]
fn round_robin_covers_the_range_evenly() {
    let topics = |topic: &str, stream: u32| {
        let publication = publication(2, 0, json!({"topic": topic, "topics": {"count": 4}}));
        let topic = |sequence| {
            publication.topic.template.render(publication.topic_index(id(stream, sequence)))
        };
        (0..5).map(topic).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(topics("t{t:02}", 0), "t00 t01 t02 t03 t00");
    assert_eq!(topics("g{i}/{t / 2}/{t + 1}", 1), "g1/1/3 g1/1/4 g1/0/1 g1/0/2 g1/1/3");
}

#[test]
fn json_is_valid_at_every_exact_size() {
    for size in (2..60).chain([100_000]) {
        let publication = publication(9, 0, json!({"payload": {"format": "json", "size": size}}));
        let payload = payload(&publication, 0);
        assert!(serde_json::from_slice::<Value>(&payload).unwrap().is_object());
        assert_eq!((payload.len(), publication.payload.is_stamped()), (size, size >= 35));
        assert_eq!(
            Stamp::find(&payload, 0).map(|stamp| stamp.id),
            (size >= 35).then_some(id(3, 0))
        );
    }
}

#[test]
fn a_template_fills_in_its_names_and_keeps_other_braces() {
    let template = r#"{"unit":{"id":{i:03}},"n":{sequence},"at":{time},"x":"{other}"}"#;
    let publication = publication(9, 0, json!({"payload": {"template": template}}));
    assert_eq!(
        payload(&publication, 12),
        br#"{"unit":{"id":003},"n":12,"at":1700000000123,"x":"{other}"}"#
    );
    assert!(!publication.payload.is_stamped());
}

#[test]
fn sizes_are_drawn_by_weight() {
    let sizes = json!([{"size": 20, "weight": 3}, {"min": 100, "max": 103}]);
    let publication = publication(9, 0, json!({"payload": {"sizes": sizes}}));
    let drawn: Vec<usize> =
        (0..16_000).map(|sequence| payload(&publication, sequence).len()).collect();
    let times = |size: usize| drawn.iter().filter(|&&drawn| drawn == size).count();
    assert!((11_800..12_200).contains(&times(20)));
    assert!((100..=103).all(|size| (900..1100).contains(&times(size))));
}

#[test]
fn the_mean_size_follows_the_weights() {
    let sizes = json!([{"size": 64, "weight": 998}, {"size": "1MB"}, {"min": 100, "max": 300}]);
    let publication = publication(1, 0, json!({"payload": {"sizes": sizes}}));
    assert!((publication.payload.mean_size() - 1064.072).abs() < 1e-6);
}

#[test]
fn messages_do_not_repeat_each_others_filler() {
    for (format, size) in [("binary", 100), ("json", 100), ("binary", 300_000)] {
        let publication = publication(4, 0, json!({"payload": {"size": size, "format": format}}));
        let ends = (0..100).map(|sequence| payload(&publication, sequence).split_off(size - 20));
        assert_eq!(ends.collect::<std::collections::BTreeSet<_>>().len(), 100, "{format}");
    }
}

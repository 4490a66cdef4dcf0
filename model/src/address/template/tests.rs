use std::collections::HashSet;

use proptest::prelude::*;

use super::Template;
use crate::testing::{any_template, seeded};

fn render(text: &str, index: u64) -> String {
    Template::parse(text).unwrap().render(index)
}

fn texts(template: &Template, count: u64) -> Vec<String> {
    (0..count).map(|index| template.render(index)).collect()
}

#[test]
fn placeholders_compute_and_pad() {
    assert_eq!(render("sensor-{i}", 0), "sensor-0");
    assert_eq!(render("c-{i:09}", 1234), "c-000001234");
    assert_eq!(render("{i:02}", 1234), "1234");
    assert_eq!(render("{i % 100}/{i / 9}", 1234), "34/137");
    assert_eq!(render("{i/10%5+1:03}", 1234), "004");
    assert_eq!(render("{{{i}}}", 7), "{7}");
}

#[test]
fn what_is_not_a_template_is_refused() {
    for text in
        ["", "{", "a}", "{}", "{j}", "{i % 0}", "{i / 0}", "{i:9}", "{i % 2 / 3}", "{i * 2}"]
    {
        assert!(Template::parse(text).is_err(), "{text}");
    }
    for text in ["{i}{i}", "{i}0{i}", "a\0", "{i:099}", "{i + 99999999999}", "{i ++ 1}"] {
        assert!(Template::parse(text).is_err(), "{text}");
    }
}

#[test]
fn digits_of_one_number_are_known_to_be_unique() {
    let template = Template::parse("site{i / 1000}-rack{i / 10 % 100}-{i % 10}").unwrap();
    assert!(template.is_surely_unique(200_000_000));
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn reading_backwards_agrees_with_rendering(
        ours in any_template(), theirs in any_template(), count in 1..400_u64, index in 0..400_u64,
    ) {
        let (ours, theirs) = (Template::parse(&ours).unwrap(), Template::parse(&theirs).unwrap());
        for text in [ours.render(index), theirs.render(index)] {
            let holders = texts(&ours, count).iter().filter(|own| **own == text).count();
            prop_assert_eq!(ours.holders(&text, count), holders as u64);
        }
    }

    #[test]
    fn what_is_called_sure_is_true(
        ours in any_template(), theirs in any_template(), count in 1..200_u64, other in 1..200_u64,
    ) {
        let (ours, theirs) = (Template::parse(&ours).unwrap(), Template::parse(&theirs).unwrap());
        let distinct: HashSet<String> = texts(&ours, count).into_iter().collect();
        if ours.is_surely_unique(count) {
            prop_assert_eq!(distinct.len() as u64, count);
        }
        if ours.is_surely_apart(count, &theirs, other) {
            prop_assert!(texts(&theirs, other).iter().all(|text| !distinct.contains(text)));
        }
    }

    #[test]
    fn texts_are_counted_and_numbered_as_a_list_of_them_would(
        ours in any_template(), within in any_template(), count in 1..300_u64, index in 0..300_u64,
    ) {
        let (ours, within) = (Template::parse(&ours).unwrap(), Template::parse(&within).unwrap());
        for among in [within.same_text_as(index % count), Vec::new()] {
            let members = || (0..count).filter(|&index| among.iter().all(|it| it.holds(index)));
            let texts: HashSet<String> = members().map(|index| ours.render(index)).collect();
            prop_assert_eq!(ours.count_texts(&among, count, u64::MAX), texts.len() as u64);
            let sample = || members().step_by(members().count().div_ceil(12));
            let ranked: HashSet<_> = sample().map(|index| (ours.rank(index, &among, count), ours.render(index))).collect();
            let ranks: HashSet<u64> = ranked.iter().map(|(rank, _)| *rank).collect();
            let sampled: HashSet<String> = sample().map(|index| ours.render(index)).collect();
            prop_assert_eq!((ranks.len(), ranked.len()), (sampled.len(), sampled.len()));
            prop_assert!(ranks.iter().all(|&rank| rank < texts.len() as u64));
        }
    }

    #[test]
    fn no_text_makes_the_parser_panic(text in "[{}i0-9 %/+:aé]{0,24}") {
        if let Ok(template) = Template::parse(&text) {
            prop_assert!(template.holders(&template.render(41), 42) >= 1);
        }
    }
}

//! How a file was saved, and files that are no scenario.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

#[test]
fn a_scenario_imports_the_same_however_it_was_saved() {
    for file in [SWARM, COMBENCH] {
        let clean = imported(file);
        let marked = format!("\u{FEFF}{}", file.replace('\n', "\r\n"));
        for saved in [
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            file.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            file.replace('\n', "\r").into_bytes(),
            marked.clone().into_bytes(),
        ] {
            let outcome = imported(saved);
            assert_eq!((&outcome.spec, &outcome.warnings), (&clean.spec, &clean.warnings));
        }
    }
}

#[test]
fn xml_may_declare_a_code_page_and_pad_or_escape_its_text() {
    let latin1 = |text: &str| text.chars().map(|c| c as u8).collect::<Vec<_>>();
    let declared = SWARM.replace("UTF-8", "ISO-8859-1");
    for saved in [
        latin1(&declared),
        format!("\u{FEFF}{declared}").into_bytes(),
        SWARM.replace("UTF-8", "utf-16").into_bytes(),
        SWARM
            .replace('ä', "&#xE4;")
            .replace(">6<", ">\n <![CDATA[6]]><!-- beds -->\t<")
            .into_bytes(),
        SWARM
            .replace("<scenario>", r#"<!DOCTYPE scenario SYSTEM "x.dtd"><scenario xmlns="urn:x">"#)
            .into_bytes(),
    ] {
        assert_eq!(imported(saved).spec, imported(SWARM).spec);
    }
    assert_refused(latin1(SWARM), "line 16 is not UTF-8");
}

#[test]
fn json_may_quote_its_numbers_and_hold_nulls() {
    fn loosen(value: &mut Value) {
        match value {
            Value::Number(_) | Value::Bool(_) => *value = json!(value.to_string()),
            Value::Array(items) => {
                items.iter_mut().for_each(loosen);
                items.push(Value::Null);
            }
            Value::Object(fields) => {
                fields.values_mut().for_each(loosen);
                fields.extend(
                    ["start_time", "bandwidth", "time_series"]
                        .map(|name| (name.into(), Value::Null)),
                );
            }
            _ => {}
        }
    }
    let mut file: Value = serde_json::from_str(COMBENCH).unwrap();
    loosen(&mut file);
    let (loose, clean) = (imported(file.to_string()), imported(COMBENCH));
    assert_eq!((loose.spec, loose.warnings.len()), (clean.spec, clean.warnings.len()));
}

#[test]
fn bombs_and_other_files_are_refused_with_the_cause() {
    let entities =
        r#"<!DOCTYPE s [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;&a;">]><scenario>&b;</scenario>"#;
    for (file, expected) in [
        (entities.to_owned(), "line 1: has a DOCTYPE that defines entities"),
        ("<a>".repeat(100_000), "nested more than 32 levels"),
        (r#"{"a":"#.repeat(100_000), "nested more than 32 levels"),
        (format!(r#"{{"a":{}"#, "[".repeat(100_000)), "nested more than 32 levels"),
        (format!("<a>{}</a>", "<b/>".repeat(60_000)), "more than 50000 elements"),
        (edited(SWARM, "&amp;", "&hunter2;"), "line 35: has an entity"),
        (edited(SWARM, "</count>", "</cuont>"), "line 9: is not valid XML"),
        (edited(SWARM, "</scenario>", ""), "line 2 <scenario>: is never closed"),
        (edited(COMBENCH, "7}],", "7}]"), "line 7, column 3: is not valid JSON"),
        (edited(COMBENCH, r#""delay": 1,"#, r#""delay": 1, "delay": 2,"#), "delay: is given twice"),
        ("<project/>".into(), "is not a HiveMQ Swarm scenario"),
        (r#"{"apiVersion": "v1"}"#.into(), "is a Kubernetes resource already"),
        (String::new(), "is neither"),
    ] {
        assert_refused(file, expected);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn a_changed_number_gives_a_refusal_or_a_test_that_plans(
        file in prop::sample::select(vec![SWARM, COMBENCH]),
        place: prop::sample::Index,
        text in "0|-1|4294967295|18446744073709551616|1e308|0.0000001|[ -~ä]{0,3}",
    ) {
        let digits: Vec<_> = file.match_indices(|c: char| c.is_ascii_digit()).collect();
        let (at, _) = place.get(&digits);
        let file = format!("{}{text}{}", &file[..*at], &file[at + 1..]);
        match convert(file.as_bytes()) {
            Ok(_) => prop_assert!(imported(&file).plan.clients > 0),
            Err(refusal) => prop_assert!(!refusal.is_empty() && is_in_the_files_terms(&refusal), "{}", refusal),
        }
    }
}

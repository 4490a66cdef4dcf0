//! Small scenarios with the traits of real ones, and what must become of them.

mod combench;
mod files;
mod swarm;

use serde_json::{Value, json};
use throng_model::{Inputs, Plan, Scenario, Sizing, decode};

use super::*;

const SWARM: &str = include_str!("../../../tests/local/scenarios/greenhouse.xml");
const COMBENCH: &str = include_str!("../../../tests/local/scenarios/harbour.json");

struct Outcome {
    spec: Value,
    plan: Plan,
    warnings: Vec<String>,
}

/// Also checks that the YAML reads back as the same spec.
#[track_caller]
fn imported(file: impl AsRef<[u8]>) -> Outcome {
    let Imported { spec, warnings, .. } = convert(file.as_ref()).unwrap();
    let written: Value = serde_saphyr::from_str(&to_yaml("test", &spec).unwrap()).unwrap();
    assert_eq!(decode(written["spec"].clone(), "spec").as_ref(), Ok(&spec));
    let scenario = Scenario::new(spec.clone(), &Inputs::default()).unwrap();
    let sizing = Sizing { endpoints: 1, workers: None, connections_per_process: None };
    Outcome { spec: json!(spec), plan: Plan::new(&scenario, sizing), warnings }
}

#[track_caller]
fn assert_refused(file: impl AsRef<[u8]>, expected: &str) {
    let refusal = convert(file.as_ref()).err().unwrap_or_default();
    assert!(refusal.contains(expected), "wanted `{expected}`, got `{refusal}`");
    assert!(!refusal.contains("hunter2") && refusal.len() < 1000, "{refusal}");
    assert!(is_in_the_files_terms(&refusal), "{refusal}");
}

fn is_in_the_files_terms(refusal: &str) -> bool {
    !["spec.", "{i}", "`subscribe`", "entries; use"].iter().any(|ours| refusal.contains(ours))
}

/// `file` with one part changed, which must be there.
#[track_caller]
fn edited(file: &str, from: &str, to: &str) -> String {
    assert!(file.contains(from), "{from}");
    file.replacen(from, to, 1)
}

impl Outcome {
    #[track_caller]
    fn assert_warns(&self, place: &str, cause: &str) {
        let is_it = |line: &String| line.contains(place) && line.contains(cause);
        assert!(self.warnings.iter().any(is_it), "{place}, {cause}: {:#?}", self.warnings);
    }
}

#[test]
fn the_name_is_one_that_kubernetes_takes() {
    for (file, name) in [
        ("old/Cars (final)_v2.xml", "cars-final-v2"),
        ("200m.xml", "imported-200m"),
        ("-", "imported"),
        ("測試.json", "imported"),
        (&format!("{}-b.xml", "a".repeat(39)), &"a".repeat(39)),
    ] {
        assert_eq!(name_after(Path::new(file)), name);
    }
}

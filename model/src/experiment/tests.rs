use serde_json::{Value, json};

use super::*;
use crate::{Finding, FindingCode, FindingScope, Inputs, Plan, Scenario, Sizing};

const SIZE: &str = "groups[sensors].publish[0].payload.size";
const QOS: &str = "groups[sensors].publish[0].qos";

/// 100 sensors that send 100 messages a second in all, with `fields` added to the spec.
fn spec(fields: Value) -> Value {
    let mut spec = json!({"loadTest": {
        "target": {"urls": ["mqtt://127.0.0.1"]},
        "groups": [
            {"name": "sensors", "count": 100, "publish": [{"topic": "t/{i}"}]},
            {"name": "screens", "count": 1, "subscribe": [{"topic": "t/+"}]},
        ],
    }});
    fields.as_object().unwrap().iter().for_each(|(name, value)| spec[name] = value.clone());
    spec
}

fn plan(cell: CellSpec) -> Result<Plan, Problems> {
    let sizing = Sizing { endpoints: 1, workers: None, connections_per_process: None };
    Ok(Plan::new(&Scenario::new(cell.load_test, &Inputs::default())?, sizing))
}

fn refusal(fields: Value) -> String {
    let checked = Experiment::new(spec(fields)).and_then(|experiment| experiment.check_cells(plan));
    checked.unwrap_err().to_string()
}

/// Runs an experiment on a broker that gives each trial's verdict and p99.
fn conduct(
    fields: Value,
    mut broker: impl FnMut(&NextTrial, &Plan) -> (Verdict, f64),
) -> ExperimentResult {
    let (experiment, mut trials) = (Experiment::new(spec(fields)).unwrap(), Vec::new());
    while let Some(next) = experiment.next(&trials) {
        let plan = plan(experiment.spec_of(&next).unwrap()).unwrap();
        let (verdict, p99) = broker(&next, &plan);
        let summary = json!({
            "connections": {"peak": plan.clients},
            "throughput": {"sentPerSecond": plan.messages_per_second},
            "latency": {"ack": crate::Latency { p99_ms: p99, ..Default::default() }},
        });
        let trial = next.unmeasured(verdict, vec!["Its reason.".into()]);
        trials.push(Trial { summary: serde_json::from_value(summary).unwrap(), ..trial });
        assert!(trials.len() < 100, "it does not end");
    }
    experiment.result("test", trials)
}

fn search(fields: Value, mut broker: impl FnMut(&Plan) -> Verdict) -> ExperimentResult {
    conduct(json!({"search": fields}), |_, plan| (broker(plan), 1.0))
}

fn up_to(limit: f64, load: f64) -> Verdict {
    if load <= limit { Verdict::Passed } else { Verdict::Failed }
}

#[test]
fn every_cell_has_its_turn_before_any_is_repeated() {
    let fields = json!({"sweep": {SIZE: [512, 2048], QOS: [0, 1]}, "repeats": 2});
    let result = conduct(fields.clone(), |_, _| (Verdict::Passed, 1.0));
    let order: Vec<_> = result.trials.iter().map(|trial| (trial.cell, trial.repeat)).collect();
    assert_eq!(order, [(0, 1), (1, 1), (2, 1), (3, 1), (0, 2), (1, 2), (2, 2), (3, 2)]);
    assert_eq!(result.cells[2].label, "size=2048, qos=0");
    let cells = Experiment::new(spec(fields)).unwrap().check_cells(Ok).unwrap();
    assert_eq!(
        json!(cells[2].load_test.groups[0].publish),
        json!([{"topic": "t/{i}", "qos": 0, "payload": {"size": 2048}}])
    );
    assert_eq!(serde_json::from_value::<ExperimentResult>(json!(result)).unwrap(), result);
}

#[test]
fn a_sweep_sets_what_the_template_leaves_out() {
    let sweep =
        json!({"target.urls": [["mqtt://127.0.0.1:1"]], "groups[*].mqtt.version": ["3.1.1"]});
    let mut spec = spec(json!({"sweep": sweep}));
    spec["loadTest"]["target"].take();
    let cell = json!(Experiment::new(spec).unwrap().check_cells(Ok).unwrap()[0].load_test);
    assert_eq!(cell["target"], json!({"urls": ["mqtt://127.0.0.1:1"]}));
    assert_eq!([0, 1].map(|group| &cell["groups"][group]["mqtt"]["version"]), ["3.1.1"; 2]);
}

#[test]
fn a_path_that_matches_nothing_is_refused_with_the_remedy() {
    for (path, words) in [
        ("groups[sensor].count", "`groups` has no entry `sensor`; did you mean `sensors`?"),
        ("groups[0].publish[1].qos", "write a position from 0 to 0"),
        ("groups[*].publish[0].qos", "`groups[1].publish` has no entries"),
        ("groups[0].publish[0].paylod.size", "did you mean `payload`?"),
        ("groups.count", "`groups` is a list"),
        ("groups[0].count.x", "is a single value"),
        ("groups[0", "is not a path"),
        ("groups..count", "is not a path"),
        ("loadTest.seed", "leave out `loadTest.`"),
        ("brokerCluster.replicas", "there is no spec.brokerCluster"),
    ] {
        let refusal = refusal(json!({"sweep": {path: [1]}}));
        let place = format!("spec.sweep[\"{path}\"]");
        assert!(refusal.starts_with(&place) && refusal.contains(words), "{refusal}");
    }
}

#[test]
fn a_fault_in_any_cell_or_field_is_found_before_the_first_trial() {
    let many = |count: u64| Vec::from_iter(1..=count);
    let window = json!([[{"topic": "t", "qos": 1, "window": 1}]]);
    for (fields, words) in [
        (json!({"sweep": {QOS: [1, 3]}}), "publish[0].qos\"][1]: "),
        (json!({"sweep": {QOS: [1, 1]}}), "has value [1] twice"),
        (json!({"sweep": {QOS: []}}), "has 0 values"),
        (json!({"sweep": {QOS: [1], "groups[0].publish[0].qos": [2]}}), "keep one"),
        (json!({"sweep": {"seed": many(251)}, "repeats": 2}), "502 trials, and the limit is 500"),
        (json!({"repeats": 51, "search": {"raise": "rate"}}), "51 searches"),
        (json!({"sweep": {"rawLog.limit": [1]}}), "keeps no raw log"),
        (json!({"sweep": {"runId": [1, 2]}}), "changes nothing in a trial"),
        (
            json!({"brokerCluster": {"engine": "nats"}, "sweep": {"target.brokerCluster": ["a"]}}),
            "every trial runs on spec.brokerCluster",
        ),
        (json!({"repeats": 0}), "spec.repeats: must be at least 1"),
        (json!({"freshBroker": true}), "add spec.brokerCluster"),
        (json!({"brokerCluster": {"engine": "nats"}}), "spec.loadTest.target: names another"),
        (json!({"cost": {"pricePerNodeHour": 1}}), "spec.cost.nodes: cannot be told"),
        (json!({"search": {"raise": "rate", "precision": "5"}}), "write a percentage"),
        (json!({"search": {"raise": "rate", "groups": ["screen"]}}), "mean `screens`?"),
        (json!({"search": {"raise": "rate"}, "sweep": {"groups[0].publish": window}}), "no stream"),
        (json!({"sweep": {QOS: [0, 1]}, "baseline": {"values": {QOS: 2}}}), "not among"),
        (json!({"sweep": {QOS: [0]}, "baseline": {"values": {QOS: 0}}}), "no other cell"),
    ] {
        let refusal = refusal(fields);
        assert!(refusal.contains(words), "no `{words}` in: {refusal}");
    }
    assert!(Experiment::new(spec(json!({"sweep": {"seed": many(250)}, "repeats": 2}))).is_ok());
    let urls = json!([["mqtt://127.0.0.1"], ["mqtt://me:hunter2@127.0.0.1"]]);
    let refusal = refusal(json!({"sweep": {"target.urls": urls}}));
    assert!(refusal.starts_with("spec.sweep[\"target.urls\"][1][0]: "), "{refusal}");
    assert!(!refusal.contains("hunter2"));
}

#[test]
fn a_search_ends_within_its_precision_below_the_limit() {
    for limit in [3.0, 70.0, 100.0, 101.0, 777.0, 12_800.0, 99_000.0] {
        let fields = json!({"raise": "rate", "precision": "2%"});
        let result = search(fields, |plan| up_to(limit, plan.messages_per_second));
        let found = result.capacity.unwrap().messages_per_second.unwrap();
        assert!(found <= limit && found * 1.02 >= limit, "{found} for {limit}");
        assert_eq!(result.verdict, Verdict::Passed);
    }
}

#[test]
fn a_search_of_connections_comes_down_to_one_client() {
    for groups in [json!(["sensors"]), Value::Null] {
        let fields = json!({"raise": "connections", "precision": "0.5%", "groups": groups});
        let result = search(fields, |plan| up_to(38.0, plan.clients as f64));
        let capacity = result.capacity.unwrap();
        assert_eq!((capacity.connections, capacity.messages_per_second), (38.0, Some(37.0)));
    }
}

#[test]
fn a_search_raises_only_the_groups_that_it_names() {
    let doubled = |groups: Value| {
        let fields = json!({"raise": "connections", "maxFactor": 2, "groups": groups});
        let trials = search(fields, |_| Verdict::Passed).trials;
        trials[1].summary.as_ref().unwrap().connections.peak
    };
    assert_eq!([doubled(json!(["sensors"])), doubled(Value::Null)], [201, 202]);
}

#[test]
fn every_kind_of_pace_is_raised_in_proportion() {
    for stream in [
        json!({"every": "700ms", "burst": 3}),
        json!({"rate": 250}),
        json!({"every": "2s", "count": 10}),
        json!({"gaps": {"distribution": "uniform", "jitter": "900ms"}}),
        json!({"gaps": {"distribution": "pareto", "shape": 2, "median": "3s"}}),
    ] {
        let mut spec = spec(json!({"search": {"raise": "rate"}}));
        spec["loadTest"]["scale"] = json!(0.5);
        spec["loadTest"]["groups"][0]["publish"][0] = stream.clone();
        spec["loadTest"]["groups"][0]["publish"][0]["topic"] = json!("t/{i}");
        let experiment = Experiment::new(spec).unwrap();
        let written = experiment.check_cells(plan).unwrap().remove(0);
        let next = NextTrial { factor: Some(3.0), ..experiment.next(&[]).unwrap() };
        let raised = plan(experiment.spec_of(&next).unwrap()).unwrap();
        let growth = raised.messages_per_second / written.messages_per_second;
        assert!((growth - 3.0).abs() < 1e-6, "{growth} for {stream}");
        assert_eq!((raised.clients, raised.duration_seconds), (51, written.duration_seconds));
    }
}

#[test]
fn an_inconclusive_trial_is_never_the_limit() {
    let with_generator = |generator: f64, limit: f64| {
        search(json!({"raise": "rate"}), |plan| match plan.messages_per_second {
            rate if rate > generator => Verdict::Inconclusive,
            rate => up_to(limit, rate),
        })
    };
    let hidden = with_generator(500.0, 900.0);
    assert_eq!((hidden.verdict, hidden.capacity), (Verdict::Inconclusive, None));
    assert!(hidden.cells[0].figures.is_empty());
    assert!(hidden.reasons[0].starts_with("No limit was found, though 500 messages a second held"));
    let below = with_generator(700.0, 500.0);
    assert_eq!(below.capacity.unwrap().messages_per_second, Some(500.0));
    assert_eq!(with_generator(0.0, 900.0).verdict, Verdict::Inconclusive);
}

#[test]
fn a_trial_that_was_not_judged_is_tried_once_more() {
    for mishap in [Verdict::Inconclusive, Verdict::Error] {
        let result = conduct(json!({"search": {"raise": "rate"}}), |next, plan| {
            (if next.number == 2 { mishap } else { up_to(500.0, plan.messages_per_second) }, 1.0)
        });
        assert_eq!(result.capacity.unwrap().messages_per_second, Some(500.0));
    }
    let broken = search(json!({"raise": "rate"}), |_| Verdict::Error);
    assert_eq!((broken.verdict, broken.trials.len()), (Verdict::Error, 2));
}

#[test]
fn a_search_that_meets_no_limit_or_no_pass_gives_no_capacity() {
    let endless = search(json!({"raise": "rate", "maxFactor": 5}), |_| Verdict::Passed);
    let factors: Vec<_> = endless.trials.iter().filter_map(|trial| trial.factor).collect();
    assert_eq!(factors, [1.0, 2.0, 4.0, 5.0]);
    assert_eq!((endless.verdict, endless.capacity), (Verdict::Inconclusive, None));
    let hopeless = search(json!({"raise": "rate"}), |_| Verdict::Failed);
    assert_eq!((hopeless.verdict, hopeless.capacity), (Verdict::Failed, None));
}

#[test]
fn a_limit_met_while_shaped_links_held_messages_back_may_be_theirs() {
    let blames_links = |network: Value, held: Finding, is_old: bool| {
        let mut spec = spec(json!({"search": {"raise": "rate"}}));
        spec["loadTest"]["groups"][0]["network"] = network;
        let (experiment, mut trials) = (Experiment::new(spec).unwrap(), Vec::new());
        while let Some(next) = experiment.next(&trials) {
            let verdict = up_to(1.0, next.factor.unwrap());
            trials.push(Trial {
                summary: serde_json::from_value(json!({"messages": {"heldBack": 1}})).unwrap(),
                findings: Vec::from_iter((!is_old).then(|| held.clone())),
                ..next.unmeasured(verdict, vec![held.message.clone()])
            });
        }
        let findings = experiment.result("test", trials).findings;
        findings.iter().any(|finding| finding.code == FindingCode::LinksMayLimit)
    };
    let slow = || json!({"bandwidth": "1kbit"});
    let held = |message| Finding::new(FindingCode::MessagesHeldBack, message);
    assert!(blames_links(slow(), held("Reworded."), false));
    assert!(blames_links(slow(), held("The links or the broker held back 1 of 2 messages."), true));
    assert!(!blames_links(Value::Null, held("Reworded."), false));
    assert!(!blames_links(slow(), Finding::new(FindingCode::ThresholdMissed, "Missed."), false));
}

#[test]
fn a_cell_counts_only_judged_trials_and_prices_only_passed_ones() {
    let outcomes = [(Verdict::Passed, 2.0), (Verdict::Inconclusive, 900.0), (Verdict::Failed, 4.0)];
    let mut fields = spec(json!({"repeats": 3, "cost": {"pricePerNodeHour": 0.18}}));
    fields["loadTest"]["target"].take();
    fields["brokerCluster"] = json!({"engine": "nats", "replicas": 3});
    let result = conduct(fields, |next, _| outcomes[next.number - 1]);
    let figures = &result.cells[0].figures;
    let (p99, cost) = (figures["latency.ack.p99"], figures["costPerMillionMessages"]);
    assert_eq!((result.verdict, p99.count, p99.mean, cost.count), (Verdict::Failed, 2, 3.0, 1));
    // 0.54 an hour for 360,000 messages.
    assert!((cost.mean - 1.5).abs() < 1e-9, "{cost:?}");
    assert!(!figures.contains_key("messages.lost"));
}

#[test]
fn an_aborted_trial_ends_the_experiment_and_is_no_limit() {
    let result = search(json!({"raise": "rate"}), |plan| match plan.messages_per_second {
        ..150.0 => Verdict::Passed,
        _ => Verdict::Aborted,
    });
    assert_eq!((result.verdict, result.trials.len(), result.capacity), (Verdict::Aborted, 2, None));
}

#[test]
fn a_regression_fails_only_past_its_tolerance_and_beyond_chance() {
    let judged = |after: [f64; 3]| {
        let baseline = json!({"values": {QOS: 0}, "tolerances": ["1%", "latency.ack.p99=20%"]});
        let fields =
            json!({"sweep": {SIZE: [16, 32], QOS: [0, 1]}, "repeats": 3, "baseline": baseline});
        conduct(fields, |next, _| {
            let p99s = if next.cell == 3 { after } else { [9.9, 10.0, 10.1] };
            (Verdict::Passed, p99s[next.repeat as usize - 1])
        })
    };
    let worse = judged([12.9, 13.0, 13.1]);
    assert_eq!(
        Vec::from_iter(worse.cells.iter().map(|cell| cell.baseline)),
        [None, Some(0), None, Some(2)]
    );
    assert_eq!(
        (worse.verdict, worse.reasons[0].as_str()),
        (
            Verdict::Failed,
            "[size=32, qos=1] latency.ack.p99 went from 10ms to 13ms (+30.0%), past its tolerance of 20%."
        )
    );
    let Finding { code, scope, .. } = &worse.findings[0];
    assert_eq!((code, scope), (&FindingCode::Regression, &FindingScope::Cell(3)));
    assert_eq!(judged([11.9, 12.0, 12.1]).verdict, Verdict::Passed);
    assert_eq!(judged([4.9, 5.0, 5.1]).verdict, Verdict::Passed);
    assert_eq!(judged([8.0, 13.0, 18.0]).verdict, Verdict::Inconclusive);
}

#[test]
fn a_comparison_pairs_cells_by_their_values_and_knows_which_way_is_worse() {
    let side = |limit: f64, sizes: Value| {
        let fields = json!({"search": {"raise": "rate"}, "sweep": {SIZE: sizes}});
        let result = conduct(fields, |_, plan| (up_to(limit, plan.messages_per_second), 1.0));
        Compared::experiment(&result, None)
    };
    let tolerance = ["10%".parse().unwrap()];
    let verdict = |a, b| Comparison::new(a, b, &tolerance).map(|comparison| comparison.verdict);
    let (fast, slow) = (side(800.0, json!([16, 32])), side(400.0, json!([32, 16])));
    let (part, other) = (side(800.0, json!([16])), side(800.0, json!([64, 128])));
    assert_eq!(verdict(&fast, &slow), Ok(Verdict::Failed));
    assert_eq!(verdict(&slow, &fast), Ok(Verdict::Passed));
    assert_eq!(verdict(&fast, &part), Ok(Verdict::Inconclusive));
    assert!(verdict(&fast, &other).unwrap_err().contains("no cell in common"));
}

#[test]
fn a_comparison_does_not_pass_a_side_that_newly_failed_or_was_aborted() {
    let side = |second: Verdict| {
        let verdicts = [Verdict::Passed, second];
        let result = conduct(json!({"repeats": 2}), |next, _| (verdicts[next.number - 1], 1.0));
        Compared::experiment(&result, None)
    };
    let verdict =
        |a, b| Comparison::new(&side(a), &side(b), &["10%".parse().unwrap()]).unwrap().verdict;
    assert_eq!(verdict(Verdict::Passed, Verdict::Failed), Verdict::Failed);
    assert_eq!(verdict(Verdict::Failed, Verdict::Failed), Verdict::Passed);
    assert_eq!(verdict(Verdict::Passed, Verdict::Aborted), Verdict::Inconclusive);
}

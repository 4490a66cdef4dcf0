//! What a run leaves on the broker, by the broker's own account.

use serde_json::{Value, json};
use throng_model::units::SECOND;
use throng_model::{FindingCode, Verdict};

use super::{Mischief, Outcome, Simulation};

/// Ten senders of retained messages, and a pool with persistent sessions that hears them.
fn pool(members: u64) -> Value {
    let stream = json!({"topic": "plant/{i}", "qos": 1, "every": "100ms", "retain": true});
    let filters = json!([{"topic": "$share/pool/plant/#", "qos": 1}, {"topic": "own/{i}"}]);
    json!({
        "groups": [
            {"name": "sensors", "count": 10, "publish": [stream]},
            {"name": "pool", "count": members, "mqtt": {"sessionExpiry": "1h"}, "subscribe": filters},
        ],
        "phases": [{"connect": {"over": "100ms"}}, {"publish": {"duration": "2s"}}],
    })
}

fn cleaning_up(mut spec: Value) -> Value {
    spec["cleanUp"] = json!(true);
    spec
}

fn run_against(mischief: Mischief, spec: &Value) -> Outcome {
    Simulation { mischief, loops: 2, ..Simulation::default() }.run(spec)
}

fn run(spec: &Value) -> Outcome {
    run_against(Mischief::default(), spec)
}

fn said(outcome: &Outcome, code: FindingCode) -> Option<&str> {
    let finding = outcome.result.findings.iter().find(|finding| finding.code == code)?;
    Some(&finding.message)
}

#[track_caller]
fn assert_only_shares_were_left(outcome: &Outcome, members: usize) {
    let own = |index| (format!("pool-{index}"), vec![format!("own/{index}")]);
    assert_eq!(outcome.record.sessions, (0..members).map(own).collect());
    assert_eq!(said(outcome, FindingCode::CleanUpIncomplete), None);
}

#[track_caller]
fn assert_nothing_stays(outcome: &Outcome) {
    assert_eq!((outcome.record.sessions.len(), outcome.record.retained.len()), (0, 0));
    assert_eq!(said(outcome, FindingCode::CleanUpIncomplete), None);
    assert_eq!(said(outcome, FindingCode::LeftOnBroker), None);
}

#[test]
fn a_run_leaves_its_shares_and_says_what_stays() {
    let outcome = run(&pool(3));
    assert_only_shares_were_left(&outcome, 3);
    assert_eq!((outcome.result.verdict, outcome.record.retained.len()), (Verdict::Passed, 10));
    assert_eq!(
        said(&outcome, FindingCode::LeftOnBroker).unwrap(),
        "The run left 3 persistent sessions and retained messages on up to 10 topics on the broker; set `cleanUp: true` to have them removed."
    );
}

#[test]
fn members_that_are_away_at_the_end_come_back_to_leave() {
    let mut disconnected = pool(3);
    disconnected["phases"].as_array_mut().unwrap().push(json!({"disconnect": {"abrupt": true}}));
    let mut churned = pool(3);
    churned["groups"][1]["churn"] = json!({"every": "300ms", "away": "1h"});
    let mut dropped = pool(3);
    dropped["groups"][1]["reconnect"] = json!({"after": "1h"});
    dropped["faults"] = json!([{"at": "1s", "dropClients": {"groups": ["pool"], "share": "100%"}}]);
    for spec in [disconnected, churned, dropped] {
        assert_only_shares_were_left(&run(&spec), 3);
        assert_nothing_stays(&run(&cleaning_up(spec)));
    }
}

#[test]
fn a_run_that_is_cut_short_tidies_up_too() {
    let mut spec = pool(3);
    spec["abortUnless"] = json!(["messages.sent < 50"]);
    let outcome = run(&spec);
    assert!(outcome.result.summary.messages.sent < 200);
    assert_only_shares_were_left(&outcome, 3);
    assert_nothing_stays(&run(&cleaning_up(spec)));
}

#[test]
fn cleaning_up_changes_no_figure() {
    let mut spec = pool(240);
    let watch = json!({"name": "watch", "count": 4, "subscribe": [{"topic": "#", "qos": 1}]});
    spec["groups"].as_array_mut().unwrap().push(watch);
    for seed in 0..4 {
        let simulation = Simulation {
            seed,
            workers: 3,
            lost_calls: 0.3,
            restarts: 0.1,
            ..Simulation::default()
        };
        let (plain, cleaned) = (simulation.run(&spec), simulation.run(&cleaning_up(spec.clone())));
        assert_nothing_stays(&cleaned);
        assert_eq!(plain.result.summary, cleaned.result.summary);
        assert_eq!(plain.result.time_series, cleaned.result.time_series);
    }
}

#[test]
fn ranges_of_topics_and_wills_that_were_set_off_are_cleared() {
    let stream =
        json!({"topic": "all/{t}", "topics": {"count": 500}, "every": "2ms", "retain": true});
    let leaving = |name: &str| {
        let will = json!({"topic": format!("will/{name}/{{i}}"), "qos": 2, "retain": true});
        json!({"name": name, "count": 3, "mqtt": {"version": "3.1.1", "will": will}})
    };
    let spec = json!({
        "groups": [{"name": "wide", "count": 1, "publish": [stream]}, leaving("rude"), leaving("polite")],
        "phases": [{"connect": {}}, {"publish": {"duration": "500ms"}}, {"disconnect": {"groups": ["rude"], "abrupt": true}}],
    });
    let outcome = run(&spec);
    assert_eq!(outcome.record.retained.len(), 253);
    assert!(said(&outcome, FindingCode::LeftOnBroker).unwrap().contains("up to 253 topics"));
    assert_nothing_stays(&run(&cleaning_up(spec)));
}

#[test]
fn a_topic_whose_messages_were_all_refused_is_not_the_runs() {
    let outcome = run_against(Mischief { refuses_messages: 1.0, ..Mischief::default() }, &pool(1));
    let message = said(&outcome, FindingCode::LeftOnBroker).unwrap();
    assert!(message.starts_with("The run left 1 persistent session on"), "{message}");
}

#[test]
fn a_member_of_a_dead_node_leaves_through_another() {
    let mischief = Mischief { outage: Some((0, 2 * SECOND..500 * SECOND)), ..Mischief::default() };
    let simulation = Simulation { nodes: 2, mischief, ..Simulation::default() };
    assert_only_shares_were_left(&simulation.run(&pool(4)), 4);
}

#[test]
fn a_broker_that_is_gone_or_frozen_is_given_up_on_soon() {
    let (spec, from) = (cleaning_up(pool(1000)), 2 * SECOND..500 * SECOND);
    let gone = Mischief { outage: Some((0, from.clone())), ..Mischief::default() };
    for mischief in [gone, Mischief { freeze: from, ..Mischief::default() }] {
        let outcome = run_against(mischief, &spec);
        let message = said(&outcome, FindingCode::CleanUpIncomplete).unwrap();
        let left = "1,000 share members and 1,000 persistent sessions and retained messages on up to 10 topics";
        assert!(message.contains(left), "{message}");
        assert!(outcome.finished < outcome.closed + 11 * SECOND);
    }
}

#[test]
fn only_a_loss_that_a_dead_member_could_cause_is_put_down_to_one() {
    let mut spec = pool(2);
    spec["groups"][1]["subscribe"].as_array_mut().unwrap().pop();
    let hint = |drops| {
        let outcome = run_against(Mischief { drops, ..Mischief::default() }, &spec);
        assert!(outcome.result.summary.messages.lost > Some(0));
        said(&outcome, FindingCode::DeadShareMembers).is_some()
    };
    assert_eq!([hint(0.05), hint(0.33)], [false, true]);

    spec["groups"][1]["reconnect"] = json!({"after": "1h"});
    spec["faults"] = json!([{"at": "1s", "dropClients": {"groups": ["pool"], "share": "50%"}}]);
    let with_its_own = run_against(Mischief { drops: 0.33, ..Mischief::default() }, &spec);
    assert!(with_its_own.result.summary.messages.lost > Some(40));
    assert_eq!(said(&with_its_own, FindingCode::DeadShareMembers), None);
}

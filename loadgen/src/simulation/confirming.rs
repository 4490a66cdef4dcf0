//! QoS 0 messages count towards the throughput only once the broker has read them.

use std::ops::Range;

use serde_json::{Value, json};
use throng_model::units::{MILLISECOND, SECOND};
use throng_model::{Finding, FindingCode, Micros, RunResult, Verdict};

use super::{EPOCH, Mischief, Simulation};

const FOR_EVER: Micros = 500 * SECOND;

/// 1,000 messages a second at QoS 0, which nobody hears.
fn ingest(publish: Value) -> Value {
    json!({
        "groups": [{"name": "meters", "count": 10, "publish": [{"topic": "m/{i}", "every": "10ms"}]}],
        "phases": [{"connect": {"over": "100ms"}}, {"publish": publish}, {"disconnect": {}}],
    })
}

fn run(spec: &Value) -> RunResult {
    Simulation::default().run(spec).result
}

/// `freeze` counts from just before the publish phase.
fn run_frozen(spec: &Value, freeze: Range<Micros>, mischief: Mischief) -> RunResult {
    let start = Simulation::default().run(spec).starts[1] - EPOCH - MILLISECOND;
    let mischief = Mischief { freeze: start + freeze.start..start + freeze.end, ..mischief };
    Simulation { mischief, ..Simulation::default() }.run(spec).result
}

fn frozen(spec: &Value, freeze: Range<Micros>) -> RunResult {
    run_frozen(spec, freeze, Mischief::default())
}

fn finding(result: &RunResult, code: FindingCode) -> Option<&Finding> {
    result.findings.iter().find(|finding| finding.code == code)
}

#[track_caller]
fn assert_outcome(result: &RunResult, verdict: Verdict, unconfirmed: u64, rate: f64) {
    let summary = &result.summary;
    assert_eq!(
        (result.verdict, summary.messages.unconfirmed, summary.throughput.sent_per_second),
        (verdict, Some(unconfirmed), Some(rate)),
        "{:?}",
        result.reasons
    );
}

#[test]
fn a_healthy_broker_is_asked_rarely_and_keeps_its_exact_rate() {
    let short = Simulation::default().run(&ingest(json!({"duration": "3s"})));
    assert_outcome(&short.result, Verdict::Passed, 0, 1000.0);
    assert_eq!((short.record.pings, short.result.findings.len()), (10, 1));

    let long = Simulation::default().run(&ingest(json!({"duration": "21s"})));
    assert_outcome(&long.result, Verdict::Passed, 0, 1000.0);
    assert!((30..=50).contains(&long.record.pings), "{}", long.record.pings);
}

#[test]
fn a_test_with_no_qos_0_asks_nothing_and_has_no_such_figure() {
    let mut spec = ingest(json!({"duration": "1s"}));
    spec["groups"][0]["publish"][0]["qos"] = json!(1);
    let outcome = Simulation::default().run(&spec);
    assert_eq!((outcome.record.pings, outcome.result.summary.messages.unconfirmed), (0, None));
}

#[test]
fn what_a_frozen_broker_never_read_is_no_throughput() {
    for drain in ["0s", "5s"] {
        let mut spec = ingest(json!({"duration": "3s", "warmup": "1s", "drain": drain}));
        spec["thresholds"] = json!(["messages.sent == 3000"]);
        let result = frozen(&spec, 0..FOR_EVER);
        assert_outcome(&result, Verdict::Failed, 3000, 0.0);
        assert_eq!(result.findings[0].code, FindingCode::MessagesUnconfirmed);

        spec["thresholds"] = json!(["messages.unconfirmed <= 100%"]);
        assert_outcome(&frozen(&spec, 0..FOR_EVER), Verdict::Passed, 3000, 0.0);
    }
}

#[test]
fn what_was_confirmed_before_a_freeze_still_counts() {
    let result = frozen(&ingest(json!({"duration": "40s"})), 30 * SECOND..FOR_EVER);
    let unconfirmed = result.summary.messages.unconfirmed.unwrap();
    assert!((10_000..20_000).contains(&unconfirmed), "{unconfirmed}");
    assert_outcome(&result, Verdict::Failed, unconfirmed, (40_000 - unconfirmed) as f64 / 40.0);
}

#[test]
fn a_freeze_over_several_phases_leaves_every_message_unconfirmed() {
    let mut spec = ingest(json!({"duration": "12s", "drain": "1s"}));
    let again = spec["phases"][1].clone();
    spec["phases"].as_array_mut().unwrap().insert(1, again);
    let result = frozen(&spec, 0..FOR_EVER);
    assert_outcome(&result, Verdict::Failed, 24_000, 0.0);
    assert_eq!(result.phases[1].summary.messages.unconfirmed, Some(12_000));
}

#[test]
fn a_broker_that_catches_up_in_the_drain_is_rated_over_the_longer_time() {
    let mut spec = ingest(json!({"duration": "3s"}));
    spec["thresholds"] = json!(["throughput.sentPerSecond >= 990"]);
    let result = frozen(&spec, 0..6 * SECOND);
    let rate = result.summary.throughput.sent_per_second.unwrap();
    assert!((499.0..=501.0).contains(&rate), "{rate}");
    assert_outcome(&result, Verdict::Failed, 0, rate);
    assert!(finding(&result, FindingCode::MessagesReadLate).is_some());

    assert_outcome(&frozen(&spec, SECOND..2 * SECOND), Verdict::Passed, 0, 1000.0);
}

#[test]
fn a_connection_that_drops_while_the_broker_is_silent_leaves_its_messages_unconfirmed() {
    let mischief = Mischief { outage: Some((0, 6 * SECOND..FOR_EVER)), ..Mischief::default() };
    let mut spec = ingest(json!({"duration": "3s"}));
    spec["thresholds"] = json!(["connections.dropped == 10"]);
    assert_outcome(&run_frozen(&spec, 0..FOR_EVER, mischief), Verdict::Failed, 3000, 0.0);
}

#[test]
fn a_client_that_churns_has_its_messages_confirmed_first() {
    for abrupt in [false, true] {
        let mut spec = ingest(json!({"duration": "5s"}));
        spec["groups"][0]["churn"] = json!({"every": "1s", "away": "100ms", "abrupt": abrupt});
        let result = run(&spec);
        assert!(result.summary.connections.reconnected > 20);
        assert_eq!(
            (result.verdict, result.summary.messages.unconfirmed),
            (Verdict::Passed, Some(0))
        );
        assert_eq!(finding(&result, FindingCode::ReadingNotChecked), None);
    }
}

#[test]
fn a_client_that_reacts_does_not_ask_after_each_reaction() {
    let mut spec = ingest(json!({"duration": "1s"}));
    let echo = json!({"topic": "echo/{i}", "reactTo": {"topic": "m/{i}"}});
    let echoes = json!({"name": "echoes", "count": 10, "subscribe": [{"topic": "m/{i}"}], "publish": [echo]});
    spec["groups"].as_array_mut().unwrap().push(echoes);
    let outcome = Simulation::default().run(&spec);
    let messages = &outcome.result.groups[1].summary.messages;
    assert_eq!((messages.sent, messages.unconfirmed), (1000, Some(0)));
    assert!(outcome.record.pings <= 30, "{}", outcome.record.pings);
}

#[test]
fn a_slow_link_and_no_drain_are_not_the_brokers_fault() {
    let mut spec = ingest(json!({"duration": "3s", "drain": "0s"}));
    spec["groups"][0]["network"] = json!({"delay": "900ms"});
    spec["phases"][2] = json!({"disconnect": {"abrupt": true}});
    assert_outcome(&run(&spec), Verdict::Passed, 0, 1000.0);

    spec["groups"][0]["network"] = json!({"bandwidth": "10kbit"});
    spec["groups"][0]["publish"] =
        json!([{"topic": "m", "every": "3s", "payload": {"size": "50kB"}}]);
    let result = run(&spec);
    assert_outcome(&result, Verdict::Inconclusive, 10, 0.0);
    let message = &finding(&result, FindingCode::MessagesUnconfirmed).unwrap().message;
    assert!(message.contains("a narrow or lossy link"), "{message}");
}

#[test]
fn the_specs_own_faults_are_not_the_brokers() {
    let mut spec = ingest(json!({"duration": "12s", "drain": "0s"}));
    spec["groups"][0]["reconnect"] = json!({"after": "100ms"});
    spec["faults"] = json!([{"at": "4s", "cutLinks": {"groups": ["meters"], "duration": "8s"}}]);
    assert_outcome(&run(&spec), Verdict::Passed, 0, 1000.0);

    spec["faults"] = json!([{"at": "2s", "dropClients": {"groups": ["meters"], "share": "100%"}}]);
    let result = run(&spec);
    assert_eq!((result.verdict, result.summary.messages.unconfirmed), (Verdict::Passed, Some(0)));
    assert!(finding(&result, FindingCode::ReadingNotChecked).is_some());
}

#[test]
fn a_client_that_is_made_to_wait_until_the_end_blames_the_broker() {
    let mut spec = ingest(json!({"duration": "1s", "drain": "1s"}));
    spec["groups"][0]["publish"][0]["qos"] = json!(1);
    let mischief = Mischief { receive_maximum: Some(1), ..Mischief::default() };
    let result = run_frozen(&spec, 0..FOR_EVER, mischief);
    assert_eq!(result.summary.messages.held_back, 0);
    assert_eq!(
        finding(&result, FindingCode::MessagesNotSent).unwrap().message,
        "990 of 1,000 planned messages could not be sent, because the broker held messages back."
    );
}

//! A pass needs evidence, and so does a failure.

use std::ops::Range;

use serde_json::{Value, json};
use throng_model::FindingCode as Code;
use throng_model::Verdict::{Failed, Inconclusive, Passed};
use throng_model::units::{MILLISECOND, SECOND};
use throng_model::{Micros, RunResult, Verdict};

use super::packets::Publish;
use super::record::{Answer, Content};
use super::timing::{hears, pairs, run, run_against, sends, spec, with};
use super::{Mischief, Simulation};

const ALWAYS: Range<Micros> = 0..Micros::MAX;

#[track_caller]
fn assert_judged(result: &RunResult, verdict: Verdict, code: Code) {
    let has_code = result.findings.iter().any(|it| it.code == code);
    assert_eq!((result.verdict, has_code), (verdict, true), "{code:?} in {:#?}", result.findings);
}

/// Ten senders at ten messages a second for three seconds, and two who hear them all.
fn fan_in(qos: u8, filter: &str) -> Value {
    let groups = [sends("p", 10, "100ms", qos), hears("s", 2, filter, qos)];
    spec(&groups, json!({"duration": "3s", "drain": "2s"}))
}

fn judged_by(spec: &Value, thresholds: &[&str]) -> Value {
    with(spec.clone(), "thresholds", json!(thresholds))
}

fn measured(result: &RunResult) -> Vec<&str> {
    result.thresholds.iter().map(|check| check.measured.as_deref().unwrap_or("absent")).collect()
}

fn rewriting(rewrite: fn(&mut Publish)) -> Mischief {
    Mischief { rewrites: Some(rewrite), ..Mischief::default() }
}

#[test]
fn only_a_threshold_on_its_own_figure_takes_the_place_of_a_check() {
    let none = Mischief::default;
    for (mischief, qos, code, own) in [
        (Mischief { drops: 0.3, ..none() }, 1, Code::MessagesLost, "messages.lost < 50%"),
        (Mischief { drops: 0.3, ..none() }, 2, Code::MessagesLost, "messages.received > 50%"),
        (
            Mischief { withholds_acks: 0.1, ..none() },
            1,
            Code::MessagesUnacknowledged,
            "messages.acked > 50%",
        ),
        (
            Mischief { refuses_messages: 0.1, ..none() },
            1,
            Code::MessagesRejected,
            "messages.rejected < 50%",
        ),
        (
            Mischief { repeats: 0.1, ..none() },
            2,
            Code::MessagesDuplicated,
            "messages.duplicated < 50%",
        ),
        (Mischief { damages: 0.1, ..none() }, 0, Code::MessagesDamaged, "messages.damaged < 50%"),
        (
            Mischief { downgrades: 0.1, ..none() },
            1,
            Code::MessagesDowngraded,
            "messages.downgraded < 50%",
        ),
        (
            Mischief { blackout: ALWAYS, ..none() },
            0,
            Code::NothingReceived,
            "messages.received == 0",
        ),
    ] {
        for filter in ["p/+", "$share/pool/p/+"] {
            let judge = |thresholds| {
                run_against(mischief.clone(), &judged_by(&fan_in(qos, filter), thresholds))
            };
            assert_judged(&judge(&[]), Failed, code.clone());
            let others =
                ["latency.connect.p99 < 1s", "messages.sent > 0", "messages.outOfOrder >= 0"];
            assert_judged(&judge(&others), Failed, code.clone());
            let own = [own];
            assert_judged(
                &run_against(mischief.clone(), &judged_by(&fan_in(qos, filter), &own)),
                Passed,
                code.clone(),
            );
        }
    }
    let some_came = judged_by(&fan_in(1, "p/+"), &["messages.received > 0"]);
    assert_judged(
        &run_against(Mischief { drops: 0.3, ..none() }, &some_came),
        Failed,
        Code::MessagesLost,
    );
    let at_least_once = run_against(Mischief { repeats: 0.1, ..none() }, &fan_in(1, "p/+"));
    assert_judged(&at_least_once, Passed, Code::ChecksPassed);
}

#[test]
fn clients_that_came_back_have_still_been_dropped() {
    let mut spec = fan_in(0, "p/+");
    (0..2).for_each(|group| spec["groups"][group]["reconnect"] = json!({"after": "100ms"}));
    let outage = Mischief { outage: Some((0, 2 * SECOND..2 * SECOND + 1)), ..Mischief::default() };
    let judge = |threshold| run_against(outage.clone(), &judged_by(&spec, &[threshold]));
    assert_judged(&judge("latency.endToEnd.p99 < 1s"), Failed, Code::ConnectionsDropped);
    assert_judged(&judge("connections.dropped <= 100%"), Passed, Code::ConnectionsDropped);
}

#[test]
fn a_limit_on_the_whole_loss_does_not_excuse_a_group_that_got_nothing() {
    let groups = [
        sends("p", 10, "100ms", 0),
        hears("all", 20, "p/+", 0),
        sends("barred", 1, "100ms", 0),
        hears("few", 1, "barred/+", 0),
    ];
    let spec = judged_by(&spec(&groups, json!({"duration": "1s"})), &["messages.lost < 1%"]);
    let bars = rewriting(|it| it.payload.retain(|_| !it.topic.starts_with("barred")));
    assert_judged(&run_against(bars, &spec), Failed, Code::NothingReceived);
}

#[test]
fn a_run_that_sent_nothing_does_not_pass() {
    let mut spec = judged_by(&fan_in(1, "p/+"), &["connections.failed == 0"]);
    spec["phases"] = json!([{"connect": {}}]);
    assert_judged(&run(&spec), Inconclusive, Code::NothingSent);
    spec["groups"][0]["publish"] = json!([]);
    assert_judged(&run(&spec), Passed, Code::ThresholdsMet);
}

#[test]
fn any_change_to_a_payload_is_damage() {
    let changes: [fn(&mut Publish); 5] = [
        |it| _ = it.payload.pop(),
        |it| it.payload.truncate(40),
        |it| it.payload.push(0),
        |it| it.payload[39] ^= 4,
        |it| *it.payload.last_mut().unwrap() ^= 1,
    ];
    for payload in [
        json!({"size": 64}),
        json!({"size": "100KiB"}),
        json!({"format": "json", "sizes": [{"min": 50, "max": 900}]}),
        json!({"template": "{stamp} number {sequence} of client {i} at {time}"}),
    ] {
        let mut spec = fan_in(1, "p/+");
        (spec["groups"][0]["publish"][0]["payload"], spec["groups"][0]["count"]) =
            (payload, json!(1));
        assert_eq!(run(&spec).summary.messages.damaged, Some(0));
        for change in changes {
            let result = run_against(rewriting(change), &spec);
            let messages = &result.summary.messages;
            assert_eq!(
                (messages.damaged, messages.received, messages.lost),
                (Some(60), 60, Some(0))
            );
            assert_judged(&result, Failed, Code::MessagesDamaged);
        }
    }
}

#[test]
fn a_changed_stamp_does_not_stand_in_for_the_message() {
    let changes: [fn(&mut Publish); 3] =
        [|it| it.payload[7] ^= 1, |it| it.payload[0] ^= 1, |it| it.payload.truncate(8)];
    for change in changes {
        let messages = run_against(rewriting(change), &fan_in(0, "p/+")).summary.messages;
        assert_eq!((messages.damaged, messages.received, messages.lost), (Some(600), 0, Some(600)));
    }
}

#[test]
fn another_topic_or_another_subscriber_is_misrouting() {
    let (mut spec, renames) = (fan_in(1, "p/+"), rewriting(|it| it.topic = "p/else".into()));
    let result = run_against(renames.clone(), &spec);
    assert_eq!(
        (result.summary.messages.misrouted, result.summary.messages.received),
        (Some(600), 0)
    );
    assert_judged(&result, Failed, Code::MessagesMisrouted);
    spec["target"] = json!({"rewritesTopics": true});
    assert_judged(&run_against(renames, &spec), Passed, Code::ChecksPassed);

    let (spec, strays) =
        (pairs(json!({"duration": "1s"})), Mischief { misroutes: 1.0, ..Mischief::default() });
    assert_judged(&run_against(strays.clone(), &spec), Failed, Code::MessagesMisrouted);
    let allowed = run_against(strays, &judged_by(&spec, &["messages.misrouted == 100"]));
    assert_judged(&allowed, Passed, Code::MessagesMisrouted);
}

#[test]
fn a_retained_message_must_come_to_a_later_subscription() {
    let publish = json!({"publish": {"duration": "1s", "drain": "1s"}});
    let late_connect = json!([{"connect": {"groups": ["p"]}}, publish, {"connect": {}}]);
    let resubscribe = json!([{"connect": {}}, publish, {"unsubscribe": {}}, {"subscribe": {}}]);
    for phases in [late_connect, resubscribe] {
        let mut spec = with(fan_in(1, "p/+"), "phases", phases);
        spec["groups"][0]["publish"][0]["retain"] = json!(true);
        spec["groups"][0]["publish"][0]["topic"] = json!("p/{i % 4}");
        let far = Simulation { latency: (SECOND / 2, SECOND / 2), ..Simulation::default() };
        let sound = far.run(&spec).result;
        assert_eq!((sound.verdict, sound.summary.messages.retained), (Passed, 8));
        let forgets = Mischief { forgets_retained: true, ..Mischief::default() };
        let result = run_against(forgets.clone(), &spec);
        assert_judged(&result, Failed, Code::RetainedMissing);
        assert!(result.reasons[0].starts_with("At least 8 of 8 retained messages never came"));
        assert_eq!(
            run_against(forgets, &judged_by(&spec, &["messages.retained >= 0"])).verdict,
            Passed
        );
    }
}

#[test]
fn a_will_must_come_when_a_client_vanishes() {
    let will = json!({"will": {"topic": "will/{i}", "qos": 1}});
    let devices = json!({"name": "devices", "count": 5, "mqtt": will, "reconnect": {}});
    let groups = json!([devices, hears("watch", 2, "will/#", 1)]);
    let leaving = json!([{"connect": {}}, {"disconnect": {"groups": ["devices"], "abrupt": true}}]);
    let dropped = json!([{"phase": 1, "at": "1s", "dropClients": {"groups": ["devices"]}}]);
    for spec in [
        json!({"groups": groups, "phases": leaving}),
        json!({"groups": groups, "phases": [{"connect": {}}, {"wait": "8s"}], "faults": dropped}),
    ] {
        let far = Simulation { latency: (SECOND / 2, SECOND / 2), ..Simulation::default() };
        let sound = far.run(&spec).result;
        assert_eq!((sound.verdict, sound.summary.messages.wills), (Passed, 10));
        let result = run_against(Mischief { forgets_wills: true, ..Mischief::default() }, &spec);
        assert_judged(&result, Failed, Code::WillsMissing);
        assert!(result.reasons[0].starts_with("At least 10 of 10 wills never came"));
    }
}

#[test]
fn loss_after_an_acknowledgement_is_told_by_identity() {
    let mischief =
        Mischief { drops: 0.2, withholds_acks: 0.2, refuses_messages: 0.2, ..Mischief::default() };
    for (filter, copies, delivers_refused) in [("p/+", 2, 0.5), ("$share/pool/p/+", 1, 0.0)] {
        let mischief = Mischief { delivers_refused, ..mischief.clone() };
        let outcome = Simulation { mischief, ..Simulation::default() }.run(&fan_in(1, filter));
        let lost = |answer| {
            let messages = outcome.record.messages.iter().enumerate();
            let came = |message| {
                let deliveries = outcome.record.deliveries.iter();
                deliveries.filter(|it| it.content == Content::Message(message)).count() as u64
            };
            messages
                .filter(|(_, it)| it.answer == answer)
                .map(|(it, _)| copies - came(it))
                .sum::<u64>()
        };
        let (acked, unanswered) = (lost(Some(Answer::Acked)), lost(None));
        assert!(acked > 0 && unanswered > 0);
        let messages = &outcome.result.summary.messages;
        assert_eq!(
            [messages.lost_after_ack, messages.lost],
            [Some(acked), Some(acked + unanswered)]
        );
    }
    assert_eq!(run(&fan_in(0, "p/+")).summary.messages.lost_after_ack, None);
}

#[test]
fn a_duplicate_with_no_stamp_is_known_by_coming_ahead_of_the_schedule() {
    let mut spec =
        judged_by(&fan_in(1, "p/+"), &["messages.duplicated == 0", "messages.outOfOrder == 0"]);
    spec["groups"][0]["publish"][0]["payload"] =
        json!({"template": "this is client {i}, number {sequence}"});
    let sound = run(&spec);
    assert_eq!((sound.summary.messages.received, measured(&sound)), (600, vec!["absent"; 2]));
    let mischief = Mischief {
        repeats: 1.0,
        holds_back: Some(1),
        blackout: 2 * SECOND..60 * SECOND,
        ..Mischief::default()
    };
    let messages = run_against(mischief, &spec).summary.messages;
    assert!(messages.duplicated > 250 && messages.lost > Some(250), "{messages:?}");
}

#[test]
fn promises_hold_for_messages_with_no_stamp_too() {
    let mut spec = pairs(json!({"duration": "1s"}));
    spec["groups"][0]["publish"][0]["payload"] =
        json!({"template": "this is client {i}, number {sequence}"});
    (spec["groups"][0]["publish"][0]["qos"], spec["groups"][1]["subscribe"][0]["qos"]) =
        (json!(2), json!(2));
    assert_judged(&run(&spec), Passed, Code::MessagesUnstamped);
    let none = Mischief::default;
    for (mischief, code, own) in [
        (Mischief { misroutes: 0.5, ..none() }, Code::MessagesMisrouted, "messages.misrouted >= 0"),
        (Mischief { repeats: 0.5, ..none() }, Code::MessagesDuplicated, "messages.duplicated >= 0"),
        (
            Mischief { downgrades: 0.5, ..none() },
            Code::MessagesDowngraded,
            "messages.downgraded >= 0",
        ),
    ] {
        assert_judged(&run_against(mischief.clone(), &spec), Failed, code.clone());
        assert_judged(&run_against(mischief, &judged_by(&spec, &[own])), Passed, code);
    }
}

#[test]
fn a_retained_will_takes_the_place_of_a_retained_message() {
    let mut spec = fan_in(1, "p/+");
    spec["groups"][0]["publish"][0]["retain"] = json!(true);
    spec["groups"][0]["mqtt"] = json!({"will": {"topic": "p/{i}", "retain": true}});
    spec["phases"] = json!([
        {"connect": {"groups": ["p"]}},
        {"publish": {"duration": "1s"}},
        {"disconnect": {"abrupt": true}},
        {"connect": {"groups": ["s"]}},
    ]);
    let result = run(&spec);
    assert_eq!((result.verdict, result.summary.messages.wills), (Passed, 20));
}

#[test]
fn within_counts_what_an_outage_kept_from_being_sent() {
    let kinds = ["endToEnd", "ack", "sendLag", "connect"];
    let thresholds = kinds.map(|kind| format!("latency.{kind}.within(5s) >= 99%"));
    let mut spec = with(pairs(json!({"duration": "10s"})), "thresholds", json!(thresholds));
    (0..2).for_each(|group| {
        spec["groups"][group]["reconnect"] = json!({"after": "500ms", "upTo": "500ms"})
    });
    let mischief = Mischief { outage: Some((0, 3 * SECOND..6 * SECOND)), ..Mischief::default() };
    let outcome = Simulation { mischief, ..Simulation::default() }.run(&spec);
    let (messages, connections) = (&outcome.result.summary.messages, &outcome.record.connections);
    assert!(messages.skipped > 280);
    let parts = [
        (messages.received, 1000),
        (messages.acked, 1000),
        (messages.sent, 1000),
        (40, connections.len()),
    ];
    for (measured, (part, whole)) in measured(&outcome.result).iter().zip(parts) {
        assert!(
            measured.replace(',', "").starts_with(&format!("{part} of {whole} ")),
            "{measured}"
        );
    }
}

#[test]
fn within_leaves_out_the_warm_up_and_what_churn_skips() {
    let thresholds = ["latency.endToEnd.within(1s) >= 100%", "messages.lost >= 0"];
    let spec = judged_by(&pairs(json!({"duration": "4s", "warmup": "50%"})), &thresholds);
    let early = run_against(Mischief { blackout: 0..2 * SECOND, ..Mischief::default() }, &spec);
    assert!(early.summary.messages.lost > Some(100));
    assert_eq!((early.verdict, measured(&early)[0]), (Passed, "200 of 200 (100%)"));

    let mut churning = spec;
    (0..2).for_each(|group| {
        churning["groups"][group]["churn"] = json!({"every": "1s", "away": "300ms"})
    });
    let result = run(&churning);
    assert!(result.summary.messages.skipped > 0 && result.summary.messages.missed > 0);
    assert_judged(&result, Passed, Code::ThresholdsMet);
}

#[test]
fn a_round_trip_is_charged_its_own_loss_and_no_other() {
    let mut answers = hears("answers", 2, "ask/{i}", 0);
    answers["publish"] = json!([{"topic": "answer/{i}", "reactTo": {"topic": "ask/{i}"}}]);
    let groups = [
        sends("ask", 2, "100ms", 0),
        answers,
        hears("askers", 2, "answer/{i}", 0),
        sends("news", 2, "100ms", 0),
        hears("radios", 1, "news/+", 0),
    ];
    let spec = judged_by(
        &spec(&groups, json!({"duration": "1s"})),
        &["latency.roundTrip.within(1s) >= 0%"],
    );
    let loses = |rewrite| measured(&run_against(rewriting(rewrite), &spec))[0].to_owned();
    assert_eq!(loses(|it| it.payload.retain(|_| it.topic != "news/0")), "20 of 20 (100%)");
    assert_eq!(loses(|it| it.payload.retain(|_| it.topic != "ask/0")), "10 of 20 (50%)");
    assert_eq!(loses(|it| it.payload.retain(|_| it.topic != "answer/0")), "10 of 20 (50%)");
}

fn watched(filter: &str) -> Value {
    let mut spec = with(fan_in(1, filter), "abortUnless", json!(["messages.lost == 0"]));
    spec["phases"][1]["publish"]["duration"] = json!("20s");
    spec
}

#[test]
fn what_is_merely_late_ends_no_run() {
    let late = |time| Mischief { reorders: 0.002, holds_back: Some(time), ..Mischief::default() };
    for filter in ["p/+", "$share/pool/p/+"] {
        let result = run_against(late(1800 * MILLISECOND), &watched(filter));
        assert_judged(&result, Passed, Code::ThresholdsMet);
        assert!(result.time_series.points.iter().all(|point| point.lost_so_far.unwrap_or(0) == 0));
    }
    // Later than a drain, it does. The verdict then goes by the figures at the end.
    let once = Mischief { reorders: 0.0005, ..late(3 * SECOND) };
    let result = run_against(once, &watched("p/+"));
    assert_eq!(result.summary.messages.lost, Some(0));
    assert_judged(&result, Inconclusive, Code::ThresholdUndecided);
}

#[test]
fn loss_shows_during_the_run_once_it_is_overdue() {
    let stops = Mischief { blackout: 3 * SECOND..Micros::MAX, ..Mischief::default() };
    let leaks = Mischief { drops: 0.05, ..Mischief::default() };
    for (mischief, filter) in [(&stops, "$share/pool/p/+"), (&stops, "p/+"), (&leaks, "p/+")] {
        let mut spec = watched(filter);
        spec["abortUnless"] = json!(["groups[s].messages.lost == 0"]);
        let result = run_against(mischief.clone(), &spec);
        assert_judged(&result, Failed, Code::ThresholdMissed);
        assert!(
            (200..600).contains(&result.summary.messages.sent),
            "{:?}",
            result.summary.messages
        );
    }
}

#[test]
fn a_shares_duplicates_do_not_end_the_drain() {
    let mut spec = fan_in(1, "$share/pool/p/+");
    spec["phases"][1]["publish"]["drain"] = json!("10s");
    let mischief = Mischief {
        repeats: 0.5,
        reorders: 0.1,
        holds_back: Some(2 * SECOND),
        ..Mischief::default()
    };
    let result = run_against(mischief, &spec);
    assert!(result.summary.messages.duplicated > 0);
    assert_eq!((result.verdict, result.summary.messages.lost), (Passed, Some(0)));
}

fn stalled(stall: Range<Micros>, mischief: Mischief, spec: &Value) -> RunResult {
    Simulation { stall, mischief, ..Simulation::default() }.run(spec).result
}

#[test]
fn a_stall_is_named_and_fails_no_run() {
    let (spec, sound) = (fan_in(1, "p/+"), Mischief::default);
    assert_eq!(run(&spec).findings.len(), 1);
    for millis in [50, 300, 2000] {
        let stall = || SECOND..SECOND + millis * MILLISECOND;
        assert_judged(&stalled(stall(), sound(), &spec), Passed, Code::GeneratorStall);
        for threshold in [
            "latency.endToEnd.p999 < 5ms",
            "latency.ack.max < 5ms",
            "latency.endToEnd.within(5ms) >= 99.9%",
        ] {
            let result = stalled(stall(), sound(), &judged_by(&spec, &[threshold]));
            assert_judged(&result, Inconclusive, Code::GeneratorDelay);
        }
    }
    let mut hasty = spec.clone();
    hasty["phases"][1]["publish"]["drain"] = json!("1s");
    let result = stalled(3300 * MILLISECOND..5300 * MILLISECOND, sound(), &hasty);
    assert_judged(&result, Inconclusive, Code::MessagesNotSent);
    let rate = judged_by(&spec, &["throughput.sentPerSecond >= 99"]);
    let result = stalled(3300 * MILLISECOND..3900 * MILLISECOND, sound(), &rate);
    assert_judged(&result, Inconclusive, Code::ThresholdMissed);
}

#[test]
fn a_stall_does_not_excuse_what_it_cannot_have_caused() {
    let (spec, stall) = (fan_in(1, "p/+"), || SECOND..SECOND + 60 * MILLISECOND);
    let slow = Mischief { delay: 80 * MILLISECOND, ..Mischief::default() };
    let result = stalled(stall(), slow, &judged_by(&spec, &["latency.endToEnd.p50 < 50ms"]));
    assert_judged(&result, Failed, Code::GeneratorStall);
    let leaks = Mischief { drops: 0.01, ..Mischief::default() };
    assert_judged(&stalled(stall(), leaks, &spec), Failed, Code::MessagesLost);
    let mut waiting = spec.clone();
    waiting["phases"].as_array_mut().unwrap().insert(1, json!({"wait": "4s"}));
    let leaks = Mischief { drops: 0.01, ..Mischief::default() };
    assert_judged(&stalled(SECOND..2 * SECOND, leaks, &waiting), Failed, Code::MessagesLost);
    let damages = Mischief { damages: 0.01, ..Mischief::default() };
    assert_judged(&stalled(SECOND..3 * SECOND, damages, &spec), Failed, Code::MessagesDamaged);
}

#[test]
fn a_queued_message_is_received_though_the_broker_flags_it_as_retained() {
    let mut spec = fan_in(1, "p/+");
    spec["groups"][1]["mqtt"] = json!({"sessionExpiry": "1h"});
    let result = run_against(rewriting(|it| it.retain = true), &spec);
    assert_eq!((result.verdict, result.summary.messages.received), (Passed, 600));
}

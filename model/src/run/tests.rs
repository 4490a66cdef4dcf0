use serde_json::{Value, json};

use super::*;
use crate::analysis::finding::{Finding, FindingCode, FindingScope, LossBounds};
use crate::analysis::result::RunResult;
use crate::control::broker_readings::{BrokerReading, BrokerReadings};
use crate::control::messages::{Failure, FailureKind, Order, StepProgress, Window};
use crate::experiment::{NextTrial, Trial, Values};
use crate::metrics::stats::{Counts, StepGroupStats};
use crate::scenario::Scenario;
use crate::testing::scenario;

const TIMEOUTS: RunTimeouts =
    RunTimeouts { lead: SECOND, start_timeout: 60 * SECOND, silence_limit: 15 * SECOND };
const SENSORS: usize = 0;
const SCREENS: usize = 1;
const PUBLISH: usize = 1;

/// A run of two workers whose reports the test writes: connect for 1 s, then publish for 10 s.
struct Run {
    scenario: Scenario,
    state: RunState,
    workers: Vec<WorkerStatus>,
    now: Micros,
}

impl Run {
    fn new(thresholds: Value) -> Self {
        let scenario = scenario(json!({
            "groups": [
                {"name": "sensors", "count": 10, "publish": [{"topic": "t/{i}", "qos": 1}]},
                {"name": "screens", "count": 1, "subscribe": [{"topic": "t/+", "qos": 1}]},
            ],
            "phases": [{"connect": {"over": "1s"}}, {"publish": {"duration": "10s"}}],
            "thresholds": thresholds,
        }));
        let worker =
            WorkerStatus { contact: Contact::Answered, report: Some(WorkerReport::default()) };
        Self { scenario, state: RunState::new(7, 0), workers: vec![worker; 2], now: 0 }
    }

    fn publishing(thresholds: Value) -> Self {
        let mut run = Self::new(thresholds);
        run.after(0);
        run.count(0, 0, SENSORS, Counts { established: 10, ..Counts::default() });
        run.count(1, 0, SCREENS, Counts { established: 1, ..Counts::default() });
        run.progress(0, [true, true]);
        run.after(2);
        run
    }

    fn change_spec(&mut self, change: impl FnOnce(&mut Value)) {
        let mut spec = serde_json::to_value(&self.scenario.spec).unwrap();
        change(&mut spec);
        self.scenario = scenario(spec);
    }

    fn aggregator(&self) -> Aggregator<'_> {
        Aggregator::new(&self.scenario, &self.state, &self.workers)
    }

    fn report(&mut self, worker: usize) -> &mut WorkerReport {
        self.workers[worker].report.as_mut().unwrap()
    }

    fn count(&mut self, worker: usize, step: usize, group: usize, counters: Counts) {
        self.report(worker).cells.push(StepGroupStats {
            step,
            group,
            counters,
            ..StepGroupStats::default()
        });
    }

    fn progress(&mut self, index: usize, done: [bool; 2]) {
        for (worker, done) in done.into_iter().enumerate() {
            self.report(worker).step = Some(StepProgress { index, done });
        }
    }

    fn fail(&mut self, kind: FailureKind, cause: &str) {
        let endpoint = "127.0.0.1:1883".into();
        self.report(0).failures.push(Failure { kind, cause: cause.into(), endpoint, count: 1 });
    }

    /// Worker 0 sends all 100 messages, and worker 1 receives some.
    fn deliver(&mut self, received: u64) {
        let sent = Counts { sent: 100, sent_reliable: 100, acked: 100, ..Counts::default() };
        self.count(0, PUBLISH, SENSORS, sent);
        self.count(
            0,
            PUBLISH,
            SCREENS,
            Counts { addressed: 100, addressed_reliable: 100, ..Counts::default() },
        );
        self.count(
            1,
            PUBLISH,
            SCREENS,
            Counts { received, received_reliable: received, ..Counts::default() },
        );
        self.progress(PUBLISH, [true, true]);
    }

    /// Lets time pass and runs a round, by way of JSON as a restarted operator would.
    fn after(&mut self, seconds: u64) -> Order {
        self.now += seconds * SECOND;
        let order = self.state.order();
        for worker in self.workers.iter_mut().filter(|worker| worker.contact == Contact::Answered) {
            let report = worker.report.as_mut().unwrap();
            report.time = self.now;
            report.closed = order == Order::Close;
            report.halted = report.closed || order == Order::Halt;
        }
        let next = next_state(&self.aggregator(), TIMEOUTS, self.now);
        self.state = serde_json::from_value(serde_json::to_value(next).unwrap()).unwrap();
        self.state.order()
    }

    fn finish(&mut self) -> RunResult {
        (0..100).for_each(|_| _ = self.after(1));
        let result = self.aggregator().result_without_faults("test").unwrap();
        let messages: Vec<&str> = result.findings.iter().map(|it| it.message.as_str()).collect();
        assert_eq!(result.reasons, messages);
        result
    }
}

fn run_order(step: usize, second: u64, join_late: bool) -> Order {
    Order::Run { step, start: second * SECOND, join_late }
}

#[test]
fn a_phase_starts_only_after_every_worker_has_finished_the_last() {
    let mut run = Run::new(json!([]));
    run.workers[1].contact = Contact::Silent { since: 0, why: "starting".into() };
    assert_eq!(run.after(1), Order::Hold);
    run.workers[1].contact = Contact::Answered;
    assert_eq!(run.after(1), run_order(0, 3, false));
    run.progress(0, [true, false]);
    assert_eq!(run.after(5), run_order(0, 3, false));
    run.progress(0, [true, true]);
    assert_eq!(run.after(1), run_order(1, 9, false));
}

#[test]
fn a_start_that_all_missed_is_moved_and_one_that_some_took_is_kept() {
    let mut run = Run::new(json!([]));
    run.after(0);
    assert_eq!(run.after(20), run_order(0, 21, false));
    run.report(0).step = Some(StepProgress { index: 0, done: false });
    assert_eq!(run.after(2), run_order(0, 21, true));
}

#[test]
fn the_drain_ends_as_soon_as_everything_has_arrived() {
    let mut run = Run::publishing(json!([]));
    run.deliver(100);
    assert_eq!(run.after(10), run_order(PUBLISH, 3, false));
    assert_eq!(run.after(1), Order::Close);
    assert_eq!(run.finish().verdict, Verdict::Passed);
}

#[test]
fn messages_count_as_lost_only_when_the_drain_is_over() {
    let mut run = Run::publishing(json!([]));
    run.deliver(98);
    assert_eq!(run.after(15), run_order(PUBLISH, 3, false));
    assert_eq!(run.aggregator().run_summary().messages.lost, Some(0));
    let result = run.finish();
    assert_eq!((result.verdict, result.summary.messages.lost), (Verdict::Failed, Some(2)));
    assert_eq!(result.reasons, ["Lost 2 of 100 expected deliveries, 2 of them at QoS 1 or 2."]);
    assert_eq!(
        json!(result.findings),
        json!([{"code": "MessagesLost", "scope": "groups[screens]", "message": result.reasons[0]}])
    );
}

#[test]
fn a_threshold_on_loss_replaces_its_check() {
    let mut run = Run::publishing(json!(["groups[screens].messages.lost <= 2%"]));
    run.deliver(98);
    assert_eq!(run.finish().verdict, Verdict::Passed);
}

#[test]
fn dropped_clients_fail_a_run_unless_a_threshold_allows_them() {
    for (threshold, verdict) in
        [("messages.lost == 0", Verdict::Failed), ("connections.dropped <= 1", Verdict::Passed)]
    {
        let mut run = Run::publishing(json!([threshold]));
        run.deliver(100);
        run.count(0, PUBLISH, SENSORS, Counts { dropped: 1, ..Counts::default() });
        run.count(0, PUBLISH, SENSORS, Counts { stranded: 1, ..Counts::default() });
        run.fail(FailureKind::Drop, "connection reset");
        assert_eq!(run.finish().verdict, verdict);
    }
}

fn out_of_ports() -> RunResult {
    let mut run = Run::publishing(json!([]));
    run.deliver(90);
    run.fail(FailureKind::Generator, "out of source ports");
    run.finish()
}

#[test]
fn a_generator_that_ran_out_makes_the_run_inconclusive() {
    assert_eq!(out_of_ports().verdict, Verdict::Inconclusive);
}

#[test]
fn a_lost_worker_is_an_error_and_its_deliveries_are_not_called_lost() {
    for contact in [
        Contact::Gone { why: "killed".into() },
        Contact::Silent { since: 2 * SECOND, why: "killed".into() },
    ] {
        let mut run = Run::publishing(json!([]));
        run.deliver(40);
        run.workers[1].contact = contact;
        let result = run.finish();
        assert_eq!((result.verdict, result.summary.messages.lost), (Verdict::Error, None));
        assert_eq!(result.summary.messages.sent, 100);
        let Finding { code, scope, .. } = &result.findings[0];
        assert_eq!((code, scope), (&FindingCode::WorkerLost, &FindingScope::Worker(1)));
        assert!(
            result.reasons[0].starts_with("Worker 1 ") && result.reasons[0].ends_with("killed.")
        );
    }
}

#[test]
fn a_restarted_coordinator_does_not_judge_without_every_report() {
    let mut run = Run::publishing(json!([]));
    run.deliver(100);
    assert_eq!(run.after(11), Order::Close);
    run.workers[1] = WorkerStatus {
        contact: Contact::Silent { since: run.now, why: "down".into() },
        report: None,
    };
    assert_eq!(run.finish().verdict, Verdict::Error);
}

#[test]
fn a_worker_that_is_lost_before_its_last_report_leaves_no_verdict_on_the_broker() {
    for gone in [true, false] {
        let mut run = Run::publishing(json!([]));
        run.deliver(100);
        assert_eq!(run.after(11), Order::Close);
        run.workers[1].contact = match gone {
            true => Contact::Gone { why: "killed".into() },
            false => Contact::Silent { since: run.now, why: "down".into() },
        };
        assert_eq!(run.finish().findings[0].code, FindingCode::WorkerLost);
    }
}

#[test]
fn a_limit_on_a_figure_that_cannot_move_is_not_met() {
    for (version, filter, passed) in [("5", "t/+", true), ("3.1.1", "$share/all/t/+", false)] {
        let mut run = Run::publishing(json!([]));
        run.change_spec(|spec| {
            spec["groups"][SENSORS]["mqtt"] = json!({"version": version});
            spec["groups"][SCREENS]["subscribe"][0]["topic"] = json!(filter);
            spec["thresholds"] = json!(["messages.rejected == 0", "messages.outOfOrder < 1%"]);
        });
        run.deliver(100);
        let checks = run.finish().thresholds.into_iter();
        let outcomes: Vec<_> = checks.map(|it| (it.passed, it.measured.is_some())).collect();
        assert_eq!(outcomes, [(passed, passed); 2]);
    }
}

#[test]
fn every_wait_has_a_deadline() {
    let mut absent = Run::new(json!([]));
    absent.workers[0].contact = Contact::Silent { since: 0, why: "ImagePullBackOff".into() };
    assert_eq!(absent.finish().reasons, ["Worker 0 was not ready within 1m: ImagePullBackOff."]);

    assert!(
        Run::new(json!([])).finish().reasons[0]
            .starts_with("The workers hear of each start only after")
    );

    let mut stuck = Run::publishing(json!([]));
    stuck.progress(PUBLISH, [true, false]);
    assert!(stuck.finish().reasons[0].starts_with("The publish phase ran 30s past its deadline"));
}

#[test]
fn an_abort_lets_messages_under_way_arrive() {
    let mut run = Run::publishing(json!(["messages.lost == 0"]));
    run.deliver(99);
    run.state.interrupt(Interruption::aborted("Stopped."), run.now);
    assert_eq!(run.after(1), Order::Halt);
    run.count(1, PUBLISH, SCREENS, Counts { received: 1, ..Counts::default() });
    assert_eq!(run.after(1), Order::Close);
    let result = run.finish();
    assert_eq!((result.verdict, result.summary.messages.lost), (Verdict::Aborted, Some(0)));
}

fn metered() -> Run {
    let mut run = Run::publishing(json!(["broker.memoryPerConnectionBytes <= 2kB"]));
    assert!(
        Aggregator::new(&run.scenario, &run.state, &run.workers)
            .broker_result()
            .unavailable
            .is_some()
    );
    run.deliver(100);
    run.count(0, PUBLISH, SENSORS, Counts { sent_in_window: 100, ..Counts::default() });
    run.report(0).windows =
        vec![Window::default(), Window { sending: 10 * SECOND, receiving: 10 * SECOND }];
    // A tenth of a core while connecting, from second 1 to 3, and then half a core.
    let readings = [
        (1, 0, 50_000, Some(0)),
        (3, 200, 72_000, Some(1)),
        (8, 2700, 90_000, None),
        (13, 5200, 80_000, Some(2)),
    ];
    let readings = readings.map(|(second, millis, memory, after_steps)| BrokerReading {
        time: second * SECOND,
        cpu: millis * 1000,
        memory,
        after_steps,
    });
    run.report(0).broker = Some(BrokerReadings {
        readings: readings.into(),
        provisioned_cores: Some(2.0),
        fault: None,
    });
    run
}

#[test]
fn a_broker_that_was_not_ours_alone_has_no_figures_per_connection_or_core() {
    let mut run = metered();
    run.state.distrust_broker_usage("it was shared");
    let result = run.finish();
    assert_eq!(json!(result.summary.broker), json!({"cpuCores": 0.433, "peakMemoryBytes": 90_000}));
    assert_eq!(result.verdict, Verdict::Failed, "its threshold was not measured");
    assert!(result.reasons.iter().any(|reason| reason.ends_with("because it was shared.")));
}

#[test]
fn readings_that_end_early_do_not_stand_for_the_whole_run() {
    let mut run = metered();
    let broker = run.report(0).broker.as_mut().unwrap();
    (broker.fault, _) = (Some("timed out".into()), broker.readings.pop());
    let result = run.finish();
    assert_eq!(result.summary.broker, None);
    assert_eq!(result.phases[0].summary.broker.as_ref().unwrap().cpu_cores, 0.1);
    assert!(result.reasons.iter().any(|reason| reason.ends_with("or absent: timed out.")));
}

#[test]
fn deliveries_that_seem_early_are_counted_and_named() {
    let mut run = Run::publishing(json!([]));
    run.deliver(100);
    run.count(1, PUBLISH, SCREENS, Counts { early: 3, ..Counts::default() });
    let result = run.finish();
    assert_eq!(result.clocks.negative_samples, 3);
    assert!(
        result.reasons[1].contains("3 messages seemed to arrive before"),
        "{:?}",
        result.reasons
    );
}

#[test]
fn the_brokers_use_is_split_by_phase_and_set_against_its_work() {
    let result = metered().finish();
    assert_eq!(result.verdict, Verdict::Passed);
    assert_eq!(
        json!(result.summary.broker),
        json!({"cpuCores": 0.433, "peakMemoryBytes": 90_000, "memoryPerConnectionBytes": 2000,
               "messagesPerUsedCore": 20.0, "messagesPerProvisionedCore": 5.0})
    );
    let cores: Vec<f64> = result
        .phases
        .iter()
        .map(|phase| phase.summary.broker.as_ref().unwrap().cpu_cores)
        .collect();
    assert_eq!(cores, [0.1, 0.5]);
}

#[test]
fn a_result_reads_back_as_it_was_written() {
    let mut run = Run::publishing(json!(["messages.lost == 0"]));
    run.deliver(100);
    let result = run.finish();
    let text = serde_json::to_string(&result).unwrap();
    assert_eq!(serde_json::from_str::<RunResult>(&text).unwrap(), result);
}

#[test]
fn a_groups_threshold_waives_no_check_for_another_group() {
    let verdict = |threshold: &str| {
        let mut run = Run::publishing(json!([threshold]));
        run.deliver(100);
        run.count(0, 0, SENSORS, Counts { failed: 1, ..Counts::default() });
        run.fail(FailureKind::Connect, "connection refused");
        run.finish().verdict
    };
    assert_eq!(verdict("groups[screens].connections.failed == 0"), Verdict::Failed);
    assert_eq!(verdict("groups[sensors].connections.failed <= 1"), Verdict::Passed);
}

#[test]
fn a_verdict_that_turns_on_an_inexact_loss_is_inconclusive() {
    let finish = |thresholds: Value, received: u64, uncertain: Counts| {
        let mut run = Run::publishing(thresholds);
        run.deliver(received);
        run.count(1, PUBLISH, SCREENS, uncertain);
        run.finish()
    };
    let unaudited = Counts { unaudited: 1, ..Counts::default() };
    let late = Counts { duplicated: 4, maybe_late: 4, ..Counts::default() };
    let refused = Counts { excused: 8, away: 7, ..Counts::default() };
    for (thresholds, uncertain, verdict, (least, most)) in [
        (json!([]), unaudited, Verdict::Inconclusive, (0, 10)),
        (json!(["messages.lost <= 10"]), unaudited, Verdict::Passed, (0, 10)),
        (json!(["messages.lost < 7"]), late, Verdict::Inconclusive, (6, 10)),
        (json!(["messages.lost < 6"]), late, Verdict::Failed, (6, 10)),
        (json!(["messages.lost == 0"]), refused, Verdict::Inconclusive, (0, 2)),
    ] {
        let result = finish(thresholds, 90, uncertain);
        assert_eq!(result.verdict, verdict, "{:?}", result.reasons);
        let inexact =
            result.findings.iter().find(|it| it.code == FindingCode::LossNotExact).unwrap();
        assert_eq!(inexact.lost, Some(LossBounds { least, most }));
        assert!(inexact.message.contains(&format!("{least} and {most}")), "{inexact:?}");
        assert!(result.summary.messages.expected >= Some(90));
    }
    assert_eq!(finish(json!([]), 100, unaudited).verdict, Verdict::Passed);
}

#[test]
fn a_refused_message_is_not_lost_while_the_run_goes_on() {
    let mut run = Run::publishing(json!([]));
    run.deliver(50);
    run.count(0, PUBLISH, SCREENS, Counts { excused: 5, ..Counts::default() });
    let overdue = Counts { overtaken_overdue: 7, received_lately: 50, ..Counts::default() };
    run.count(1, PUBLISH, SCREENS, overdue);
    assert_eq!(run.aggregator().run_summary().messages.lost, Some(2));
}

/// As an earlier release would have written it.
fn without_findings(result: &RunResult) -> RunResult {
    let mut file = json!(result);
    file.as_object_mut().unwrap().remove("findings").unwrap();
    serde_json::from_value(file).unwrap()
}

fn in_a_search(result: &RunResult) -> Trial {
    let next =
        NextTrial { number: 1, cell: 0, repeat: 1, factor: Some(2.0), values: Values::new() };
    next.measured(result)
}

/// The sensors get no answer to a message, or a refusal, and the screens send 10 with no fault.
fn shedding(threshold: &str, is_refused: bool) -> RunResult {
    let mut run = Run::publishing(json!([threshold]));
    run.change_spec(|spec| spec["groups"][SCREENS]["publish"] = json!([{"topic": "u", "qos": 1}]));
    run.deliver(100);
    let sent = |count| Counts { sent: count, sent_reliable: count, ..Counts::default() };
    run.count(1, PUBLISH, SCREENS, Counts { acked: 10, ..sent(10) });
    run.count(0, PUBLISH, SENSORS, Counts { rejected: is_refused.into(), ..sent(1) });
    if is_refused {
        run.fail(FailureKind::Publish, "quota exceeded");
    }
    run.finish()
}

#[test]
fn a_search_excuses_shed_messages_only_for_a_group_that_a_threshold_covers() {
    for (threshold, is_refused, verdict) in [
        ("groups[screens].messages.acked >= 99%", true, Verdict::Failed),
        ("groups[screens].messages.acked >= 99%", false, Verdict::Failed),
        ("groups[screens].messages.rejected <= 1", true, Verdict::Failed),
        ("groups[sensors].messages.rejected <= 1", false, Verdict::Failed),
        ("messages.lost == 0", true, Verdict::Failed),
        ("groups[sensors].messages.acked >= 99%", true, Verdict::Passed),
        ("groups[sensors].messages.acked >= 99%", false, Verdict::Passed),
        ("messages.rejected <= 1", true, Verdict::Passed),
    ] {
        let trial = in_a_search(&shedding(threshold, is_refused));
        assert_eq!(trial.verdict, verdict, "{threshold}, refused: {is_refused}");
        if verdict == Verdict::Failed {
            assert_eq!(trial.findings[0].scope, FindingScope::Group("sensors".into()));
        }
    }
}

/// At QoS 0, which fails no run by itself.
fn losing(thresholds: Value) -> RunResult {
    let mut run = Run::publishing(thresholds);
    run.deliver(100);
    run.count(0, PUBLISH, SCREENS, Counts { addressed: 1, ..Counts::default() });
    let result = run.finish();
    assert_eq!((result.verdict, result.summary.messages.lost), (Verdict::Passed, Some(1)));
    result
}

#[test]
fn a_search_holds_no_load_that_lost_deliveries_unless_a_threshold_allows_it() {
    for (thresholds, verdict) in [
        (json!([]), Verdict::Failed),
        (json!(["messages.acked == 100%"]), Verdict::Failed),
        (json!(["messages.lostAfterAck == 0"]), Verdict::Failed),
        (json!(["messages.lost < 1%"]), Verdict::Passed),
    ] {
        let trial = in_a_search(&losing(thresholds));
        let is_shed = trial.findings[0].code == FindingCode::MessagesShed;
        assert_eq!((trial.verdict, is_shed), (verdict, verdict == Verdict::Failed));
    }
}

#[test]
fn a_load_that_did_not_hold_has_no_figures_per_core() {
    let mut run = metered();
    run.count(0, PUBLISH, SCREENS, Counts { addressed: 50, ..Counts::default() });
    let result = run.finish();
    let broker = result.summary.broker.unwrap();
    assert_eq!([broker.messages_per_used_core, broker.messages_per_provisioned_core], [None; 2]);
    assert!(result.findings.iter().any(|it| it.code == FindingCode::LoadNotHeld));
}

#[test]
fn no_decision_turns_on_the_wording_of_a_reason() {
    let reworded = |mut result: RunResult| {
        result.reasons.fill("Reworded.".into());
        result.findings.iter_mut().for_each(|finding| finding.message = "Reworded.".into());
        result
    };
    let shed = reworded(losing(json!([])));
    assert_eq!(in_a_search(&shed).verdict, Verdict::Failed);
    assert!(reworded(out_of_ports()).blames_generator() && !shed.blames_generator());
}

#[test]
fn a_result_with_no_findings_is_read_by_its_reasons() {
    for is_refused in [true, false] {
        let verdict = |threshold| {
            // Any threshold then took the place of these checks.
            let mut old = without_findings(&shedding(threshold, is_refused));
            old.verdict = Verdict::Passed;
            assert!(old.findings.is_empty() && !old.blames_generator());
            in_a_search(&old).verdict
        };
        assert_eq!(verdict("messages.lost == 0"), Verdict::Failed);
        assert_eq!(verdict("messages.acked >= 99%"), Verdict::Passed);
    }
    assert!(without_findings(&out_of_ports()).blames_generator());
}

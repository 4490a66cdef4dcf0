use serde_json::{Value, json};
use throng_model::Problems;
use throng_model::units::SECOND;

use super::*;
use crate::testing::{at, from_json, object};

fn accepted() -> LoadTestStatus {
    LoadTestStatus::default().anew(1, "first".into(), &at(100))
}

fn provisioning() -> LoadTestStatus {
    let mut status = accepted();
    status.provision(Run::of_one_worker(RunState::new(7, 0)), &at(100));
    status
}

fn finished(verdict: Verdict) -> LoadTestStatus {
    let mut status = provisioning();
    status.finish(Outcome { verdict, ..Outcome::error(Cause::new("Why", "Because.")) }, &at(101));
    status
}

/// Ready, Reconciling, Stalled and Finished.
fn row(status: &LoadTestStatus) -> [Value; 4] {
    let conditions: Vec<Value> = from_json(json!(status.conditions));
    ["Ready", "Reconciling", "Stalled", "Finished"].map(|kind| {
        let found = conditions.iter().find(|condition| condition["type"] == kind);
        found.map_or(json!("absent"), |condition| condition["status"].clone())
    })
}

#[test]
fn the_conditions_are_those_that_flux_and_kubectl_wait_rely_on() {
    assert_eq!(row(&provisioning()), ["False", "True", "absent", "False"]);
    assert_eq!(row(&finished(Verdict::Passed)), ["True", "absent", "absent", "True"]);
    for verdict in [Verdict::Failed, Verdict::Inconclusive, Verdict::Error, Verdict::Aborted] {
        assert_eq!(row(&finished(verdict)), ["False", "absent", "True", "True"]);
    }
}

#[test]
fn a_run_that_ends_without_a_result_has_its_cause_as_a_finding() {
    let stored = json!(finished(Verdict::Error));
    assert_eq!(stored["reasons"], json!(["Because."]));
    assert_eq!(stored["findings"], json!([{"code": "Why", "scope": "run", "message": "Because."}]));
}

#[test]
fn a_new_run_keeps_nothing_of_the_old_verdict() {
    let mut status = finished(Verdict::Failed).anew(2, "second".into(), &at(200));
    assert!(status.wait(&Cause::new("PreviousRunStopping", ""), SECOND, &at(200)).is_none());
    assert_eq!(row(&status), ["False", "True", "absent", "False"]);
    assert_eq!((status.verdict, status.run), (None, None));
    assert_eq!((status.reasons, status.findings), (Vec::new(), Vec::new()));
}

#[test]
fn waiting_writes_nothing_new_and_ends_at_its_deadline() {
    let cause = Cause::new("BrokerClusterNotFound", "There is none.");
    let mut status = accepted();
    assert!(status.wait(&cause, 60 * SECOND, &at(100)).is_none());
    let stored: LoadTestStatus = from_json(json!(status));
    assert!(status.wait(&cause, 60 * SECOND, &at(160)).is_none());
    assert_eq!(status, stored);
    let outcome = status.wait(&cause, 60 * SECOND, &at(161)).unwrap();
    assert_eq!((outcome.verdict, outcome.reason), (Verdict::Error, cause.reason));
    assert_eq!(reasons(&outcome.findings), ["Gave up after 1m. There is none."]);
}

#[test]
fn a_pod_that_holds_up_the_start_is_named_with_no_new_event() {
    let mut status = provisioning();
    let locations = vec![
        WorkerLocation::At(([127, 0, 0, 1], 8080).into()),
        WorkerLocation::Pending("pod p cannot be scheduled".into()),
    ];
    let (state, phase) = (RunState::new(7, 0), Phase::Starting);
    status.progress(
        Progress { state, fault: None, phase, summary: None, connections: 0, locations },
        &at(101),
    );
    assert_eq!(
        status.conditions.cause().unwrap(),
        Cause::new("Provisioning", "Waiting for worker 1: pod p cannot be scheduled.")
    );
    assert_eq!(status.news_since(&provisioning()), None);
    assert_eq!(finished(Verdict::Failed).news_since(&status), Some(Cause::new("Why", "Because.")));
}

#[test]
fn a_status_that_cannot_be_read_does_not_start_the_load_again() {
    let mut test = object(json!({}));
    test.status = json!({"observedGeneration": 1, "run": {"workers": "many"}});
    let status = LoadTestStatus::of(&test, &at(0));
    assert_eq!((status.observed_generation, status.verdict), (1, Some(Verdict::Error)));
}

#[test]
fn a_flood_of_problems_is_cut_short() {
    let mut problems = Problems::default();
    (0..500).for_each(|index| problems.add(format!("spec.groups[{index}]"), "is wrong"));
    let reasons = reasons(&Outcome::invalid(&problems).findings);
    assert_eq!((reasons.len(), reasons[0].as_str()), (21, "spec.groups[0]: is wrong."));
    assert_eq!(reasons[20], "And 480 more.");
}

#[test]
fn an_edit_of_the_controls_restarts_only_a_run_that_was_held_back_or_refused() {
    for verdict in [Verdict::Passed, Verdict::Error, Verdict::Aborted] {
        assert!(
            !finished(verdict).gives_way_to("first") && finished(verdict).gives_way_to("other")
        );
    }
    let (mut suspended, mut refused, mut aborted) = (provisioning(), accepted(), accepted());
    suspended.suspend(&at(101));
    refused.finish(Outcome::invalid(&Problems::one("spec", "is wrong")), &at(101));
    aborted.finish(Outcome::aborted_early(), &at(101));
    assert_eq!(
        [provisioning(), suspended, refused, aborted].map(|status| status.gives_way_to("first")),
        [false, true, true, false]
    );
}

#[test]
fn the_queue_has_a_deadline_of_its_own_and_does_not_use_up_the_start_timeout() {
    let (mut status, cause) = (accepted(), Cause::new("BrokerClusterNotReady", ""));
    let since = 100 * SECOND;
    status.queue = Some(Ticket { broker_cluster: "b".into(), since, shared: false, claimed: true });
    assert!(status.wait(&cause, SECOND, &at(100)).is_none());
    assert!(status.stand_in_line("Busy.", 600 * SECOND, &at(700)).is_none());
    assert!(!status.queue.as_ref().unwrap().claimed);
    assert!(status.wait(&cause, SECOND, &at(700)).is_none());
    let outcome = status.stand_in_line("Busy.", 600 * SECOND, &at(701)).unwrap();
    assert_eq!(outcome.reason, "QueueTimedOut");
}

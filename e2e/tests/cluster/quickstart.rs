//! The README's example, as a new user sees it.

use std::collections::BTreeSet;
use std::time::Instant;

use serde_json::Value;

use crate::support::{
    Namespace, Watch, alone, conditions, eventually, kubectl, repository_file, text, try_kubectl,
};

/// A run may pass through these too quickly for them to be stored.
const TRANSIENT: [&str; 3] = ["Pending", "Starting", "Draining"];

#[test]
fn the_quickstart_goes_through_its_phases_and_passes() {
    let _turn = alone();
    let namespace = Namespace::new();
    let table = Watch::start(&namespace, &["loadtests"]);
    let statuses = Watch::start(&namespace, &["loadtests", "--output=jsonpath={.status}{'\\n'}"]);
    let pods = Watch::start(&namespace, &["pods", "--output-watch-events", "--no-headers"]);
    let began = Instant::now();
    namespace.kubectl(&["apply", "--filename", &repository_file("manifests/quickstart.yaml")]);
    namespace.kubectl(&["wait", "--for=condition=Finished", "loadtest/quickstart", "--timeout=3m"]);
    let seconds = began.elapsed().as_secs();

    let status = namespace.get("loadtest/quickstart")["status"].take();
    assert_eq!(status["verdict"], "Passed", "{status:#}");
    assert_eq!(conditions(&status), ["True", "absent", "absent", "True"]);
    let result = namespace.result(&status);
    assert_eq!(result["verdict"], status["verdict"]);
    assert_eq!(result["reasons"], status["reasons"]);
    assert_eq!(result["summary"]["messages"], status["summary"]["messages"]);

    assert_eq!(namespace.get("statefulset/quickstart")["status"]["readyReplicas"], 1);
    let broker = namespace.get("brokercluster/quickstart")["status"].take();
    assert_eq!(conditions(&broker), ["True", "absent", "absent", "absent"]);
    assert_eq!(broker["endpoints"], status["run"]["endpoints"]);

    let pods = pods.until(|line| line.starts_with("DELETED"));
    let pods: BTreeSet<_> = pods.iter().filter_map(|line| line.split_whitespace().nth(1)).collect();
    assert_eq!(pods.len(), 1 + 3, "one broker and three generators: {pods:?}");
    namespace.await_cleared("quickstart");

    let statuses = statuses.until(|line| line.contains("\"verdict\""));
    check_phases(&statuses);
    // One write a second, and a few for each phase.
    assert!(statuses.len() as u64 <= seconds + 15, "{} in {seconds} s", statuses.len());
    assert!(statuses.windows(2).all(|pair| pair[0] != pair[1]));
    check_columns(&table.until(|line| line.contains("Passed")));
    let mut events = eventually("the verdict's event", || {
        Some(namespace.events("quickstart")).filter(|events| events.contains(&"Passed".into()))
    });
    events.retain(|reason| !TRANSIENT.contains(&reason.as_str()));
    assert_eq!(events, ["Provisioning", "Connecting", "Publishing", "Disconnecting", "Passed"]);
}

fn check_phases(lines: &[String]) {
    let mut statuses: Vec<Value> =
        lines.iter().map(|line| serde_json::from_str(line).expect("JSON")).collect();
    statuses.retain(|status| status["observedGeneration"] != -1);
    for running in &statuses[..statuses.len() - 1] {
        assert_eq!(conditions(running), ["False", "True", "absent", "False"]);
    }
    let mut phases: Vec<&str> = statuses.iter().map(|status| text(&status["phase"])).collect();
    phases.dedup();
    phases.retain(|phase| !TRANSIENT.contains(phase));
    assert_eq!(phases, ["Provisioning", "Connecting", "Publishing", "Disconnecting", "Finished"]);
}

fn check_columns(lines: &[String]) {
    let rows: Vec<Vec<&str>> = lines.iter().map(|line| line.split_whitespace().collect()).collect();
    assert_eq!(rows[0], ["NAME", "PHASE", "CONNECTIONS", "RATE", "P99", "LOST", "VERDICT", "AGE"]);
    let shows = |row: &[&str], phase: &str| {
        matches!(row, [_, shown, "502", rate, p99, "0", ..]
            if *shown == phase && rate.ends_with("/s") && p99.ends_with('s'))
    };
    assert!(rows.iter().any(|row| row[1..].starts_with(&["Connecting", "0"])), "{lines:#?}");
    assert!(rows.iter().any(|row| shows(row, "Publishing")), "{lines:#?}");
    assert!(shows(&rows[rows.len() - 1], "Finished"), "{lines:#?}");
}

#[test]
fn the_api_server_takes_the_crds_with_no_warning() {
    let _cluster = Namespace::new();
    let apply = ["apply", "--server-side", "--force-conflicts", "--warnings-as-errors"];
    let files = format!("--filename={}", repository_file("crds"));
    // Under another name, since the server warns only of what an update changes.
    for crd in kubectl(&["create", "--dry-run=client", &files, "--output=yaml"]).split("---\n") {
        let renamed = crd.replace("throng.dev", "trial.throng.dev");
        let args = [&apply[..], &["--dry-run=server", "--filename=-"]].concat();
        let output = try_kubectl(&args, &renamed).expect("no error or warning");
        assert!(output.contains("trial.throng.dev serverside-applied"), "{output}");
    }
}

#[test]
fn the_api_server_takes_every_example() {
    let examples = format!("--filename={}", repository_file("manifests/examples"));
    let benchmarks = format!("--filename={}", repository_file("manifests/benchmarks"));
    let taken = Namespace::new().kubectl(&[
        "create",
        "--dry-run=server",
        "--warnings-as-errors",
        &examples,
        &benchmarks,
    ]);
    assert!(taken.contains("loadtest.") && taken.contains("brokercluster."), "{taken}");
}

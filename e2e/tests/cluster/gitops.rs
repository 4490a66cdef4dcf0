//! What Flux, Argo CD and a pipeline make of every version of an object.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{
    Namespace, Watch, broker_cluster, load_test, repository_file, small_spec, text, try_kubectl,
    try_run,
};

/// The words of Flux and of Argo CD.
type Health = [&'static str; 2];
const UNDER_WAY: Health = ["InProgress", "Progressing"];
const GOOD: Health = ["Current", "Healthy"];
const BAD: Health = ["Failed", "Degraded"];

/// Every version of one object.
struct History {
    watch: Watch,
    versions: Vec<Value>,
}

impl History {
    /// The first version is the API server's answer, which the operator cannot have touched.
    fn create(namespace: &Namespace, manifest: &Value) -> Self {
        let watch =
            Watch::start(namespace, &[text(&manifest["kind"]), "--output=jsonpath={@}{'\\n'}"]);
        let apply = ["apply", "--namespace", &namespace.name, "--filename=-", "--output=json"];
        let created = try_kubectl(&apply, &manifest.to_string()).expect("it is accepted");
        Self { watch, versions: vec![parse(&created)] }
    }

    fn follow_until(&mut self, last: impl Fn(&Value) -> bool) {
        let lines = self.watch.until(|line| last(&parse(line)["status"]));
        self.versions.extend(lines.iter().map(|line| parse(line)));
    }

    /// Checks each version against `due`, which must not look at the conditions. Gives the
    /// changes of health, and the last judgement.
    fn judge(&self, due: impl Fn(&Value) -> Health) -> (Vec<Health>, Value) {
        let mut tool = Command::new("gitops-health");
        tool.arg(repository_file("manifests/gitops/argocd-health.yaml"));
        let input: String = self.versions.iter().map(Value::to_string).collect();
        let output = try_run(&mut tool, &input).expect("e2e/tools/gitops-health runs from PATH");
        let mut judgements: Vec<Value> = output.lines().map(parse).collect();
        assert_eq!(judgements.len(), self.versions.len());
        let mut changes = Vec::new();
        for (version, judged) in self.versions.iter().zip(&judgements) {
            let current =
                version["status"]["observedGeneration"] == version["metadata"]["generation"];
            let health = if current { due(&version["status"]) } else { UNDER_WAY };
            assert_eq!(
                ["flux", "argo"].map(|tool| text(&judged[tool]["status"])),
                health,
                "{version:#}"
            );
            changes.push(health);
        }
        changes.dedup();
        (changes, judgements.pop().expect("a version"))
    }
}

fn parse(json: &str) -> Value {
    serde_json::from_str(json).expect("JSON")
}

fn gate(namespace: &Namespace, test: &Value) -> Result<String, String> {
    let mut gate = Command::new(repository_file("manifests/gitops/gate.sh"));
    gate.args(["-", text(&test["metadata"]["name"]), "--namespace", &namespace.name]);
    try_run(gate.env("TIMEOUT", "3m"), &test.to_string())
}

fn assert_both_say(judged: &Value, words: &str) {
    for tool in ["flux", "argo"] {
        assert!(text(&judged[tool]["message"]).contains(words), "no `{words}` in {judged:#}");
    }
}

#[test]
fn flux_argo_and_a_pipeline_tell_a_pass_from_a_failure_at_every_step() {
    let namespace = Namespace::new();
    let (mut broker, mut test) =
        (broker_cluster("mosquitto"), load_test("gate", small_spec("gate", 2)));
    let mut brokers = History::create(&namespace, &broker);
    let mut tests = History::create(&namespace, &test);
    let printed = gate(&namespace, &test).unwrap();
    assert!(printed.lines().any(|line| line == "Passed"), "{printed}");
    tests.follow_until(|status| status["verdict"] == "Passed");
    brokers.follow_until(|status| status["phase"] == "Ready");

    // For a moment the new spec stands beside the old pass, which must fool none of them.
    test["spec"]["thresholds"] = json!(["messages.sent > 1000"]);
    assert_eq!(gate(&namespace, &test), Err(String::new()), "it fails on the verdict alone");
    tests.follow_until(|status| status["verdict"] == "Failed");
    let is_stale = |version: &Value| {
        version["metadata"]["generation"] == 2 && version["status"]["verdict"] == "Passed"
    };
    assert!(tests.versions.iter().any(is_stale));
    let (changes, last) = tests.judge(|status| match status["verdict"].as_str() {
        None => UNDER_WAY,
        Some("Passed") => GOOD,
        Some(_) => BAD,
    });
    assert_eq!(changes, [UNDER_WAY, GOOD, UNDER_WAY, BAD]);
    assert_both_say(&last, "messages.sent");

    broker["spec"]["tls"] = json!({"secretName": "absent"});
    namespace.apply(&broker);
    brokers.follow_until(|status| status["phase"] == "Stalled");
    let (changes, last) = brokers.judge(|status| match text(&status["phase"]) {
        "Ready" => GOOD,
        "Stalled" => BAD,
        _ => UNDER_WAY,
    });
    assert_eq!(changes, [UNDER_WAY, GOOD, UNDER_WAY, BAD]);
    assert_both_say(&last, "Secret absent");
}

//! docs/troubleshooting.md has every reason that a condition or an event can give, and no other.

use std::collections::BTreeSet;

use super::{assert_none, files, read};

/// The other capitalised words in the operator's strings: names of kinds, columns and engines,
/// and Kubernetes' own values.
const NOT_REASONS: &str = "BrokerCluster Experiment LoadTest CustomResourceDefinition Mosquitto \
    BrokerClusterSpec ExperimentSpec LoadTestSpec RabbitMQ Strike \
    True False Reconcile Reconciling Stalled Namespaced None Never Exists Parallel ReadWriteOnce \
    RuntimeDefault ScheduleAnyway DisruptionTarget PodScheduled ContainerCreating PodInitializing \
    ErrImageNeverPull ImageInspectError InvalidImageName Unknown Ki Mi Gi Ti Pi Ei";

/// Reasons that the kubelet gives, and a BrokerCluster passes on.
const PASSED_ON: [&str; 2] = ["ErrImagePull", "ImagePullBackOff"];

fn is_one_word(text: &&str) -> bool {
    text.starts_with(|c: char| c.is_ascii_uppercase())
        && text.contains(|c: char| c.is_ascii_lowercase())
        && text.chars().all(|c| c.is_ascii_alphabetic())
}

fn variants(file: &str, name: &str) -> Vec<String> {
    let source = read(file);
    let body = source.split_once(&format!("enum {name} {{")).unwrap().1.split('}').next().unwrap();
    let names = body.lines().filter_map(|line| line.trim().strip_suffix(','));
    names.filter(is_one_word).map(String::from).collect()
}

/// Taking every such word, and not only those in known calls, catches a reason however it is set.
fn in_the_code() -> BTreeSet<String> {
    let mut reasons = BTreeSet::from(PASSED_ON.map(String::from));
    let sources = ["operator/src", "model/src/run", "model/src/control", "loadgen/src/coordinator"];
    for file in sources.iter().flat_map(|folder| files(folder, "rs")) {
        if file.ends_with("tests.rs") || file.ends_with("testing.rs") {
            continue;
        }
        let source = read(file);
        let product = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
        let lines = product.lines().filter(|line| !line.contains("Column("));
        let strings = lines.flat_map(|line| line.split('"').skip(1).step_by(2));
        reasons.extend(strings.filter(is_one_word).map(String::from));
    }
    reasons.retain(|word| !NOT_REASONS.split_whitespace().any(|other| other == word));
    reasons.extend(variants("model/src/control/state.rs", "Phase"));
    reasons.extend(variants("model/src/metrics/verdict.rs", "Verdict"));
    let holders = variants("operator/src/load_test/sources.rs", "Holder");
    reasons.extend(holders.iter().map(|holder| format!("{holder}NotFound")));
    reasons
}

#[test]
fn the_troubleshooting_page_has_the_reasons_that_the_code_has() {
    let page = read("docs/troubleshooting.md");
    let first_cells = page.lines().filter_map(|line| line.strip_prefix("| ")?.split('|').next());
    let quoted = first_cells.flat_map(|cell| cell.split('`').skip(1).step_by(2));
    let listed: BTreeSet<String> = quoted.filter(is_one_word).map(String::from).collect();
    let real = in_the_code();
    let missing = real.difference(&listed).map(|word| {
        format!("add {word} to docs/troubleshooting.md or, if it is no reason, to NOT_REASONS")
    });
    assert_none(
        missing.chain(listed.difference(&real).map(|word| format!("no code gives {word}"))),
    );
}

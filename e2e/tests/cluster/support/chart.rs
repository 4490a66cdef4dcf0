//! What the chart renders, and which pods its selectors find.

use std::process::Command;

use serde_json::Value;

use super::{kubectl, repository_file, text, try_run};

pub(crate) fn render_chart(values: &Value) -> Result<Vec<Value>, String> {
    let mut helm = Command::new("helm");
    helm.args(["template", "throng", &repository_file("charts/throng")]);
    let yaml =
        try_run(helm.args(["--namespace=throng-system", "--values=-"]), &values.to_string())?;
    Ok(serde_saphyr::from_multiple(&yaml).expect("Helm prints YAML"))
}

#[track_caller]
pub(crate) fn of_kind<'a>(objects: &'a [Value], kind: &str) -> &'a Value {
    objects.iter().find(|object| object["kind"] == kind).expect("an object of that kind")
}

/// The pods that a LabelSelector finds, but for those on their way out.
pub(crate) fn selected_pods(namespace: &str, selector: &Value) -> Vec<Value> {
    let labels = selector["matchLabels"].as_object().into_iter().flatten();
    let mut terms: Vec<_> = labels.map(|(key, value)| format!("{key}={}", text(value))).collect();
    for expression in selector["matchExpressions"].as_array().into_iter().flatten() {
        assert_eq!(expression["operator"], "Exists");
        terms.push(text(&expression["key"]).into());
    }
    let selector = format!("--selector={}", terms.join(","));
    let list = kubectl(&["get", "pods", "--namespace", namespace, &selector, "--output=json"]);
    let list: Value = serde_json::from_str(&list).expect("JSON");
    let pods = list["items"].as_array().into_iter().flatten();
    pods.filter(|pod| pod["metadata"]["deletionTimestamp"].is_null()).cloned().collect()
}

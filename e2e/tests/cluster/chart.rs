//! The chart's values, and the description of the CRDs.

use serde_json::{Value, json};

use crate::support::{Namespace, kubectl, of_kind, render_chart, text};

#[test]
fn values_that_would_not_do_what_they_say_are_refused() {
    for (values, named) in [
        (json!({"namespace": ["lab"]}), "namespace"),
        (json!({"namespaces": [""]}), "namespaces"),
        (json!({"namespaces": ["lab,kube-system"]}), "namespaces"),
        (json!({"replicas": 0}), "replicas"),
        (json!({"serviceMonitor": {"interval": "5"}}), "interval"),
        (json!({"networkPolicy": {"enabled": true, "confineLoad": true}}), "confineLoad needs"),
        (json!({"networkPolicy": {"extraEgress": [{"ports": []}]}}), "limits nothing"),
    ] {
        let refusal = render_chart(&values).expect_err(named);
        assert!(refusal.contains(named), "{refusal}");
    }
}

#[test]
fn the_monitors_and_policies_follow_the_chosen_namespaces() {
    let scraper = json!({"namespaceSelector": {"matchLabels": {"team": "metrics"}}});
    let outside = json!({"to": [{"ipBlock": {"cidr": "127.0.0.1/32"}}]});
    let objects = render_chart(&json!({
        "namespaces": ["123"],
        "serviceMonitor": {"enabled": true, "labels": {"release": "prometheus"}},
        "networkPolicy": {
            "enabled": true,
            "scrapers": [scraper],
            "confineLoad": true,
            "extraEgress": [outside],
        },
    }));
    let objects = objects.unwrap();
    let monitor = of_kind(&objects, "PodMonitor");
    assert_eq!(monitor["spec"]["namespaceSelector"], json!({"matchNames": ["123"]}));
    assert_eq!(monitor["metadata"]["labels"]["release"], "prometheus");
    assert_eq!(of_kind(&objects, "NetworkPolicy")["spec"]["ingress"][0]["from"], json!([scraper]));
    let chosen = objects.iter().filter(|object| object["metadata"]["namespace"] == "123");
    let chosen: Vec<Value> = chosen.cloned().collect();
    let generators = &of_kind(&chosen, "NetworkPolicy")["spec"];
    assert_eq!(generators["ingress"][0]["from"][1], scraper);
    assert_eq!(generators["egress"][2], outside);
}

/// The path and the schema of every field below `schema`.
fn fields<'a>(path: &str, schema: &'a Value) -> Vec<(String, &'a Value)> {
    if let Some(inner) = schema.get("items").or(schema.get("additionalProperties")) {
        return fields(path, inner);
    }
    let own = schema["properties"].as_object().into_iter().flatten();
    let all = own.flat_map(|(name, field)| {
        let path = format!("{path}.{name}");
        [(path.clone(), field)].into_iter().chain(fields(&path, field))
    });
    all.collect()
}

#[test]
fn kubectl_explain_describes_every_field() {
    let _cluster = Namespace::new();
    let served = kubectl(&["get", "--raw", "/openapi/v3/apis/throng.dev/v1alpha1"]);
    let served: Value = serde_json::from_str(&served).unwrap();
    for kind in ["LoadTest", "BrokerCluster", "Experiment"] {
        let all =
            fields(kind, &served["components"]["schemas"][format!("dev.throng.v1alpha1.{kind}")]);
        let bare =
            all.iter().filter(|(_, field)| field["description"].as_str().is_none_or(str::is_empty));
        assert_eq!(bare.map(|(path, _)| path.as_str()).collect::<Vec<_>>(), [""; 0]);

        let (path, deepest) = all.iter().max_by_key(|(path, _)| path.split('.').count()).unwrap();
        let words = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
        let explained = words(&kubectl(&["explain", path]));
        assert!(explained.contains(&words(text(&deepest["description"]))), "{explained}");
    }
}

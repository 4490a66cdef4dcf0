//! A real Prometheus scrapes what the chart's monitors select, and answers the dashboard.

mod prometheus;

use serde_json::{Value, json};

use crate::support::{
    Namespace, alone, broker_cluster, eventually, load_test, of_kind, render_chart, selected_pods,
    small_spec, text,
};
use prometheus::Prometheus;

fn scrape(chart: &[Value], namespace: &Namespace) -> Prometheus {
    let [service, operators, generators] =
        ["Service", "ServiceMonitor", "PodMonitor"].map(|kind| of_kind(chart, kind));
    for (key, value) in operators["spec"]["selector"]["matchLabels"].as_object().expect("labels") {
        assert_eq!(service["metadata"]["labels"][key], *value);
    }
    let (endpoint, port) = (&operators["spec"]["endpoints"][0], &service["spec"]["ports"][0]);
    assert_eq!([&port["name"], &port["targetPort"]], [&endpoint["port"]; 2]);
    let behind_service = json!({"matchLabels": service["spec"]["selector"]});
    Prometheus::start(&[
        (endpoint, selected_pods("throng-system", &behind_service)),
        (
            &generators["spec"]["podMetricsEndpoints"][0],
            selected_pods(&namespace.name, &generators["spec"]["selector"]),
        ),
    ])
}

/// The queries of the panels and of the variables, as Grafana would send them.
fn queries(dashboard: &Value, namespace: &str, test: &str) -> Vec<String> {
    let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
    let targets = list(&dashboard["panels"]).into_iter().flat_map(|panel| list(&panel["targets"]));
    let variables = list(&dashboard["templating"]["list"]).into_iter().filter_map(|variable| {
        let arguments =
            text(&variable["query"]).strip_prefix("label_values(")?.strip_suffix(')')?;
        let (series, label) = arguments.rsplit_once(", ")?;
        Some(format!(r#"{series} and on ({label}) {{{label}!=""}}"#))
    });
    let all = targets.map(|target| text(&target["expr"]).to_owned()).chain(variables);
    let fill = |query: String| {
        query
            .replace("$__rate_interval", "1m")
            .replace("$namespace", namespace)
            .replace("$load_test", test)
    };
    all.map(fill).collect()
}

#[test]
fn prometheus_answers_every_query_of_the_dashboard() {
    let _turn = alone();
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    namespace.apply(&load_test("watched", small_spec("watched", 600)));
    let values = json!({"serviceMonitor": {"enabled": true}, "dashboard": {"enabled": true}});
    let chart = render_chart(&values).unwrap();
    namespace.await_phase("watched", "Publishing");
    let prometheus = scrape(&chart, &namespace);
    let await_value = |query: &str, wanted: f64| {
        eventually(&format!("{query} to be {wanted}"), || {
            (prometheus.query(query) == [wanted]).then_some(())
        });
    };
    await_value("sum(up)", 2.0 + 2.0);
    await_value(r#"sum(throng_connections_open{load_test="watched"})"#, 12.0);
    await_value("sum(throng_operator_leader)", 1.0);
    await_value("sum(throng_operator_runs_active)", 1.0);

    let dashboard = text(&of_kind(&chart, "ConfigMap")["data"]["throng.json"]);
    let queries = queries(&serde_json::from_str(dashboard).unwrap(), &namespace.name, "watched");
    let written = dashboard.matches("\"expr\"").count() + dashboard.matches("label_values").count();
    assert!(written > 0 && queries.len() == written, "{queries:#?}");
    for query in &queries {
        // A quantile of nothing is NaN, which draws nothing.
        eventually(query, || prometheus.query(query).into_iter().find(|value| value.is_finite()));
    }
    for busy in ["status_writes_total", "reconciles_total", "reconcile_seconds_sum"] {
        await_value(
            &format!(r#"sum(rate(throng_operator_{busy}{{kind="LoadTest"}}[1m])) > bool 0"#),
            1.0,
        );
    }

    let errors = r#"sum(throng_operator_runs_finished_total{verdict="Error"})"#;
    let before = prometheus.query(errors)[0];
    namespace.edit("loadtest/watched", json!({"thresholds": ["no.such.figure < 1"]}));
    assert_eq!(namespace.await_verdict("watched")["verdict"], "Error");
    await_value(errors, before + 1.0);
    await_value("sum(throng_operator_runs_active)", 0.0);
}

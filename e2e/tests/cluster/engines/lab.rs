//! One BrokerCluster in a namespace of its own, and the load that proves it works.

use std::ops::Deref;

use serde_json::{Value, json};

use crate::support::{Namespace, assert_exact, broker_cluster, load_test, small_spec, text};

pub(super) struct Lab(Namespace);

impl Deref for Lab {
    type Target = Namespace;

    fn deref(&self) -> &Namespace {
        &self.0
    }
}

impl Lab {
    pub(super) fn new() -> Self {
        Self(Namespace::new())
    }

    #[track_caller]
    pub(super) fn deploy(&self, spec: Value) {
        let mut broker = broker_cluster(text(&spec["engine"]));
        broker["spec"] = spec;
        self.apply(&broker);
    }

    #[track_caller]
    pub(super) fn change(&self, fields: Value) {
        self.edit("brokercluster/broker", fields);
    }

    #[track_caller]
    pub(super) fn scale(&self, replicas: u16) {
        self.kubectl(&["scale", "brokercluster/broker", &format!("--replicas={replicas}")]);
    }

    #[track_caller]
    pub(super) fn await_broker(&self, phase: &str) -> Value {
        self.await_status("brokercluster/broker", |status| status["phase"] == phase)
    }

    pub(super) fn host(&self, node: usize) -> String {
        format!("broker-{node}.broker-nodes.{}.svc", self.name)
    }

    pub(super) fn pod_id(&self, node: usize) -> Value {
        self.get(&format!("pod/broker-{node}"))["metadata"]["uid"].take()
    }

    /// What a script prints in the broker's container on the first node.
    #[track_caller]
    pub(super) fn shell(&self, script: &str) -> String {
        self.kubectl(&["exec", "broker-0", "--container=broker", "--", "sh", "-c", script])
    }

    #[track_caller]
    pub(super) fn run(&self, name: &str, spec: Value) -> Value {
        self.apply(&load_test(name, spec));
        self.await_verdict(name)
    }

    /// Runs a [`traffic`] spec.
    #[track_caller]
    pub(super) fn assert_delivers(&self, name: &str, spec: Value, endpoints: usize) -> Value {
        let status = self.run(name, spec);
        assert_exact(&status, 2);
        let result = self.result(&status);
        assert_spread(&result, endpoints);
        result
    }

    #[track_caller]
    pub(super) fn assert_refuses(&self, name: &str, spec: Value) {
        let status = self.run(name, spec);
        assert_eq!(status["verdict"], "Error", "{status:#}");
        let reasons = status["reasons"].to_string().to_lowercase();
        assert!(reasons.contains("authorized") || reasons.contains("password"), "{reasons}");
    }
}

/// The 12 clients of [`traffic`] must be spread evenly over the endpoints.
#[track_caller]
pub(super) fn assert_spread(result: &Value, endpoints: usize) {
    let spread: Vec<_> = result["endpoints"].as_object().unwrap().values().cloned().collect();
    assert_eq!(spread, vec![json!(12 / endpoints); endpoints], "{}", result["endpoints"]);
}

/// Ten sensors send two messages each to two screens, in the version that every engine speaks.
pub(super) fn traffic() -> Value {
    let mut spec = small_spec("plant", 2);
    for group in spec["groups"].as_array_mut().unwrap() {
        group["mqtt"] = json!({"version": "3.1.1"});
    }
    spec["phases"][1]["publish"]["drain"] = json!("30s");
    spec["generators"] = json!({"replicas": 1});
    spec
}

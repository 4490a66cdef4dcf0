//! A throwaway namespace that enforces Pod Security `restricted`.

use std::rc::Rc;

use serde_json::{Value, json};

use super::kubectl::{NO_CLUSTER, OPERATOR, eventually, eventually_ok, kubectl, try_kubectl};
use super::turn::{self, Turn};
use super::{Server, assert_ended, text};

const RESOURCES: &str = "/apis/throng.dev/v1alpha1/namespaces";

pub(crate) struct Namespace {
    pub(crate) name: String,
    /// For polling. A `kubectl get` for each look would take a third of a small node's CPU.
    api: Server,
    _turn: Rc<Turn>,
}

impl Namespace {
    pub(crate) fn new() -> Self {
        let _turn = turn::any();
        // With no context, kubectl would try whatever listens on its default port.
        let installed = try_kubectl(&["config", "current-context"], "")
            .and_then(|_| try_kubectl(&["get", "loadtests", "--request-timeout=20s"], ""));
        if let Err(error) = installed {
            panic!("{error}\n{NO_CLUSTER}");
        }
        let manifest = json!({"apiVersion": "v1", "kind": "Namespace", "metadata": {
            "generateName": "throng-e2e-",
            "labels": {"pod-security.kubernetes.io/enforce": "restricted"},
        }});
        let create = ["create", "--filename=-", "--output=jsonpath={.metadata.name}"];
        let name = try_kubectl(&create, &manifest.to_string()).expect("a new namespace");
        Self { api: Server::api_proxy(&format!("^{RESOURCES}/{name}/")), name, _turn }
    }

    #[track_caller]
    pub(crate) fn kubectl(&self, args: &[&str]) -> String {
        kubectl(&[&["--namespace", &self.name], args].concat())
    }

    pub(crate) fn try_apply(&self, manifest: &Value) -> Result<String, String> {
        let apply = ["--namespace", &self.name, "--warnings-as-errors", "apply", "--filename=-"];
        try_kubectl(&apply, &manifest.to_string())
    }

    #[track_caller]
    pub(crate) fn apply(&self, manifest: &Value) {
        self.try_apply(manifest).expect("the manifest is accepted");
    }

    #[track_caller]
    pub(crate) fn get(&self, object: &str) -> Value {
        serde_json::from_str(&self.kubectl(&["get", object, "--output=json"])).expect("JSON")
    }

    /// An owner reference, so that an object outside the namespace goes with it.
    pub(crate) fn as_owner(&self) -> Value {
        let id = self.get(&format!("namespace/{}", self.name))["metadata"]["uid"].take();
        json!({"apiVersion": "v1", "kind": "Namespace", "name": self.name, "uid": id})
    }

    fn list(&self, kinds: &str, filter: &str) -> Vec<Value> {
        let list = self.kubectl(&["get", kinds, filter, "--output=json"]);
        let list: Value = serde_json::from_str(&list).expect("JSON");
        list["items"].as_array().cloned().unwrap_or_default()
    }

    /// What the operator has created for a LoadTest, of kinds such as `pods,secrets`.
    pub(crate) fn children(&self, kinds: &str, test: &str) -> Vec<Value> {
        self.list(kinds, &format!("--selector=throng.dev/load-test={test}"))
    }

    /// The reasons of a LoadTest's events, oldest first.
    pub(crate) fn events(&self, test: &str) -> Vec<String> {
        let about = format!("involvedObject.kind=LoadTest,involvedObject.name={test}");
        let mut events = self.list("events", &format!("--field-selector={about}"));
        events.sort_by_key(|event| text(&event["eventTime"]).to_owned());
        events.iter().map(|event| text(&event["reason"]).to_owned()).collect()
    }

    /// Merges fields into the spec of an object such as `loadtest/fleet`.
    #[track_caller]
    pub(crate) fn edit(&self, object: &str, fields: Value) {
        let patch = format!("--patch={}", json!({"spec": fields}));
        self.kubectl(&["patch", object, "--type=merge", &patch]);
    }

    /// Lets a pod that has `schedulingGates` start.
    #[track_caller]
    pub(crate) fn lift_gate(&self, pod: &str) {
        self.kubectl(&["patch", "pod", pod, r#"--patch={"spec": {"schedulingGates": null}}"#]);
    }

    /// Waits for a status that describes the current spec and satisfies `wanted`.
    #[track_caller]
    pub(crate) fn await_status(&self, object: &str, wanted: impl Fn(&Value) -> bool) -> Value {
        let (kind, name) = object.split_once('/').expect("KIND/NAME");
        let path = format!("{RESOURCES}/{}/{kind}s/{name}", self.name);
        eventually_ok(&format!("the status of {object}"), || {
            let mut object: Value = serde_json::from_str(&self.api.get(&path)?).expect("JSON");
            let status = object["status"].take();
            let current = status["observedGeneration"] == object["metadata"]["generation"];
            if current && wanted(&status) { Ok(status) } else { Err(format!("{status:#}")) }
        })
    }

    /// Waits for a phase that the test stays in for several seconds.
    #[track_caller]
    pub(crate) fn await_phase(&self, test: &str, phase: &str) -> Value {
        let status = self.await_status(&format!("loadtest/{test}"), |status| {
            status["phase"] == phase || status["phase"] == "Finished"
        });
        assert_eq!(status["phase"], phase, "{status:#}");
        status
    }

    #[track_caller]
    pub(crate) fn await_verdict(&self, test: &str) -> Value {
        self.await_phase(test, "Finished")
    }

    /// Waits for a run that does not pass, and for the event that gives the same reason.
    #[track_caller]
    pub(crate) fn await_end(&self, test: &str, verdict: &str, reason: &str, words: &str) -> Value {
        let status = self.await_verdict(test);
        assert_ended(&status, verdict, reason, words);
        eventually(&format!("the event {reason}"), || {
            self.events(test).iter().any(|event| event == reason).then_some(())
        });
        status
    }

    /// Waits until a delivery has been counted.
    #[track_caller]
    pub(crate) fn await_traffic(&self, test: &str) {
        let status = self.await_status(&format!("loadtest/{test}"), |status| {
            status["summary"]["messages"]["received"].as_u64() > Some(0)
                || status["phase"] == "Finished"
        });
        assert_ne!(status["phase"], "Finished", "{status:#}");
    }

    #[track_caller]
    pub(crate) fn await_cleared(&self, test: &str) {
        eventually("the pods and the token to go", || {
            self.children("pods,secrets", test).is_empty().then_some(())
        });
    }

    /// The full result that a status points to.
    pub(crate) fn result(&self, status: &Value) -> Value {
        let config_map = self.get(&format!("configmap/{}", text(&status["result"]["configMap"])));
        let json = &config_map["data"][text(&status["result"]["key"])];
        serde_json::from_str(text(json)).expect("the result is JSON")
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        let namespace = format!("--namespace={}", self.name);
        if std::thread::panicking() {
            for evidence in [
                vec!["get", "throng,pods", &namespace],
                vec!["events", &namespace],
                [&["logs", "--tail=5"], &OPERATOR[..]].concat(),
            ] {
                eprintln!("{}", try_kubectl(&evidence, "").unwrap_or_else(|error| error));
            }
        }
        // A namespace takes a while to go, and the next test needs the node's CPU now.
        let _ = try_kubectl(&["delete", "throng", "--all", "--wait=false", &namespace], "");
        let _ = try_kubectl(&["delete", "namespace", &self.name, "--wait=false"], "");
    }
}

//! Objects for unit tests.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use k8s_openapi::jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::Settings;
use crate::resource::Object;

pub(crate) fn from_json<T: DeserializeOwned>(value: Value) -> T {
    serde_json::from_str(&value.to_string()).unwrap()
}

/// An object named `plant` in the namespace `lab`, at generation 1.
pub(crate) fn object<K>(spec: Value) -> Object<K> {
    let metadata = json!({"name": "plant", "namespace": "lab", "uid": "u-1", "generation": 1});
    from_json(json!({"metadata": metadata, "spec": spec}))
}

pub(crate) fn at(second: i64) -> Time {
    Time(Timestamp::from_second(second).unwrap())
}

pub(crate) fn settings() -> Settings {
    Settings {
        image: "throng:test".into(),
        image_pull_policy: Some("Never".into()),
        engine_images: crate::EngineImages::default(),
        listen: ([127, 0, 0, 1], 0).into(),
        namespaces: crate::Namespaces::default(),
        election: None,
    }
}

/// A LoadTest's spec with ten clients and the given `generators`.
pub(crate) fn fleet(generators: Value) -> Value {
    json!({
        "target": {"brokerCluster": "plant"},
        "groups": [{"name": "sensors", "count": 10}],
        "generators": generators,
    })
}

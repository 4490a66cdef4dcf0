//! A BrokerCluster's spec, and its checked form. The doc comments are what `kubectl explain` shows.

use kube::ResourceExt;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;
use serde_json::Value;
use throng_model::spec::ResourcesSpec;
use throng_model::{Problems, decode};

use super::engine::{Engine, EngineName};
use super::{BrokerCluster, CONTAINER};
use crate::pod::Overlay;
use crate::resource::Object;

/// A StatefulSet's name and its revision's hash must fit in one label.
const LONGEST_NAME: usize = 52;

/// Which broker to run, and how.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct BrokerClusterSpec {
    /// The broker: mosquitto, or embedded for the one in Throng's own image.
    engine: EngineName,
    /// The number of nodes. More than 1 needs an engine that can cluster. Default: 1.
    #[schemars(range(min = 1))]
    replicas: Option<u16>,
    /// The container image. Default: the engine's official one, at a pinned tag.
    #[schemars(length(min = 1, max = 1024))]
    image: Option<String>,
    /// Text in the engine's own configuration format, which overrides the defaults. A change
    /// restarts the broker.
    #[schemars(length(max = 262_144))]
    config: Option<String>,
    /// CPU and memory of each node. Default: requests of 100m and 64Mi, no limits.
    resources: Option<ResourcesSpec>,
    /// A pod template laid over that of the nodes. Their container is named `broker`.
    #[serde(default)]
    #[schemars(schema_with = "free_form")]
    pod_template: Option<Value>,
}

fn free_form(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"type": "object", "x-kubernetes-preserve-unknown-fields": true})
}

/// A spec that can be deployed.
pub(crate) struct Broker {
    pub(super) engine: &'static dyn Engine,
    pub(crate) replicas: u16,
    pub(super) image: Option<String>,
    pub(super) config: Option<String>,
    pub(super) overlay: Overlay,
}

impl Broker {
    pub(crate) fn new(spec: Value) -> Result<Self, Problems> {
        let BrokerClusterSpec { engine, replicas, image, config, resources, pod_template } =
            decode(spec, "spec")?;
        let mut problems = Problems::default();
        let (resources, template) = (resources.as_ref(), pod_template.as_ref());
        let overlay = Overlay::check("spec", CONTAINER, resources, template, &mut problems);
        let replicas = replicas.unwrap_or(1);
        if replicas == 0 {
            problems.add("spec.replicas", "must be at least 1");
        }
        let broker = Self { engine: engine.engine(), replicas, image, config, overlay };
        broker.engine.check(&broker, &mut problems);
        if problems.is_empty() { Ok(broker) } else { Err(problems) }
    }
}

pub(super) fn validate(cluster: &Object<BrokerCluster>) -> Result<Broker, Problems> {
    let name = cluster.name_any();
    let fits = name.len() <= LONGEST_NAME && !name.contains('.');
    if !fits || !name.starts_with(|first: char| first.is_ascii_lowercase()) {
        let message = format!(
            "it names a Service, so begin with a letter, and use no dot and at most {LONGEST_NAME} characters"
        );
        return Err(Problems::one("metadata.name", message));
    }
    Broker::new(cluster.spec()?)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::check_broker_cluster;
    use crate::testing::object;

    fn refusal(spec: Value) -> String {
        check_broker_cluster(spec).unwrap_err().to_string()
    }

    #[test]
    fn an_engine_that_cannot_cluster_gets_one_replica() {
        for engine in ["mosquitto", "embedded"] {
            assert_eq!(check_broker_cluster(json!({"engine": engine})), Ok(1));
            let refusal = refusal(json!({"engine": engine, "replicas": 3}));
            assert!(refusal.starts_with("spec.replicas: ") && refusal.contains("cannot cluster"));
        }
        assert!(refusal(json!({"engine": "mosquitto", "replicas": 0})).contains("at least 1"));
    }

    #[test]
    fn what_would_have_no_effect_is_refused() {
        assert!(refusal(json!({"engine": "embedded", "config": "x"})).starts_with("spec.config: "));
        assert!(refusal(json!({"engine": "mosquito"})).contains("did you mean `mosquitto`"));
    }

    #[test]
    fn the_name_must_suit_a_service() {
        let mut cluster = object(json!({"engine": "mosquitto"}));
        assert!(validate(&cluster).is_ok());
        for name in ["1st".into(), "a.b".into(), "a".repeat(53)] {
            cluster.metadata.name = Some(name);
            assert!(validate(&cluster).err().unwrap().to_string().starts_with("metadata.name: "));
        }
    }
}

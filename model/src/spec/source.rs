//! Where a spec's credentials, certificates and data come from.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Content from outside the spec. A cluster reads `secret` or `configMap`, and `throng run` reads
/// `file` or `env`, so a test that runs in both places names one of each.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct Source {
    /// A key of a Secret in the same namespace.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret: Option<KeyRef>,
    /// A key of a ConfigMap in the same namespace.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub config_map: Option<KeyRef>,
    /// A path, relative to the test's own file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    /// The name of an environment variable.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub env: Option<String>,
}

/// One key of a Secret or a ConfigMap.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct KeyRef {
    /// The object's name.
    pub name: String,
    /// The key in its data.
    pub key: String,
}

/// A source in a spec, with its path there.
#[derive(Debug, Clone, PartialEq)]
pub struct Need<'a> {
    /// Such as `spec.target.tls.ca`.
    pub path: String,
    pub source: &'a Source,
    /// Whether it shapes the load, so that even a plan has to read it. The others are for connecting.
    pub shapes_load: bool,
}

impl Source {
    pub(crate) fn check(&self) -> Result<(), String> {
        let on_cluster =
            usize::from(self.secret.is_some()) + usize::from(self.config_map.is_some());
        let local = usize::from(self.file.is_some()) + usize::from(self.env.is_some());
        match (on_cluster, local) {
            (0, 0) => Err("names no source; set secret, configMap, file or env".into()),
            (2, _) => Err("set secret or configMap, not both".into()),
            (_, 2) => Err("set file or env, not both".into()),
            _ => Ok(()),
        }
    }
}

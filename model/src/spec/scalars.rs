//! Fields that hold a value with a unit.
//!
//! They keep the user's text, so that validation can report every bad one with its path, and
//! their schemas let the API server refuse most of those before that.

use std::borrow::Cow;
use std::fmt;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::{Number, Value};

/// A value that YAML may hand over as a number or as text, such as `5` or `"5"`.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Scalar {
    Number(Number),
    Text(String),
}

impl fmt::Display for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => f.write_str(text.trim()),
        }
    }
}

impl<'de> Deserialize<'de> for Scalar {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::Number(number) => Ok(Self::Number(number)),
            Value::String(text) => Ok(Self::Text(text)),
            _ => Err(de::Error::custom("write a single number or text here")),
        }
    }
}

impl JsonSchema for Scalar {
    fn schema_name() -> Cow<'static, str> {
        "Scalar".into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"x-kubernetes-int-or-string": true})
    }
}

const DURATION: &str = "([0-9]*[.]?[0-9]+(us|µs|ms|s|m|h|d))+";

pub(super) fn duration(_: &mut SchemaGenerator) -> Schema {
    text_matching(DURATION, "must be a duration, such as 500ms or 1m30s")
}

pub(super) fn duration_or_percent(_: &mut SchemaGenerator) -> Schema {
    text_matching(
        &format!("({DURATION}|[0-9]*[.]?[0-9]+ ?%)"),
        "must be a duration or a percentage, such as 10s or 5%",
    )
}

fn text_matching(pattern: &str, message: &str) -> Schema {
    json_schema!({
        "type": "string",
        "maxLength": 32,
        "x-kubernetes-validations": [{"rule": format!("self.matches('^{pattern}$')"), "message": message}],
    })
}

pub(super) fn free_form(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"type": "object", "x-kubernetes-preserve-unknown-fields": true})
}

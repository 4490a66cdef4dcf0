//! Turns scenarios of other tools into LoadTests.

mod combench;
mod draft;
mod json;
mod origins;
mod swarm;
mod tree;
mod xml;

#[cfg(test)]
mod tests;

use std::path::Path;

use anyhow::Result;
use serde::Serialize;
use serde_json::Value;
use throng_model::spec::LoadTestSpec;
use throng_model::to_text;
use throng_operator::API_VERSION;

use self::draft::{Draft, check};
use self::tree::{Node, Read};

const MAX_NAME_LENGTH: usize = 40;
const NO_SCENARIO: &str = "is neither HiveMQ Swarm XML, which begins with `<`, nor ComBench JSON, \
                           which begins with `{`; check the path, and remove any text before that";

pub(crate) struct Imported {
    pub(crate) tool: &'static str,
    pub(crate) spec: LoadTestSpec,
    pub(crate) warnings: Vec<String>,
}

pub(crate) fn convert(bytes: &[u8]) -> Read<Imported> {
    let text = xml::in_declared_encoding(bytes).unwrap_or_else(|| to_text(bytes))?;
    let (tool, root, translate): (_, _, fn(&Node) -> Read<Draft<'_>>) =
        match text.trim_start().chars().next() {
            Some('<') => ("HiveMQ Swarm", xml::parse(&text)?, swarm::translate),
            Some('{') => ("ComBench", json::parse(&text)?, combench::translate),
            _ => return Err(NO_SCENARIO.into()),
        };
    let Draft { spec, origins } = translate(&root)?;
    let spec = check(spec).map_err(|problems| {
        // Several groups may be made from one part of the file, and have its problem.
        let mut lines: Vec<String> = Vec::new();
        for line in problems.iter().map(|problem| origins.describe(problem)) {
            if !lines.contains(&line) {
                lines.push(line);
            }
        }
        format!("would not make a valid LoadTest:\n  {}", lines.join("\n  "))
    })?;
    Ok(Imported { tool, spec, warnings: root.warnings() })
}

/// A name that Kubernetes takes, with room for the suffixes of the test's pods.
pub(crate) fn name_after(file: &Path) -> String {
    let stem = file.file_stem().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let words = stem.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let mut name = words.collect::<Vec<_>>().join("-");
    if !name.starts_with(|c: char| c.is_ascii_lowercase()) {
        name.insert_str(0, "imported-");
    }
    name.truncate(MAX_NAME_LENGTH);
    name.trim_end_matches('-').into()
}

pub(crate) fn to_yaml(name: &str, spec: &LoadTestSpec) -> Result<String> {
    #[derive(Serialize)]
    #[serde(rename_all = "camelCase")]
    struct Resource<'a> {
        api_version: &'a str,
        kind: &'a str,
        metadata: Value,
        spec: &'a LoadTestSpec,
    }
    let metadata = serde_json::json!({"name": name});
    let resource = Resource { api_version: API_VERSION, kind: "LoadTest", metadata, spec };
    let options = serde_saphyr::ser_options! { prefer_block_scalars: false };
    Ok(serde_saphyr::to_string_with_options(&resource, options)?)
}

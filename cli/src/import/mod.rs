//! `throng import`: scenarios of other tools as LoadTests.

mod combench;
mod json;
mod swarm;
mod tree;
mod xml;

#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use serde::Serialize;
use serde_json::Value;
use throng_model::spec::LoadTestSpec;
use throng_model::{Endpoint, Inputs, Problem, Problems, Scenario, decode, to_text};
use throng_operator::API_VERSION;

use self::tree::{Node, Read};
use crate::exit::{Exit, invalid};
use crate::{input, output};

/// The most streams, and the most subscriptions, that a group can have.
const MOST_TOPICS: usize = 16;
const LONGEST_NAME: usize = 40;
const NO_SCENARIO: &str = "is neither HiveMQ Swarm XML, which begins with `<`, nor ComBench JSON, \
                           which begins with `{`; check the path, and remove any text before that";

#[derive(Args)]
pub(crate) struct ImportArgs {
    /// HiveMQ Swarm XML or ComBench JSON, or - for standard input
    file: PathBuf,
}

/// A spec that has not been checked yet. A null in it is a field left out.
struct Draft<'a> {
    spec: Value,
    /// What each of its groups was made from.
    origins: Vec<&'a Node>,
}

struct Imported {
    tool: &'static str,
    spec: LoadTestSpec,
    warnings: Vec<String>,
}

pub(crate) fn import(args: &ImportArgs) -> Result<Exit> {
    let imported = input::read(&args.file).and_then(|bytes| convert(&bytes));
    let Imported { tool, spec, warnings } = imported
        .map_err(|error| invalid(printable(&format!("{}: {error}", args.file.display()))))?;
    let name = name_after(&args.file);
    output::print(&format!("# Imported from a {tool} scenario.\n{}", to_yaml(&name, &spec)?))?;
    warnings.iter().for_each(|warning| output::note(&format!("warning: {}", printable(warning))));
    Ok(Exit::Success)
}

fn convert(bytes: &[u8]) -> Read<Imported> {
    let text = xml::in_declared_encoding(bytes).unwrap_or_else(|| to_text(bytes))?;
    let (tool, root, translate): (_, _, fn(&Node) -> Read<Draft<'_>>) =
        match text.trim_start().chars().next() {
            Some('<') => ("HiveMQ Swarm", xml::parse(&text)?, swarm::translate),
            Some('{') => ("ComBench", json::parse(&text)?, combench::translate),
            _ => return Err(NO_SCENARIO.into()),
        };
    let Draft { spec, origins } = translate(&root)?;
    let spec = check(spec).map_err(|problems| refusal(&problems, &origins))?;
    Ok(Imported { tool, spec, warnings: root.warnings() })
}

/// As `throng plan` does.
fn check(spec: Value) -> Result<LoadTestSpec, Problems> {
    let spec: LoadTestSpec = decode(spec, "spec")?;
    Scenario::new(spec.clone(), &Inputs::default()).map(|_| spec)
}

fn refusal(problems: &Problems, origins: &[&Node]) -> String {
    let line = |problem: &Problem| {
        let group = problem.path.strip_prefix("spec.groups[").and_then(|rest| rest.split_once(']'));
        match group.and_then(|(position, _)| origins.get(position.parse::<usize>().ok()?)) {
            Some(origin) => format!("\n  {}", origin.fault(problem)),
            None => format!("\n  {problem}"),
        }
    };
    format!("would not make a valid LoadTest:{}", problems.iter().map(line).collect::<String>())
}

/// A name that Kubernetes takes, with room for the suffixes of the test's pods.
fn name_after(file: &Path) -> String {
    let stem = file.file_stem().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let words = stem.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let mut name = words.collect::<Vec<_>>().join("-");
    if !name.starts_with(|c: char| c.is_ascii_lowercase()) {
        name.insert_str(0, "imported-");
    }
    name.truncate(LONGEST_NAME);
    name.trim_end_matches('-').into()
}

fn to_yaml(name: &str, spec: &LoadTestSpec) -> Result<String> {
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

/// Someone else's file must not steer the terminal.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{FFFD}")
}

/// Text that a template gives as it is.
fn literal(text: &str) -> String {
    text.replace('{', "{{").replace('}', "}}")
}

/// `rest` is the port and any path.
fn broker_url(scheme: &str, address: &Node, rest: &str) -> Read<String> {
    let host = address.text()?;
    let is_ipv6 = host.parse::<std::net::Ipv6Addr>().is_ok();
    let url = if is_ipv6 {
        format!("{scheme}://[{host}]{rest}")
    } else {
        format!("{scheme}://{host}{rest}")
    };
    // The text is not repeated, since it may hold a password.
    if host.contains(['/', '@', '?', '#', '$']) || url.parse::<Endpoint>().is_err() {
        return Err(address.fault(
            "gives no valid URL; write a host name or an IP address alone, with no scheme, port or login",
        ));
    }
    Ok(url)
}

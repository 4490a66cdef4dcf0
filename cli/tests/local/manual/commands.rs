//! The manual's commands are well formed, and print what it shows.

use std::process::Command;

use super::{assert_none, blocks, root};
use crate::support::throng;

/// Runs a script at the root, with `throng` as a function that has `body`.
fn bash(body: &str, script: &str) -> Result<String, String> {
    let script = format!("set -o pipefail\nthrong() {{ {body}; }}\n{script}");
    let mut bash = Command::new("bash");
    bash.args(["-c", &script, env!("CARGO_BIN_EXE_throng")]).current_dir(root());
    let output = bash.output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

/// Only Throng's own command is run, and `--help` stops it once its flags have been read.
fn check(line: &str) -> Result<(), String> {
    let line = line.split(" #").next().unwrap();
    let folders = ["manifests/", "scripts/", "charts/", "crds/", "e2e/"];
    let mut files = line.split(' ').filter(|word| folders.iter().any(|top| word.starts_with(top)));
    if let Some(file) = files.find(|file| !file.contains('*') && !root().join(file).exists()) {
        return Err(format!("there is no {file}"));
    }
    let names = ["throng ", "kubectl throng ", "cargo run --release -- "];
    let Some(args) = names.iter().find_map(|name| line.strip_prefix(name)) else { return Ok(()) };
    let args = args.split(['|', '<', '>', '&', ';']).next().unwrap();
    bash(r#""$0" "$@" --help"#, &format!("throng {args}")).map(drop)
}

#[test]
fn every_command_has_real_flags_and_files() {
    let mut faults = Vec::new();
    for (place, block) in blocks("sh") {
        let syntax = Command::new("bash").args(["-n", "-c", &block]).status().unwrap();
        faults.extend((!syntax.success()).then(|| format!("{place}: bash cannot parse it")));
        let joined = block.replace("\\\n", " ");
        let refusals = joined.lines().filter_map(|line| check(line).err());
        faults.extend(refusals.map(|refusal| format!("{place}: {refusal}")));
    }
    assert_none(faults);
    for line in ["throng plan a --jsn", "throng plan a --workers many", "cat manifests/none"] {
        assert!(check(line).is_err(), "{line}");
    }
}

/// A `console` block is one command that opens no connection, and all that it prints.
#[test]
fn every_transcript_is_what_its_command_prints() {
    for (place, block) in blocks("console") {
        let (command, shown) = block.strip_prefix("$ ").unwrap().split_once('\n').unwrap();
        let printed = bash(
            r#"[[ $1 =~ ^(plan|init|import)$ ]] && "$0" "$@" 2>&1"#,
            &format!("{command} || :"),
        );
        assert_eq!(printed.as_deref(), Ok(shown), "{place}");
    }
}

#[test]
fn every_command_is_on_the_command_lines_page() {
    let help = String::from_utf8(throng().arg("--help").output().unwrap().stdout).unwrap();
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names: Vec<&str> = listed.map_while(|line| line.split_whitespace().next()).collect();
    assert!(names.contains(&"run"), "{help}");
    let page = super::read("docs/cli.md");
    let absent = |name: &&str| *name != "help" && !page.contains(&format!("`throng {name}"));
    assert_none(names.into_iter().filter(absent).map(|name| format!("docs/cli.md lacks {name}")));
}

//! The manual and the manifests, held against the product.

mod commands;
mod examples;
mod json_schema;
mod links;
mod reasons;

use std::fs;
use std::path::{Path, PathBuf};

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").canonicalize().unwrap()
}

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(root().join(path)).unwrap()
}

/// The files at any depth below `folder`, as paths from the root.
fn files(folder: impl AsRef<Path>, extension: &str) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in fs::read_dir(root().join(&folder)).unwrap().map(Result::unwrap) {
        let path = folder.as_ref().join(entry.file_name());
        if entry.path().is_dir() {
            found.extend(files(path, extension));
        } else if path.extension().is_some_and(|found| found == extension) {
            found.push(path);
        }
    }
    found.sort();
    found
}

fn pages() -> Vec<PathBuf> {
    [vec!["README.md".into(), "CONTRIBUTING.md".into()], files("docs", "md")].concat()
}

/// The place and the text of each fenced block in that language.
fn blocks(language: &str) -> Vec<(String, String)> {
    let mut blocks = Vec::new();
    for page in pages() {
        let text = read(&page);
        let mut lines = text.lines().zip(1..);
        while let Some((opening, number)) = lines.find(|(line, _)| line.starts_with("```")) {
            let inside = lines.by_ref().take_while(|(line, _)| *line != "```");
            let block: String = inside.map(|(line, _)| format!("{line}\n")).collect();
            if opening[3..] == *language {
                blocks.push((format!("{}:{number}", page.display()), block));
            }
        }
    }
    assert!(!blocks.is_empty(), "the manual has no block of {language}");
    blocks
}

/// The manifests that hold a resource of Throng's. The cluster tests apply the others.
fn manifests() -> Vec<PathBuf> {
    let is_ours =
        |file: &PathBuf| read(file).lines().any(|line| line.starts_with("apiVersion: throng"));
    let manifests: Vec<PathBuf> = files("manifests", "yaml").into_iter().filter(is_ours).collect();
    assert!(manifests.contains(&"manifests/quickstart.yaml".into()));
    manifests
}

#[track_caller]
fn assert_none(faults: impl IntoIterator<Item = String>) {
    let faults: Vec<String> = faults.into_iter().collect();
    assert!(faults.is_empty(), "\n{}\n", faults.join("\n"));
}

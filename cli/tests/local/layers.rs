//! Holds the order of layers that each crate's root gives in its table.

use std::fs;
use std::path::{Path, PathBuf};

/// A file without its comments and its tests.
struct Source {
    /// From the crate's root, such as `["engine", "timers"]`.
    module: Vec<String>,
    code: String,
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

fn sources(folder: &Path) -> Vec<Source> {
    let source = |path: PathBuf| {
        let name = path.strip_prefix(folder).unwrap().to_str()?.strip_suffix(".rs")?;
        let module: Vec<String> =
            name.trim_end_matches("/mod").split('/').map(String::from).collect();
        let is_root = ["lib", "main"].contains(&name);
        let is_test = module.iter().any(|part| part == "tests" || part == "testing");
        let text = fs::read_to_string(&path).unwrap();
        let lines = text.split("#[cfg(test)]\nmod tests {").next()?.lines();
        let code: Vec<&str> = lines.filter(|line| !line.trim_start().starts_with("//")).collect();
        (!is_root && !is_test).then(|| Source { module, code: code.join("\n") })
    };
    files(folder).into_iter().filter_map(source).collect()
}

fn first_word(text: &str) -> &str {
    text.split(|it: char| !it.is_alphanumeric() && it != '_').next().unwrap()
}

impl Source {
    fn words_after<'a>(&'a self, mark: &'a str) -> impl Iterator<Item = &'a str> {
        self.code.split(mark).skip(1).map(first_word)
    }

    /// What it names at the crate's root. A list in braces gives an empty name.
    fn imports(&self) -> Vec<&str> {
        let to_root = "super::".repeat(self.module.len());
        let by_super = self.code.split(&to_root).skip(1).map(first_word);
        self.words_after("crate::").chain(by_super).collect()
    }

    /// Each type that it adds methods to, with those methods.
    fn methods(&self) -> impl Iterator<Item = (&str, &str)> {
        self.code.split("\nimpl").skip(1).flat_map(|block| {
            let (header, body) = block.split_once('{').unwrap();
            let body =
                if header.contains(" for ") { "" } else { body.split("\n}").next().unwrap() };
            let owner = first_word(header.trim_end().rsplit(' ').next().unwrap());
            body.split(" fn ").skip(1).map(move |method| (owner, first_word(method)))
        })
    }
}

/// `layers` has the lowest first.
fn breaches(layers: &[&str], sources: &[Source]) -> Vec<String> {
    let level = |name: &str| layers.iter().position(|layer| *layer == name);
    let mut breaches = Vec::new();
    for source in sources {
        let (name, own) = (source.module.join("::"), level(&source.module[0]));
        if own.is_none() {
            breaches.push(format!("{name} is in no layer of the table"));
            continue;
        }
        for import in
            source.imports().into_iter().filter(|it| level(it).is_none_or(|it| Some(it) > own))
        {
            breaches.push(format!("{name} imports crate::{import}"));
        }
        // A method that is added to a lower layer's type can be called there with no import.
        let lower = || sources.iter().filter(|other| level(&other.module[0]) < own);
        let defines = |kind: &str, name: &str| {
            lower().any(|it| it.words_after(kind).any(|word| word == name))
        };
        let is_own = |owner: &str| source.words_after("struct ").any(|word| word == owner);
        for (owner, method) in source.methods().filter(|(owner, _)| !is_own(owner)) {
            if (defines("struct ", owner) || defines("enum ", owner)) && !defines("fn ", method) {
                let callers = lower().filter(|other| other.code.contains(&format!(".{method}(")));
                breaches.extend(
                    callers.map(|it| format!("{} calls {name}'s {method}", it.module.join("::"))),
                );
            }
        }
    }
    breaches
}

#[test]
fn a_layer_imports_only_from_those_before_it() {
    for root in ["model/src/lib.rs", "loadgen/src/lib.rs", "cli/src/main.rs"] {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(root);
        let text = fs::read_to_string(&root).unwrap();
        let layers: Vec<&str> =
            text.lines().filter_map(|line| line.strip_prefix("//! | `")).map(first_word).collect();
        let sources = sources(root.parent().unwrap());
        assert_eq!(breaches(&layers, &sources), [""; 0], "see the table in {}", root.display());
        for layer in layers {
            assert!(sources.iter().any(|source| source.module[0] == layer), "{layer} has no code");
        }
    }
}

#[test]
fn each_way_up_is_found() {
    let source = |module: &str, code: &str| Source {
        module: module.split('/').map(String::from).collect(),
        code: code.into(),
    };
    let sources = [
        source(
            "low/a",
            "use crate::high::B; use super::super::high::C; use super::b; use crate::Exported;",
        ),
        source("low/b", "struct Count; fn twice(count: Count) { count.judge() }"),
        source("high", "use crate::low::b::Count;\nimpl Count {\n    pub fn judge(&self) {}\n}"),
        source("stray", ""),
    ];
    assert_eq!(
        breaches(&["low", "high"], &sources),
        [
            "low::a imports crate::high",
            "low::a imports crate::Exported",
            "low::a imports crate::high",
            "low::b calls high's judge",
            "stray is in no layer of the table",
        ]
    );
}

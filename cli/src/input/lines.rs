//! Finds the line of a YAML file that a problem's path leads to.

use std::fmt;
use std::rc::Rc;

use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_saphyr::Spanned;
use throng_model::Problems;

/// One document of a file. It is read for its lines only when it has a problem.
#[derive(Clone, Default)]
pub(super) struct YamlDocument {
    pub(super) text: Rc<str>,
    pub(super) position: usize,
    /// Fields of a LoadTest that are not the file's, each with the flag that set it.
    pub(super) flags: Vec<(&'static str, &'static str)>,
}

impl YamlDocument {
    pub(super) fn describe_invalid(&self, kind: &str, name: &str, problems: &Problems) -> String {
        format!("{kind} `{name}` is invalid:{}", self.with_lines(problems))
    }

    /// Each problem on a line of its own, after its line in the file. The file's text is never
    /// quoted, since it could hold a secret.
    pub(super) fn with_lines(&self, problems: &Problems) -> String {
        // The file has been read within limits once, and other limits here could lose the lines.
        let options = serde_saphyr::options! { budget: None };
        let documents: Vec<Spanned<Node>> =
            serde_saphyr::from_multiple_with_options(&self.text, options).unwrap_or_default();
        let root = documents.get(self.position);
        let lines = problems.iter().map(|problem| match root {
            _ if let Some(flag) = self.flag_of(&problem.path) => {
                format!("\n  {flag}: {}", problem.message)
            }
            Some(root) => {
                let line = root.value.find(&problem.path).unwrap_or(root.defined.line());
                format!("\n  line {line}: {problem}")
            }
            None => format!("\n  {problem}"),
        });
        lines.collect()
    }

    fn flag_of(&self, path: &str) -> Option<&'static str> {
        let in_test = path.strip_prefix("spec.loadTest.").or(path.strip_prefix("spec."))?;
        self.flags.iter().find(|(field, _)| after(in_test, field).is_some()).map(|&(_, flag)| flag)
    }
}

/// The fields of a map or the entries of a list: each one's key or position, line and content.
#[derive(Default)]
struct Node(Vec<(String, u64, Node)>);

impl Node {
    /// The line of the last part of `path` that the file has.
    fn find(&self, path: &str) -> Option<u64> {
        let steps =
            self.0.iter().filter_map(|(key, line, node)| Some((after(path, key)?, line, node)));
        // A key may have dots in it, so the longest one wins.
        let (rest, line, node) = steps.min_by_key(|(rest, ..)| rest.len())?;
        node.find(rest).or(Some(*line))
    }
}

/// What is left of `path` after its first step, if that is `key`, `.key`, `[key]` or `["key"]`.
fn after<'a>(path: &'a str, key: &str) -> Option<&'a str> {
    [("", ""), (".", ""), ("[", "]"), ("[\"", "\"]")].into_iter().find_map(|(open, close)| {
        let rest = path.strip_prefix(open)?.strip_prefix(key)?.strip_prefix(close)?;
        (rest.is_empty() || rest.starts_with(['.', '[', ','])).then_some(rest)
    })
}

impl<'de> Deserialize<'de> for Node {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

macro_rules! scalars {
    ($($visit:ident($($kind:ty)?)),*) => {
        $(fn $visit<E>(self $(, _: $kind)?) -> Result<Self, E> {
            Ok(self)
        })*
    };
}

impl<'de> Visitor<'de> for Node {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    scalars! {
        visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64), visit_str(&str),
        visit_unit(), visit_none()
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some(entry) = entries.next_element::<Spanned<Self>>()? {
            self.0.push((self.0.len().to_string(), entry.defined.line(), entry.value));
        }
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut fields: A) -> Result<Self, A::Error> {
        while let Some((key, value)) = fields.next_entry::<Spanned<String>, Self>()? {
            self.0.push((key.value, key.defined.line(), value));
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FILE: &str = r#"# Comments and empty documents count as lines.
---
---
first: {1: ~, big: 99999999999999999999999, data: !!binary aGk=}
---
spec:
  groups:
    - &sensors
      name: a
      publish: [{topic: t},
                {topic: u}]
    - <<: *sensors
      count:
        7
  sweep:
    groups: [1]
    "groups[a].count":
      - 1
      - 2
"#;

    #[test]
    fn a_path_leads_to_the_last_of_its_parts_that_the_file_has() {
        let position = serde_saphyr::from_multiple::<Node>(FILE).unwrap().len() - 1;
        let document = YamlDocument { text: FILE.into(), position, flags: Vec::new() };
        for (path, line) in [
            ("", 6),
            ("spec.groups", 7),
            ("spec.groupsize", 6),
            ("spec.groups[0].publish[1].topic", 11),
            ("spec.groups[0].publish[1].qos", 11),
            ("spec.groups[1].count", 13),
            ("spec.groups[1].name", 9),
            ("spec.groups[1].count, with spec.sweep", 13),
            ("spec.groups[10]", 7),
            ("spec.sweep[\"groups[a].count\"][1]", 19),
            ("spec.sweep.groups[a].count", 17),
        ] {
            let text = document.with_lines(&Problems::one(path, "wrong"));
            assert!(text.starts_with(&format!("\n  line {line}: {path}")), "{line}{text}");
        }
    }
}

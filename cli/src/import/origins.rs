//! Which part of the user's file each part of a spec was made from, so that a problem of the spec
//! is told where the user can mend it.

use throng_model::Problem;

use super::tree::Node;

/// Remedies that speak of a LoadTest's fields, and what holds for a scenario in their place.
const REWORDINGS: [(&str, &str); 3] = [
    (", with {i} where it differs per client", ""),
    ("give each client topics of its own", "subscribe to the topic itself"),
    ("; write $share/NAME/FILTER", "; begin it with $share/NAME/"),
];

/// Each path with its node. The paths go on from any common beginning, as `.publish[0]` does.
#[derive(Default, Clone)]
pub(super) struct Origins<'a>(Vec<(String, &'a Node)>);

impl<'a> Origins<'a> {
    pub(super) fn add(&mut self, path: impl Into<String>, node: &'a Node) {
        self.0.push((path.into(), node));
    }

    /// `fields` has the rest of a path with the name of a child of `node`, which need not be there.
    pub(super) fn add_with(&mut self, path: &str, node: &'a Node, fields: &[(&str, &str)]) {
        self.add(path, node);
        for (field, name) in fields {
            if let Some(child) = node.children.iter().find(|child| child.name == *name) {
                self.add(format!("{path}.{field}"), child);
            }
        }
    }

    pub(super) fn nest(&mut self, path: &str, inner: &Self) {
        self.0.extend(inner.0.iter().map(|(rest, node)| (format!("{path}{rest}"), *node)));
    }

    /// At the node of the longest path that leads to it.
    pub(super) fn describe(&self, problem: &Problem) -> String {
        let leads_to_it = |(path, _): &&(String, &Node)| {
            let rest = problem.path.strip_prefix(path.as_str());
            rest.is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
        };
        let reworded = |text: String, (ours, theirs): &(&str, &str)| text.replace(ours, theirs);
        let message = REWORDINGS.iter().fold(problem.message.clone(), reworded);
        match self.0.iter().filter(leads_to_it).max_by_key(|(path, _)| path.len()) {
            Some((_, node)) => node.error(message),
            None => message,
        }
    }
}

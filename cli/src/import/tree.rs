//! An XML or JSON file as one kind of tree, which remembers what has been read of it.
//!
//! Whatever an importer does not read becomes a warning, so nothing can be dropped silently.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::fmt::Display;

/// The error names the place, the cause and the remedy.
pub(super) type Read<T> = Result<T, String>;

const MAX_DEPTH: usize = 32;
const MAX_NODES: usize = 50_000;
const MAX_QUOTE_LENGTH: usize = 60;
/// How many of the places that share a warning are named.
const PLACES_NAMED: usize = 8;

/// An element, an attribute, a field, or an entry of a list, whose name is empty.
#[derive(Default)]
pub(super) struct Node {
    pub(super) name: String,
    /// Such as `line 4: <broker>` or `roles[0].id`.
    place: String,
    /// For errors, where the place does not say it.
    pub(super) line: Option<usize>,
    pub(super) content: Option<String>,
    pub(super) children: Vec<Node>,
    visited: Cell<bool>,
    content_read: Cell<bool>,
    /// Whether a warning covers all that is in it.
    left_out: Cell<bool>,
    notes: RefCell<Vec<String>>,
}

/// Refuses a file that is no scenario before its tree grows large.
#[derive(Default)]
pub(super) struct Budget {
    nodes: usize,
}

impl Budget {
    pub(super) fn node(&mut self, name: &str, place: String, depth: usize) -> Read<Node> {
        self.nodes += 1;
        if depth > MAX_DEPTH {
            return Err(format!("is nested more than {MAX_DEPTH} levels deep; flatten it"));
        }
        if self.nodes > MAX_NODES {
            return Err(format!("has more than {MAX_NODES} elements and values; split it"));
        }
        Ok(Node { name: name.to_owned(), place, ..Node::default() })
    }
}

/// As much of a user's text as a message can quote.
pub(super) fn clipped(text: &str) -> String {
    match text.char_indices().nth(MAX_QUOTE_LENGTH) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

impl Node {
    pub(super) fn place(&self) -> &str {
        &self.place
    }

    pub(super) fn all(&self, name: &str) -> Vec<&Self> {
        self.children.iter().filter(|child| child.name == name).map(Self::visit).collect()
    }

    /// Marks it as understood.
    pub(super) fn visit(&self) -> &Self {
        self.visited.set(true);
        self
    }

    pub(super) fn get(&self, name: &str) -> Read<Option<&Self>> {
        match self.all(name)[..] {
            [] => Ok(None),
            [only] => Ok(Some(only)),
            [_, second, ..] => Err(second.error("is given twice; keep one")),
        }
    }

    pub(super) fn need(&self, name: &str) -> Read<&Self> {
        self.get(name)?.ok_or_else(|| self.error(format!("has no `{name}`; add it")))
    }

    /// The children named `entry` of those named `list`.
    pub(super) fn list(&self, list: &str, entry: &str) -> Vec<&Self> {
        self.all(list).into_iter().flat_map(|list| list.all(entry)).collect()
    }

    /// Reads a child, if it is there.
    pub(super) fn optional<'a, T>(
        &'a self,
        name: &str,
        read: impl FnOnce(&'a Self) -> Read<T>,
    ) -> Read<Option<T>> {
        self.get(name)?.map(read).transpose()
    }

    /// Whether it is a null in a list.
    pub(super) fn is_null(&self) -> bool {
        self.content.is_none() && self.children.is_empty()
    }

    /// With any white space around it.
    pub(super) fn verbatim(&self) -> Read<&str> {
        self.content_read.set(true);
        self.content.as_deref().ok_or_else(|| self.error("needs a single value; write one"))
    }

    pub(super) fn text(&self) -> Read<&str> {
        self.verbatim().map(str::trim)
    }

    pub(super) fn parse<T>(&self, wanted: &str, parse: impl FnOnce(&str) -> Option<T>) -> Read<T> {
        let text = self.text()?;
        parse(text).ok_or_else(|| self.error(format!("found `{}`; write {wanted}", clipped(text))))
    }

    pub(super) fn number(&self) -> Read<f64> {
        self.parse("a number that is not negative, with no unit or separator", number)
    }

    pub(super) fn count(&self) -> Read<u64> {
        // Only one zero may follow a point, since 1.000 is a thousand to many.
        let whole = |text: &str| {
            let digits = text.strip_suffix(".0").unwrap_or(text);
            let value =
                number(text).filter(|_| !digits.contains('.') || text.contains(['e', 'E']))?;
            (value.fract() == 0.0 && value <= f64::from(u32::MAX)).then_some(value as u64)
        };
        self.parse("a whole number from 0 to 4294967295, with no unit or separator", whole)
    }

    pub(super) fn flag(&self) -> Read<bool> {
        self.choice(&[("true", true), ("false", false), ("1", true), ("0", false)])
    }

    pub(super) fn qos(&self) -> Read<u64> {
        self.count().ok().filter(|&qos| qos <= 2).ok_or_else(|| self.error("write 0, 1 or 2"))
    }

    pub(super) fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Read<T> {
        let names: Vec<&str> = choices.iter().map(|&(name, _)| name).collect();
        self.parse(&format!("one of {}", names.join(", ")), |text| {
            choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)).map(|&(_, it)| it)
        })
    }

    pub(super) fn error(&self, message: impl Display) -> String {
        match (self.place.as_str(), self.line) {
            ("", _) => message.to_string(),
            (place, Some(line)) => format!("line {line}: {place}: {message}"),
            (place, None) => format!("{place}: {message}"),
        }
    }

    pub(super) fn warn(&self, message: impl Into<String>) {
        let (message, mut notes) = (message.into(), self.notes.borrow_mut());
        if !notes.contains(&message) {
            notes.push(message);
        }
    }

    pub(super) fn leave_out(&self, why: &str) {
        self.left_out.set(true);
        self.warn(format!("left out: {why}"));
    }

    /// In the file's order. Places with the same name and warning share a line.
    pub(super) fn warnings(&self) -> Vec<String> {
        let mut notes = Vec::new();
        self.visit().collect(&mut notes);
        let (mut lines, mut positions) = (Vec::new(), HashMap::new());
        for (node, note) in &notes {
            let position = *positions.entry((&node.name, note)).or_insert_with(|| {
                lines.push((Vec::new(), note));
                lines.len() - 1
            });
            lines[position].0.push(node.place());
        }
        let line =
            |(places, note): (Vec<&str>, &String)| match places.split_at_checked(PLACES_NAMED) {
                Some((named, more @ [_, ..])) => {
                    format!("{} and {} more: {note}", named.join(", "), more.len())
                }
                _ => format!("{}: {note}", places.join(", ")),
            };
        lines.into_iter().map(line).collect()
    }

    /// No warning quotes a value that was not read, since it may be a password.
    fn collect<'a>(&'a self, notes: &mut Vec<(&'a Self, String)>) {
        notes.extend(self.notes.borrow().iter().map(|note| (self, note.clone())));
        if self.left_out.get() {
            return;
        }
        if !self.visited.get() {
            return notes.push((
                self,
                "left out: the import knows no counterpart for it in a LoadTest".into(),
            ));
        }
        let has_text = self.content.as_ref().is_some_and(|text| !text.trim().is_empty());
        if has_text && !self.content_read.get() {
            notes.push((self, "its text is left out: none belongs here".into()));
        }
        self.children.iter().for_each(|child| child.collect(notes));
    }
}

fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0)
}

/// Things that a file defines once and refers to by their `id`.
pub(super) struct Catalog<'a> {
    noun: &'static str,
    entries: Vec<(&'a str, &'a Node, Cell<bool>)>,
    positions: HashMap<&'a str, usize>,
}

impl<'a> Catalog<'a> {
    pub(super) fn new(noun: &'static str, nodes: Vec<&'a Node>) -> Read<Self> {
        let (mut entries, mut positions) = (Vec::new(), HashMap::new());
        for node in nodes {
            let id = node.need("id")?.text()?;
            if positions.insert(id, entries.len()).is_some() {
                return Err(node.error(format!("an earlier {noun} has the same id; rename one")));
            }
            entries.push((id, node, Cell::new(false)));
        }
        Ok(Self { noun, entries, positions })
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = &'a str> {
        self.entries.iter().map(|&(id, ..)| id)
    }

    pub(super) fn get(&self, id: &str) -> Option<&'a Node> {
        let (_, node, used) = &self.entries[*self.positions.get(id)?];
        used.set(true);
        Some(node)
    }

    /// `reference` is where `id` was written.
    pub(super) fn find(&self, id: &str, reference: &Node) -> Read<&'a Node> {
        self.get(id).ok_or_else(|| {
            let (noun, id) = (self.noun, clipped(id));
            reference
                .error(format!("there is no {noun} with the id `{id}`; define it, or name another"))
        })
    }

    pub(super) fn named_by(&self, reference: &Node) -> Read<&'a Node> {
        self.find(reference.text()?, reference)
    }

    pub(super) fn leave_out_unused(&self) {
        for (id, node, _) in self.entries.iter().filter(|(.., used)| !used.get()) {
            node.leave_out(&format!("nothing uses the {} `{}`", self.noun, clipped(id)));
        }
    }
}

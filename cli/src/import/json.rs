//! Reads JSON into a tree. A repeated field stays, for the tree to refuse, and a null one goes.

use std::cell::Cell;
use std::{fmt, io};

use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};

use super::tree::{Budget, Node, Read, clipped};

pub(super) fn parse(text: &str) -> Read<Node> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let line = &Cell::new(1);
    let mut parser =
        serde_json::Deserializer::from_reader(Counting { rest: text.as_bytes(), breaks: 0, line });
    let seed =
        Seed { name: "", place: String::new(), depth: 0, budget: &mut Budget::default(), line };
    let root = seed.deserialize(&mut parser).and_then(|root| parser.end().map(|()| root));
    root.map(Option::unwrap_or_default).map_err(|error| {
        let (line, column) = (error.line(), error.column());
        let cause = error.to_string().replace(&format!(" at line {line} column {column}"), "");
        if error.is_data() {
            return format!("line {line}: {cause}");
        }
        format!("line {line}, column {column}: is not valid JSON: {cause}; mend it there")
    })
}

/// Hands the parser a byte at a time, since it does not say where a value stands.
struct Counting<'a> {
    rest: &'a [u8],
    breaks: usize,
    /// That of the last byte so far that is part of a name or a value, or opens one.
    line: &'a Cell<usize>,
}

impl io::Read for Counting<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (Some((&byte, rest)), Some(slot)) = (self.rest.split_first(), buffer.first_mut())
        else {
            return Ok(0);
        };
        (*slot, self.rest) = (byte, rest);
        self.breaks += usize::from(byte == b'\n');
        if !byte.is_ascii_whitespace() && !b",]}".contains(&byte) {
            self.line.set(self.breaks + 1);
        }
        Ok(1)
    }
}

struct Seed<'a> {
    name: &'a str,
    place: String,
    depth: usize,
    budget: &'a mut Budget,
    line: &'a Cell<usize>,
}

impl Seed<'_> {
    fn node<E: Error>(&mut self) -> Result<Node, E> {
        let mut node =
            self.budget.node(self.name, self.place.clone(), self.depth).map_err(E::custom)?;
        node.line = Some(self.line.get());
        Ok(node)
    }

    fn scalar<E: Error>(mut self, value: impl ToString) -> Result<Option<Node>, E> {
        let mut node = self.node()?;
        node.content = Some(value.to_string());
        Ok(Some(node))
    }

    fn child<'a>(&'a mut self, name: &'a str, place: String) -> Seed<'a> {
        Seed { name, place, depth: self.depth + 1, budget: self.budget, line: self.line }
    }
}

impl<'de> DeserializeSeed<'de> for Seed<'_> {
    type Value = Option<Node>;

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<Self::Value, D::Error> {
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Seed<'_> {
    type Value = Option<Node>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    /// In a list, a null keeps the positions of what follows it.
    fn visit_unit<E: Error>(mut self) -> Result<Self::Value, E> {
        self.name.is_empty().then(|| self.node()).transpose()
    }

    fn visit_bool<E: Error>(self, value: bool) -> Result<Self::Value, E> {
        self.scalar(value)
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<Self::Value, E> {
        self.scalar(value)
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<Self::Value, E> {
        self.scalar(value)
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<Self::Value, E> {
        self.scalar(value)
    }

    fn visit_str<E: Error>(self, value: &str) -> Result<Self::Value, E> {
        self.scalar(value)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut entries: A) -> Result<Self::Value, A::Error> {
        let mut list = self.node()?;
        loop {
            let place = format!("{}[{}]", self.place, list.children.len());
            let Some(entry) = entries.next_element_seed(self.child("", place))? else {
                return Ok(Some(list));
            };
            list.children.extend(entry);
        }
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut fields: A) -> Result<Self::Value, A::Error> {
        let mut object = self.node()?;
        while let Some(name) = fields.next_key::<String>()? {
            let dot = if self.place.is_empty() { "" } else { "." };
            let place = format!("{}{dot}{}", self.place, clipped(&name));
            object.children.extend(fields.next_value_seed(self.child(&name, place))?);
        }
        Ok(Some(object))
    }
}

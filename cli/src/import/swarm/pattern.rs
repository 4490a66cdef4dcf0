//! Swarm's name patterns, such as `sensor-[0-9]{4}`, which are counted up from zero.

use crate::import::draft::literal;
use crate::import::tree::{Node, Read};

/// The widest number that a template writes.
const MAX_DIGITS: u32 = 32;

pub(super) struct Pattern<'a> {
    pub(super) node: &'a Node,
    /// Each run of digits, with the text before it.
    runs: Vec<(String, u32)>,
    tail: String,
    offset: u64,
    is_shared: bool,
}

impl<'a> Pattern<'a> {
    /// `field` is the pattern's element, beside which there may be its offset.
    pub(super) fn read(parent: &'a Node, field: &str) -> Read<Option<Self>> {
        let Some(node) = parent.get(field)? else { return Ok(None) };
        let offset = parent.optional(&format!("{field}Offset"), Node::count)?.unwrap_or(0);
        let mut pattern =
            Self { node, runs: Vec::new(), tail: String::new(), offset, is_shared: false };
        let mut rest = node.text()?;
        while !rest.is_empty() {
            rest = pattern.take(rest)?;
        }
        if pattern.is_constant() && offset > 0 {
            pattern.warn("has no [0-9] to count with, so its offset is left out");
        }
        Ok(Some(pattern))
    }

    /// For names that groups of any size may use.
    pub(super) fn shared(self) -> Self {
        Self { is_shared: true, ..self }
    }

    /// Reads one character or class, and gives what follows it.
    fn take(&mut self, text: &'a str) -> Read<&'a str> {
        if let Some(rest) = text.strip_prefix("[0-9]").or(text.strip_prefix("\\d")) {
            return self.digits(rest);
        }
        let mut characters = text.chars();
        match characters.next() {
            Some('[') => {
                let unclosed =
                    || self.node.error("has a `[` with no `]`; close it, or write `\\[`");
                let (_, rest) = text.split_once(']').ok_or_else(unclosed)?;
                self.node.warn("a class other than [0-9] is counted in digits too");
                return self.digits(rest);
            }
            Some('\\') if let Some(rest) = text.strip_prefix("\\w") => {
                self.node.warn("a class other than [0-9] is counted in digits too");
                return self.digits(rest);
            }
            Some('\\') if characters.as_str().starts_with(|c: char| c.is_ascii_alphanumeric()) => {
                self.node.warn(
                    "of the escapes only \\d and \\w are counted; the others lose their backslash",
                );
            }
            Some('\\') => self.tail.extend(characters.next()),
            Some(special @ ('(' | ')' | '|' | '*' | '+' | '?' | '{' | '}')) => {
                self.node.warn("only [0-9] and [0-9]{n} are counted; the rest is taken as text");
                self.tail.push(special);
            }
            plain => self.tail.extend(plain),
        }
        Ok(characters.as_str())
    }

    /// `text` follows a class, and may say how often that is repeated.
    fn digits(&mut self, text: &'a str) -> Read<&'a str> {
        let text = text.strip_prefix(['+', '*']).map_or(text, |rest| {
            self.node
                .warn("a class with + or * is counted from one digit on; write {n} for n digits");
            rest
        });
        let repeat = text.strip_prefix('{').and_then(|text| text.split_once('}'));
        let (width, rest) = repeat.map_or((Some(1), text), |(n, rest)| (n.parse().ok(), rest));
        let room = MAX_DIGITS - self.width();
        let width = width.filter(|width| (1..=room).contains(width)).ok_or_else(|| {
            self.node.error(format!(
                "write one number in each {{n}}, and 1 to {MAX_DIGITS} digits in all"
            ))
        })?;
        match self.runs.last_mut() {
            Some((_, last)) if self.tail.is_empty() => *last += width,
            _ => self.runs.push((std::mem::take(&mut self.tail), width)),
        }
        Ok(rest)
    }

    fn width(&self) -> u32 {
        self.runs.iter().map(|(_, width)| width).sum()
    }

    /// What it has beside its digits.
    pub(super) fn text(&self) -> String {
        self.runs.iter().map(|(before, _)| before.as_str()).chain([self.tail.as_str()]).collect()
    }

    pub(super) fn is_constant(&self) -> bool {
        self.runs.is_empty()
    }

    pub(super) fn warn(&self, message: &str) {
        self.node.warn(message);
    }

    /// A template for names number `variable + shift`. There are `count` names, and with `wraps`
    /// the variable goes beyond them and starts again.
    pub(super) fn template(&self, variable: char, count: u64, wraps: bool, shift: u64) -> String {
        let Some((_, last_width)) = self.runs.last() else { return literal(&self.tail) };
        let offset = self.offset + shift;
        if count + self.offset > 10_u64.saturating_pow(self.width()) {
            self.warn("has too few digits for the count, so its numbers grow wider");
        }
        // Several runs are the digits of one number, which a template cannot add to and then split.
        let fits_last = count + self.offset <= 10_u64.saturating_pow(*last_width);
        let unit = 10_u64.saturating_pow(self.width() - self.runs[0].1);
        let splits = self.runs.len() > 1 && !fits_last;
        // Whether this use wraps must not decide, or those who share the names would differ on them.
        let may_wrap = self.is_shared && !count.is_multiple_of(unit);
        let can_split = offset == 0 && !may_wrap;
        if splits && (self.offset > 0 || may_wrap) {
            self.warn("the whole number goes in its last digits, and the others stay 0");
        } else if splits && !can_split {
            self.warn(
                "a subscriber of several of these topics would count in the last digits alone, and \
                 miss most messages; write one run of digits",
            );
        }
        let (mut template, mut below) = (String::new(), self.width());
        for (position, (before, width)) in self.runs.iter().enumerate() {
            below -= width;
            let divisor = 10_u64.saturating_pow(below);
            let expression = if splits && can_split && divisor < count {
                let values = count.div_ceil(divisor);
                let digits = 10_u64.saturating_pow(*width);
                let modulus = match position {
                    1.. if values > digits => Some(digits),
                    _ => wraps.then_some(values),
                };
                Some(expression(variable, divisor, modulus, 0))
            } else {
                (below == 0).then(|| expression(variable, 1, wraps.then_some(count), offset))
            };
            let width = *width as usize;
            template += &literal(before);
            template += &match expression {
                Some(_) if count == 1 => format!("{offset:0width$}"),
                Some(expression) if width == 1 => format!("{{{expression}}}"),
                Some(expression) => format!("{{{expression}:0{width}}}"),
                None => "0".repeat(width),
            };
        }
        template + &literal(&self.tail)
    }

    /// A filter for all of its names, with `+` for each level that has digits.
    pub(super) fn wildcard(&self) -> String {
        let marked: String = self.runs.iter().map(|(before, _)| format!("{before}\0")).collect();
        let marked = marked + &self.tail;
        let level = |level: &str| if level.contains('\0') { "+".into() } else { literal(level) };
        marked.split('/').map(level).collect::<Vec<_>>().join("/")
    }
}

fn expression(variable: char, divisor: u64, modulus: Option<u64>, offset: u64) -> String {
    let parts = [
        (divisor > 1).then(|| format!(" / {divisor}")),
        modulus.map(|modulus| format!(" % {modulus}")),
        (offset > 0).then(|| format!(" + {offset}")),
    ];
    parts.into_iter().flatten().fold(variable.to_string(), |text, part| text + &part)
}

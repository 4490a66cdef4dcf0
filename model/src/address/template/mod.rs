//! Text that varies with a client's index, such as `sensor-{i:05}`.
//!
//! A template can also be read backwards, from a text to the clients that have it. That is how
//! deliveries and id collisions are worked out without listing clients.

mod display;
mod distinct;
pub(crate) mod indices;
mod placeholder;

use indices::{Condition, lcm};
pub(crate) use placeholder::Placeholder;

pub(crate) const MAX_TEMPLATE_LENGTH: usize = 1024;
const MAX_PLACEHOLDERS: usize = 8;

/// Literal text with placeholders, no two of them in one run of digits.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Template {
    head: String,
    /// Each placeholder, with the literal text after it.
    tail: Vec<(Placeholder, String)>,
}

impl Template {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        Self::parse_with(text, |inside| Placeholder::parse(inside, 'i'))
    }

    /// Reads a template that also has `{t}`, a number below `range`, and says whether it has `{i}`.
    ///
    /// If it has, its index stands for both, as `i * range + t`. Otherwise it is `t`.
    pub(crate) fn parse_with_range(text: &str, range: u64) -> Result<(Self, bool), String> {
        let mut variables = Vec::new();
        let mut template = Self::parse_with(text, |inside| {
            let read = |variable: char| Some((variable, Placeholder::parse(inside, variable)?));
            let (variable, placeholder) = read('i').or_else(|| read('t'))?;
            variables.push(variable);
            Some(placeholder)
        })?;
        if !variables.contains(&'t') {
            return Err("has no {t} for `topics` to pick; add it".into());
        }
        let per_client = variables.contains(&'i');
        for ((placeholder, _), variable) in
            template.tail.iter_mut().zip(variables).filter(|_| per_client)
        {
            if variable == 'i' {
                placeholder.divisor = placeholder.divisor.saturating_mul(range);
            } else if range.is_multiple_of(placeholder.divisor * placeholder.modulus.unwrap_or(1)) {
                placeholder.modulus.get_or_insert(range / placeholder.divisor);
            } else {
                return Err(format!(
                    "beside {{i}}, the operands of {{t}} must divide topics.count, which is {range}"
                ));
            }
        }
        Ok((template, per_client))
    }

    fn parse_with(
        text: &str,
        mut read: impl FnMut(&str) -> Option<Placeholder>,
    ) -> Result<Self, String> {
        if text.is_empty() || text.len() > MAX_TEMPLATE_LENGTH {
            return Err(format!("must be 1 to {MAX_TEMPLATE_LENGTH} bytes long"));
        }
        if text.chars().any(char::is_control) {
            return Err("holds a control character, which MQTT forbids; remove it".into());
        }
        let mut template = Self::default();
        let mut rest = text;
        while let Some(brace) = rest.find(['{', '}']) {
            template.push_text(&rest[..brace]);
            rest = &rest[brace..];
            if rest.starts_with("{{") || rest.starts_with("}}") {
                template.push_text(&rest[..1]);
                rest = &rest[2..];
                continue;
            }
            let (inside, after) =
                rest.strip_prefix('{').and_then(|open| open.split_once('}')).ok_or_else(|| {
                    format!("`{text}` has an unmatched brace; double it for a literal one")
                })?;
            template.push_placeholder(inside, read(inside))?;
            rest = after;
        }
        template.push_text(rest);
        Ok(template)
    }

    fn push_text(&mut self, text: &str) {
        self.tail.last_mut().map_or(&mut self.head, |(_, literal)| literal).push_str(text);
    }

    fn push_placeholder(
        &mut self,
        inside: &str,
        placeholder: Option<Placeholder>,
    ) -> Result<(), String> {
        if placeholder.is_none() && Placeholder::parse(inside, 't').is_some() {
            return Err(
                "{t} is for a publish topic that has `topics`; add that, or write {i}".into()
            );
        }
        let placeholder = placeholder.ok_or_else(|| {
            format!(
                "`{{{inside}}}` is not a placeholder; write {{i}}, {{i:09}}, {{i / 9}}, {{i % 100}}, \
                 {{i + 1}}, or several in the order {{i / 9 % 100 + 1:03}}"
            )
        })?;
        if self.tail.last().is_some_and(|(_, between)| leading_digits(between) == between.len()) {
            return Err("two placeholders run into one number; put a separator between them".into());
        }
        if self.tail.len() == MAX_PLACEHOLDERS {
            return Err(format!("has too many placeholders; use at most {MAX_PLACEHOLDERS}"));
        }
        self.tail.push((placeholder, String::new()));
        Ok(())
    }

    /// Appends the text of client `index`.
    pub fn write(&self, index: u64, out: &mut String) {
        out.push_str(&self.head);
        for (placeholder, literal) in &self.tail {
            placeholder.write(placeholder.value(index), out);
            out.push_str(literal);
        }
    }

    pub fn render(&self, index: u64) -> String {
        let mut text = String::new();
        self.write(index, &mut text);
        text
    }

    /// The text of client `index`, as a template with no placeholder.
    pub(crate) fn of_client(&self, index: u64) -> Self {
        Self { head: self.render(index), tail: Vec::new() }
    }

    /// A text as long as the longest among `count` clients.
    pub(crate) fn longest(&self, count: u64) -> String {
        let mut text = self.head.clone();
        for (placeholder, literal) in &self.tail {
            placeholder.write(placeholder.highest(count), &mut text);
            text.push_str(literal);
        }
        text
    }

    /// How many of `count` indices it takes to have seen every text.
    pub(crate) fn distinct_within(&self, count: u64) -> u64 {
        let period = |so_far: u64, placeholder: &Placeholder| {
            let own = placeholder.modulus? * placeholder.divisor;
            so_far.checked_mul(own).map(|_| lcm(so_far, own))
        };
        self.placeholders().try_fold(1, period).map_or(count, |period| period.min(count))
    }

    /// The text, if it is the same for every client.
    pub(crate) fn constant(&self) -> Option<&str> {
        self.tail.is_empty().then_some(&self.head)
    }

    pub(crate) fn literals(&self) -> impl Iterator<Item = &str> {
        std::iter::once(self.head.as_str()).chain(self.tail.iter().map(|(_, text)| text.as_str()))
    }

    pub(crate) fn placeholders(&self) -> impl Iterator<Item = &Placeholder> {
        self.tail.iter().map(|(placeholder, _)| placeholder)
    }

    /// Cuts the template at each `separator` in its literal text.
    pub(crate) fn split(&self, separator: char) -> Vec<Self> {
        let mut pieces = Vec::new();
        let mut piece = Self::default();
        let leading = std::iter::once(None).chain(self.placeholders().map(Some));
        for (placeholder, literal) in leading.zip(self.literals()) {
            piece.tail.extend(placeholder.map(|&placeholder| (placeholder, String::new())));
            for (position, text) in literal.split(separator).enumerate() {
                if position > 0 {
                    pieces.push(std::mem::take(&mut piece));
                }
                piece.push_text(text);
            }
        }
        pieces.push(piece);
        pieces
    }

    /// Adds what holds for the clients whose text is `text`, or gives `None` if no client's can be.
    pub(crate) fn read(&self, text: &str, conditions: &mut Vec<Condition>) -> Option<()> {
        let mut rest = text.strip_prefix(&self.head)?;
        for (placeholder, literal) in &self.tail {
            let length = leading_digits(rest).checked_sub(leading_digits(literal))?;
            conditions.push(placeholder.reading(&rest[..length])?);
            rest = rest[length..].strip_prefix(literal)?;
        }
        rest.is_empty().then_some(())
    }

    /// How many of `count` clients have `text`.
    pub(crate) fn holders(&self, text: &str, count: u64) -> u64 {
        let mut conditions = Vec::new();
        self.read(text, &mut conditions).map_or(0, |()| indices::count_all(&conditions, count))
    }

    /// Whether the placeholders can be shown to give each of `count` clients a text of its own.
    pub(crate) fn is_surely_unique(&self, count: u64) -> bool {
        // The text tells the index modulo `known`; each pass may build on the one before.
        let mut known: u64 = 1;
        for placeholder in self.tail.iter().flat_map(|_| self.placeholders()) {
            match placeholder.modulus.map(|modulus| modulus * placeholder.divisor) {
                Some(period) if period < count => {
                    let builds_on_known = known.is_multiple_of(placeholder.divisor);
                    known = if builds_on_known { lcm(known, period) } else { known };
                }
                _ if placeholder.divisor <= known => return true,
                _ => {}
            }
            if known >= count {
                return true;
            }
        }
        known >= count
    }

    /// Whether it can be shown that none of our `count` clients shares a text with the other's.
    pub(crate) fn is_surely_apart(&self, count: u64, other: &Self, other_count: u64) -> bool {
        let (ours, theirs) = (self.runs(count), other.runs(other_count));
        let may_be_equal = |(ours, theirs): (&Vec<Span>, &Vec<Span>)| {
            ours.iter().any(|(low, high)| {
                theirs.iter().any(|(from, to)| low.len() == from.len() && low <= to && from <= high)
            })
        };
        ours.len() != theirs.len() || !ours.iter().zip(&theirs).all(may_be_equal)
    }

    /// Cuts the text into runs of digits and single other characters, and bounds what each can be.
    fn runs(&self, count: u64) -> Vec<Vec<Span>> {
        let empty = || vec![Span::default()];
        let mut runs = Vec::new();
        let mut digits = empty();
        let trailing = self.placeholders().map(Some).chain([None]);
        for (literal, placeholder) in self.literals().zip(trailing) {
            for c in literal.chars() {
                if c.is_ascii_digit() {
                    for (low, high) in &mut digits {
                        low.push(c);
                        high.push(c);
                    }
                } else {
                    runs.push(std::mem::replace(&mut digits, empty()));
                    runs.push(vec![(c.into(), c.into())]);
                }
            }
            if let (Some(placeholder), Some((prefix, _))) = (placeholder, digits.first()) {
                digits = spans(prefix, placeholder, count);
            }
        }
        runs.push(digits);
        runs
    }
}

/// The lowest and the highest of some texts of one length.
type Span = (String, String);

fn spans(prefix: &str, placeholder: &Placeholder, count: u64) -> Vec<Span> {
    let text = |value: u64| {
        let mut text = prefix.to_owned();
        placeholder.write(value, &mut text);
        text
    };
    let highest = placeholder.highest(count);
    let mut spans = Vec::new();
    let mut low = placeholder.offset;
    while low <= highest {
        let high = highest.min(10_u64.pow(low.max(1).ilog10() + 1) - 1);
        spans.push((text(low), text(high)));
        low = high + 1;
    }
    spans
}

fn leading_digits(text: &str) -> usize {
    text.bytes().take_while(u8::is_ascii_digit).count()
}

#[cfg(test)]
mod tests;

//! Counts and numbers the different texts that some of a group's clients have.

use std::collections::BTreeSet;

use super::indices::{Condition, bounds, count_all, cycle, next_meeting};
use super::{Placeholder, Template};

impl Template {
    /// What holds for the clients that have the text of client `index`.
    pub(crate) fn same_text_as(&self, index: u64) -> Vec<Condition> {
        self.placeholders().map(|placeholder| placeholder.same_as(index)).collect()
    }

    /// How many texts there are among those of `count` clients that meet the conditions. The
    /// count may stop at `enough`.
    pub(crate) fn count_texts(&self, among: &[Condition], count: u64, enough: u64) -> u64 {
        match self.tail.as_slice() {
            [(only, _)] if among.is_empty() => only.highest(count) - only.offset + 1,
            _ => self.classes(among, count, enough).len() as u64,
        }
    }

    /// The position of client `index`'s text among those that [`Self::count_texts`] counts.
    pub(crate) fn rank(&self, index: u64, among: &[Condition], count: u64) -> u64 {
        let has_it = |class: &Vec<Condition>| class.iter().all(|condition| condition.holds(index));
        match self.tail.as_slice() {
            [(only, _)] if among.is_empty() => only.value(index) - only.offset,
            _ => self.classes(among, count, u64::MAX).iter().position(has_it).unwrap_or(0) as u64,
        }
    }

    /// For each text, what holds for the clients that have it.
    fn classes(&self, among: &[Condition], count: u64, enough: u64) -> Vec<Vec<Condition>> {
        let enough = usize::try_from(enough).unwrap_or(usize::MAX);
        let mut classes = Vec::from_iter((count_all(among, count) > 0).then(|| among.to_vec()));
        for placeholder in self.placeholders() {
            let divided = classes.iter().flat_map(|class| {
                let cases = cases(placeholder, class, count, enough).into_iter();
                cases.map(move |case| [class.as_slice(), &[case]].concat())
            });
            classes = divided.take(enough).collect();
        }
        classes
    }
}

/// A condition for each value that a placeholder has among the clients that meet `among`.
fn cases(
    placeholder: &Placeholder,
    among: &[Condition],
    count: u64,
    enough: usize,
) -> Vec<Condition> {
    let first = placeholder.same_as(0);
    let mut range = bounds(among, count);
    let mut most = enough;
    if let Some(modulus) = placeholder.modulus {
        let all_repeats = cycle(&[among, &[first]].concat(), count);
        if modulus * placeholder.divisor < count {
            range.end = range.end.min(range.start.saturating_add(all_repeats));
        }
        most = most.min(modulus as usize);
    }
    let mut values = BTreeSet::new();
    while values.len() < most
        && let Some(index) = next_meeting(among, range.clone())
    {
        values.insert(placeholder.same_as(index).value);
        range.start = (index / placeholder.divisor + 1) * placeholder.divisor;
    }
    values.into_iter().map(|value| Condition { value, ..first }).collect()
}

//! Faults in what a user wrote, each tied to its place.

use std::fmt;

/// One fault: where it is, what is wrong and what to do about it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Problem {
    /// The field, such as `spec.groups[0].count`.
    pub path: String,
    pub message: String,
}

/// Every fault found in one document, so that they can be mended in one go.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Problems(Vec<(Problem, Kind)>);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Its path ends in a field that does not exist.
    UnknownField,
    Other,
}

impl Problems {
    pub fn one(path: impl Into<String>, message: impl Into<String>) -> Self {
        let mut problems = Self::default();
        problems.add(path, message);
        problems
    }

    pub fn add(&mut self, path: impl Into<String>, message: impl Into<String>) {
        self.0.push((Problem { path: path.into(), message: message.into() }, Kind::Other));
    }

    /// Files that `path` ends in a field that does not exist.
    #[doc(hidden)]
    pub fn add_unknown_field(&mut self, path: impl Into<String>, message: impl Into<String>) {
        self.0.push((Problem { path: path.into(), message: message.into() }, Kind::UnknownField));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Problem> {
        self.0.iter().map(|(problem, _)| problem)
    }

    pub(crate) fn with_kinds(&self) -> impl Iterator<Item = &(Problem, Kind)> {
        self.0.iter()
    }

    pub(crate) fn map_paths(mut self, new: impl Fn(&str) -> String) -> Self {
        self.0.iter_mut().for_each(|(problem, _)| problem.path = new(&problem.path));
        self
    }

    /// Keeps the value, or files its error under `path`.
    pub fn check<T>(&mut self, path: &str, outcome: Result<T, String>) -> Option<T> {
        outcome.map_err(|message| self.add(path, message)).ok()
    }

    /// Files a problem if a list has more than `limit` entries.
    pub(crate) fn check_len(&mut self, path: &str, len: usize, limit: usize) -> Option<()> {
        let fits = (len <= limit).then_some(());
        self.check(path, fits.ok_or_else(|| format!("has {len} entries; use at most {limit}")))
    }

    /// Checks every entry of a list, also those after a bad one, and gives them if all are good.
    pub(crate) fn check_each<S, T>(
        &mut self,
        path: &str,
        entries: &[S],
        mut check: impl FnMut(&str, &S, &mut Self) -> Option<T>,
    ) -> Option<Vec<T>> {
        let checked: Vec<Option<T>> = entries
            .iter()
            .enumerate()
            .map(|(position, entry)| check(&format!("{path}[{position}]"), entry, self))
            .collect();
        checked.into_iter().collect()
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.path.as_str() {
            "" => f.write_str(&self.message),
            path => write!(f, "{path}: {}", self.message),
        }
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<String> = self.iter().map(Problem::to_string).collect();
        f.write_str(&lines.join("\n"))
    }
}

impl std::error::Error for Problems {}

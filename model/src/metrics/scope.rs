//! The part of a run that a figure or a threshold is about.

/// The part of a run that figures are wanted for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    Run,
    Group(usize),
    Step(usize),
    Worker(usize),
}

impl Scope {
    pub(crate) fn has_group(self, group: usize) -> bool {
        !matches!(self, Self::Group(only) if only != group)
    }

    pub(crate) fn over_all_steps(self) -> Self {
        if let Self::Step(_) = self { Self::Run } else { self }
    }

    pub(crate) fn has_step(self, step: usize) -> bool {
        !matches!(self, Self::Step(only) if only != step)
    }
}

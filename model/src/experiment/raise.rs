//! Multiplies the load of a LoadTest, for a search.

use crate::base::problem::Problems;
use crate::base::spelling::suggestion;
use crate::base::units::{Micros, SECOND, format_duration, parse_positive_duration, seconds};
use crate::spec::{GroupSpec, LoadTestSpec, PublishSpec, Raise};

#[derive(Debug, Clone)]
pub(super) struct Raising {
    pub(super) what: Raise,
    /// With none, all are raised.
    pub(super) groups: Option<Vec<String>>,
}

impl Raising {
    fn covers(&self, group: &GroupSpec) -> bool {
        self.groups.as_ref().is_none_or(|names| names.contains(&group.name))
    }

    /// Refuses a search whose every trial would be the same.
    pub(super) fn check(&self, spec: &LoadTestSpec) -> Result<(), Problems> {
        let known = || spec.groups.iter().map(|group| group.name.as_str());
        let mut names = self.groups.iter().flatten();
        if let Some(name) = names.find(|name| !known().any(|known| known == *name)) {
            let message = format!("there is no group `{name}`; {}", suggestion(name, known()));
            return Err(Problems::one("spec.search.groups", message));
        }
        let raised = spec.groups.iter().filter(|group| self.covers(group));
        if self.what == Raise::Rate && !raised.flat_map(|group| &group.publish).any(has_own_pace) {
            let message =
                "no stream has a rate to raise; give one `every` or `rate`, or raise connections";
            return Err(Problems::one("spec.search.raise", message));
        }
        Ok(())
    }

    /// A number that grows in proportion to the load, and is equal for equal loads.
    pub(super) fn size(&self, spec: &LoadTestSpec, factor: f64) -> f64 {
        match self.what {
            Raise::Rate => factor,
            Raise::Connections => {
                let raised = self.multiply(&at_scale(spec), factor);
                raised.groups.iter().map(|group| group.count as f64).sum()
            }
        }
    }

    pub(super) fn apply(&self, spec: &LoadTestSpec, factor: f64) -> Result<LoadTestSpec, Problems> {
        let (raised, mut problems) = (self.multiply(&at_scale(spec), factor), Problems::default());
        spec.check_logins_after_scaling(&raised, &mut problems);
        if problems.is_empty() { Ok(raised) } else { Err(problems) }
    }

    fn multiply(&self, spec: &LoadTestSpec, factor: f64) -> LoadTestSpec {
        if self.what == Raise::Connections && self.groups.is_none() {
            // A number of generators that the user chose bounds what the search takes.
            return LoadTestSpec { generators: spec.generators.clone(), ..spec.scaled(factor) };
        }
        let mut spec = spec.clone();
        for group in spec.groups.iter_mut().filter(|group| self.covers(group)) {
            let before = group.count;
            if self.what == Raise::Connections {
                group.count = ((before as f64 * factor).round() as u64).max(1);
            }
            for stream in &mut group.publish {
                match self.what {
                    Raise::Rate => quicken(stream, before, factor),
                    Raise::Connections => {
                        let growth = group.count as f64 / before.max(1) as f64;
                        stream.rate = stream.rate.map(|rate| rate * growth);
                    }
                }
            }
        }
        spec
    }
}

/// The spec with its own `scale` worked in, since scaling treats `rate` and `every` differently.
fn at_scale(spec: &LoadTestSpec) -> LoadTestSpec {
    match spec.scale {
        Some(scale) => LoadTestSpec { scale: None, ..spec.scaled(scale) },
        None => spec.clone(),
    }
}

fn has_own_pace(stream: &PublishSpec) -> bool {
    stream.window.is_none() && stream.react_to.is_none()
}

/// Durations that cannot be read are left for validation to name.
fn quicken(stream: &mut PublishSpec, clients: u64, factor: f64) {
    if !has_own_pace(stream) {
        return;
    }
    // A fixed count grows too, or the phase would shrink.
    stream.count = stream.count.map(|count| ((f64::from(count) * factor) as u32).max(1));
    let mut is_paced_by_gaps = false;
    if let Some(gaps) = &mut stream.gaps {
        is_paced_by_gaps = gaps.scale.is_some() || gaps.median.is_some();
        for text in [&mut gaps.scale, &mut gaps.median, &mut gaps.jitter].into_iter().flatten() {
            if let Ok(length) = parse_positive_duration(text) {
                *text = format_duration(((length as f64 / factor) as Micros).max(1));
            }
        }
    }
    if let Some(trace) = &mut stream.trace {
        trace.speed = Some(trace.speed.unwrap_or(1.0) * factor);
    } else if let Some(rate) = &mut stream.rate {
        *rate *= factor;
    } else if !is_paced_by_gaps
        && let Ok(every) = stream.every.as_deref().map_or(Ok(SECOND), parse_positive_duration)
    {
        // `every` sends only whole gaps, so most of its multiples would leave part of a phase idle.
        let messages = clients as f64 * f64::from(stream.burst.unwrap_or(1));
        (stream.every, stream.rate) = (None, Some(messages / seconds(every) * factor));
    }
}

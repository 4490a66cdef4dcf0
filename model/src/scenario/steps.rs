//! Checked phases, and which groups are connected during each.

use super::groups::Group;
use crate::problem::{Problems, nearest};
use crate::spec::{LoadTestSpec, MAX_PHASES, PhaseSpec, PublishPhase};
use crate::units::{
    LONGEST_DURATION, Micros, SECOND, format_duration, parse_duration, parse_percent,
    parse_positive_duration,
};

const DEFAULT_RATE: f64 = 1000.0;
const DEFAULT_PUBLISH_DURATION: Micros = 30 * SECOND;
const NOT_CONNECTED: &str = "is not connected here";

/// One entry of `phases`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Step {
    pub action: Action,
    /// The groups that act, by position.
    pub groups: Vec<usize>,
    /// The groups that are meant to be connected when the step is over.
    pub connected: Vec<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Connect { over: Micros, timeout: Micros },
    Wait { duration: Micros },
    Publish { duration: Micros, warmup: Micros, drain: Micros },
    Disconnect { over: Micros },
}

impl Action {
    /// The name of the action in a spec.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Connect { .. } => "connect",
            Self::Wait { .. } => "wait",
            Self::Publish { .. } => "publish",
            Self::Disconnect { .. } => "disconnect",
        }
    }

    /// The time over which its work is scheduled.
    pub fn duration(&self) -> Micros {
        match *self {
            Self::Connect { over, .. } | Self::Disconnect { over } => over,
            Self::Wait { duration } | Self::Publish { duration, .. } => duration,
        }
    }
}

/// Where the groups are faulty, the phases are still checked for faults of their own.
pub(super) fn check(
    spec: &LoadTestSpec,
    groups: Option<&[Group]>,
    problems: &mut Problems,
) -> Vec<Step> {
    problems.check_len("spec.phases", spec.phases.len(), MAX_PHASES);
    let defaults = default_phases(spec);
    let phases = if spec.phases.is_empty() { &defaults } else { &spec.phases };
    let mut checker = Checker { spec, groups, problems, connected: Vec::new() };
    let checked: Vec<Option<Step>> = (phases.iter().take(MAX_PHASES).enumerate())
        .map(|(position, phase)| checker.step(&format!("spec.phases[{position}]"), phase))
        .collect();
    let steps = checked.into_iter().collect::<Option<Vec<Step>>>();
    if let (Some(steps), Some(groups)) = (&steps, groups) {
        check_presence(steps, groups, problems);
    }
    steps.unwrap_or_default()
}

fn default_phases(spec: &LoadTestSpec) -> Vec<PhaseSpec> {
    let mut phases = vec![PhaseSpec { connect: Some(Default::default()), ..Default::default() }];
    if spec.groups.iter().any(|group| !group.publish.is_empty()) {
        phases.push(PhaseSpec { publish: Some(Default::default()), ..Default::default() });
    }
    phases.push(PhaseSpec { disconnect: Some(Default::default()), ..Default::default() });
    phases
}

fn check_presence(steps: &[Step], groups: &[Group], problems: &mut Problems) {
    for (position, group) in groups.iter().enumerate() {
        let connects = |step: &&Step| {
            matches!(step.action, Action::Connect { .. }) && step.groups.contains(&position)
        };
        match steps.iter().filter(connects).count() {
            0 => problems.add(
                "spec.phases",
                format!("no phase connects group `{}`; add a connect phase for it", group.name),
            ),
            2.. if !group.mqtt.clean_start && !group.subscriptions.is_empty() => problems.add(
                format!("spec.groups[{position}].mqtt.cleanStart"),
                "messages queued for a subscriber while it is away cannot be counted; \
                 set it to true, or connect the group once",
            ),
            _ => {}
        }
    }
}

struct Checker<'a> {
    spec: &'a LoadTestSpec,
    groups: Option<&'a [Group]>,
    problems: &'a mut Problems,
    connected: Vec<usize>,
}

impl Checker<'_> {
    fn step(&mut self, path: &str, phase: &PhaseSpec) -> Option<Step> {
        let (action, groups) =
            match (&phase.connect, &phase.wait, &phase.publish, &phase.disconnect) {
                (Some(connect), None, None, None) => {
                    let able = |_, connected: bool| {
                        (!connected).then_some(()).ok_or("is already connected")
                    };
                    let groups = self.select(path, "connect", phase, connect.groups.as_ref(), able);
                    self.connected.extend(&groups);
                    let path = format!("{path}.connect");
                    let over = self.pace(&path, connect.over.as_deref(), connect.rate, &groups);
                    let timeout =
                        parse_positive_duration(connect.timeout.as_deref().unwrap_or("10s"));
                    let timeout = self.problems.check(&format!("{path}.timeout"), timeout);
                    (Action::Connect { over: over?, timeout: timeout? }, groups)
                }
                (None, Some(wait), None, None) => {
                    if phase.groups.is_some() {
                        self.problems.add(format!("{path}.groups"), "all groups wait; remove it");
                    }
                    let duration =
                        self.problems.check(&format!("{path}.wait"), parse_duration(wait))?;
                    (Action::Wait { duration }, Vec::new())
                }
                (None, None, Some(publish), None) => {
                    let spec = self.spec;
                    let able = |group: usize, connected: bool| match spec.groups.get(group) {
                        Some(group) if group.publish.is_empty() => Err("has nothing to publish"),
                        _ => connected.then_some(()).ok_or(NOT_CONNECTED),
                    };
                    let groups = self.select(path, "publish", phase, publish.groups.as_ref(), able);
                    (self.publish(&format!("{path}.publish"), publish, &groups)?, groups)
                }
                (None, None, None, Some(leave)) => {
                    let able = |_, connected: bool| connected.then_some(()).ok_or(NOT_CONNECTED);
                    let groups =
                        self.select(path, "disconnect", phase, leave.groups.as_ref(), able);
                    self.connected.retain(|group| !groups.contains(group));
                    let path = format!("{path}.disconnect");
                    let over = self.pace(&path, leave.over.as_deref(), leave.rate, &groups)?;
                    (Action::Disconnect { over }, groups)
                }
                _ => {
                    let message = "set exactly one of connect, wait, publish and disconnect; \
                               write `connect: {}` for its defaults";
                    self.problems.add(path, message);
                    return None;
                }
            };
        Some(Step { action, groups, connected: self.connected.clone() })
    }

    /// The groups that a phase names, or else all that are `able` to act.
    fn select(
        &mut self,
        path: &str,
        action: &str,
        phase: &PhaseSpec,
        inside: Option<&Vec<String>>,
        able: impl Fn(usize, bool) -> Result<(), &'static str>,
    ) -> Vec<usize> {
        let able = |group: usize| able(group, self.connected.contains(&group));
        let names = || self.spec.groups.iter().map(|group| group.name.as_str());
        let (path, named) = match (inside, &phase.groups) {
            (Some(named), None) => (format!("{path}.{action}.groups"), named),
            (None, Some(named)) => (format!("{path}.groups"), named),
            (Some(named), Some(_)) => {
                self.problems.add(path, "names groups twice; keep one list");
                (format!("{path}.{action}.groups"), named)
            }
            (None, None) => {
                let all: Vec<usize> = (0..names().count()).filter(|&g| able(g).is_ok()).collect();
                if all.is_empty() && self.groups.is_some() {
                    let message = format!("no group can {action} here; move or remove the phase");
                    self.problems.add(path, message);
                }
                return all;
            }
        };
        if named.is_empty() {
            self.problems.add(&path, "is empty; name a group, or leave it out to mean all");
        }
        let mut selected = Vec::new();
        for (position, name) in named.iter().enumerate() {
            let group = names().position(|known| known == name).ok_or_else(|| {
                let guess = nearest(name, names()).unwrap_or_default();
                format!("there is no group `{name}`; did you mean `{guess}`?")
            });
            let group = group.and_then(|group| match able(group) {
                Ok(()) if selected.contains(&group) => Err(format!("names `{name}` twice")),
                Ok(()) => Ok(group),
                Err(why) => Err(format!("group `{name}` {why}; remove it from this phase")),
            });
            selected.extend(self.problems.check(&format!("{path}[{position}]"), group));
        }
        selected
    }

    /// The time over which the groups' clients are spread.
    fn pace(
        &mut self,
        path: &str,
        over: Option<&str>,
        rate: Option<f64>,
        groups: &[usize],
    ) -> Option<Micros> {
        let clients: f64 = groups.iter().map(|&group| self.spec.groups[group].count as f64).sum();
        let (field, outcome) = match (over, rate) {
            (Some(_), Some(_)) => ("rate", Err("set over or rate, not both".to_owned())),
            (Some(over), None) => ("over", parse_duration(over)),
            (None, rate) => {
                let over = clients / rate.unwrap_or(DEFAULT_RATE) * SECOND as f64;
                let sound = rate.is_none_or(|rate| rate > 0.0 && over <= LONGEST_DURATION as f64);
                let message = "must be above 0, and high enough to finish within a year";
                ("rate", sound.then_some(over.round() as Micros).ok_or_else(|| message.to_owned()))
            }
        };
        self.problems.check(&format!("{path}.{field}"), outcome)
    }

    fn publish(&mut self, path: &str, spec: &PublishPhase, groups: &[usize]) -> Option<Action> {
        let gaps: Vec<Micros> = (groups.iter().filter_map(|&group| self.groups?.get(group)))
            .flat_map(|group| group.publications.iter().map(|publication| publication.every))
            .collect();
        let longest = gaps.iter().copied().max().unwrap_or(0);
        let duration = (spec.duration.as_deref())
            .map_or(Ok(DEFAULT_PUBLISH_DURATION.max(longest)), parse_positive_duration)
            .and_then(|duration| check_duration(duration, &gaps));
        let duration = self.problems.check(&format!("{path}.duration"), duration);
        let drain = parse_duration(spec.drain.as_deref().unwrap_or("5s"));
        let drain = self.problems.check(&format!("{path}.drain"), drain);
        let warmup = check_warmup(spec.warmup.as_deref().unwrap_or("0s"), duration?);
        let warmup = self.problems.check(&format!("{path}.warmup"), warmup);
        Some(Action::Publish { duration: duration?, warmup: warmup?, drain: drain? })
    }
}

fn check_duration(duration: Micros, gaps: &[Micros]) -> Result<Micros, String> {
    for &gap in gaps {
        let every = format_duration(gap);
        if gap > duration {
            return Err(format!("is shorter than `every: {every}`, so nothing is sent; raise it"));
        }
        if duration / gap > u64::from(u32::MAX) {
            return Err(format!(
                "gives a client over 4 billion messages at `every: {every}`; lower it"
            ));
        }
    }
    Ok(duration)
}

fn check_warmup(text: &str, duration: Micros) -> Result<Micros, String> {
    let warmup = match parse_percent(text) {
        Some(share) => (share * duration as f64).round() as Micros,
        None => parse_duration(text).map_err(|error| error + ", or a percentage such as 5%")?,
    };
    if warmup >= duration {
        return Err("leaves nothing to measure; make it shorter than the duration".into());
    }
    Ok(warmup)
}

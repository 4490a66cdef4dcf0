//! Checked phases, and what each group is doing during them.

use super::groups::Group;
use super::publish_phase;
use crate::base::problem::Problems;
use crate::base::spelling::suggestion;
use crate::base::units::{
    LONGEST_DURATION, Micros, SECOND, parse_duration, parse_positive_duration,
};
use crate::spec::{GroupSpec, LoadTestSpec, MAX_PHASES, PacedPhase, PhaseSpec};

const DEFAULT_RATE: f64 = 1000.0;

/// One entry of `phases`. Groups are given by position.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Step {
    pub action: Action,
    /// The groups that act.
    pub groups: Vec<usize>,
    /// The groups that are meant to be connected and subscribed when the step is over.
    pub listening: Vec<usize>,
    /// The groups that are away with a persistent session, and that a later step brings back.
    pub queued: Vec<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Connect {
        over: Micros,
        timeout: Micros,
        drain: Micros,
    },
    Wait {
        duration: Micros,
    },
    /// Fixed counts of messages can end it before `duration`, but not before `shortest`.
    Publish {
        duration: Micros,
        shortest: Micros,
        warmup: Micros,
        drain: Micros,
    },
    Subscribe {
        over: Micros,
    },
    Unsubscribe {
        over: Micros,
    },
    Disconnect {
        over: Micros,
        abrupt: bool,
    },
}

impl Step {
    /// Whether the messages of this step are meant for a group, now or when it returns.
    pub fn addresses(&self, group: usize) -> bool {
        self.listening.contains(&group) || self.queued.contains(&group)
    }
}

impl Action {
    /// The name of the action in a spec.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Connect { .. } => "connect",
            Self::Wait { .. } => "wait",
            Self::Publish { .. } => "publish",
            Self::Subscribe { .. } => "subscribe",
            Self::Unsubscribe { .. } => "unsubscribe",
            Self::Disconnect { .. } => "disconnect",
        }
    }

    /// The time over which its work is scheduled.
    pub fn duration(&self) -> Micros {
        match *self {
            Self::Connect { over, .. }
            | Self::Subscribe { over }
            | Self::Unsubscribe { over }
            | Self::Disconnect { over, .. } => over,
            Self::Wait { duration } | Self::Publish { duration, .. } => duration,
        }
    }
}

/// Where the phases so far have left a group.
#[derive(Clone, Copy, Default)]
struct GroupState {
    connected: bool,
    subscribed: bool,
}

/// Says why a group cannot take part in a phase, if it cannot.
type Precondition = fn(&GroupSpec, GroupState) -> Option<&'static str>;

/// Where the groups are faulty, the phases are still checked for faults of their own.
pub(super) fn check(
    spec: &LoadTestSpec,
    groups: Option<&[Group]>,
    problems: &mut Problems,
) -> Vec<Step> {
    let defaults = default_phases(spec);
    let phases = if spec.phases.is_empty() { &defaults } else { &spec.phases };
    if problems.check_len("spec.phases", phases.len(), MAX_PHASES).is_none() {
        return Vec::new();
    }
    let mut checker =
        Checker { spec, groups, states: vec![GroupState::default(); spec.groups.len()] };
    let steps = problems.check_each("spec.phases", phases, |path, phase, problems| {
        checker.step(path, phase, problems)
    });
    let (Some(mut steps), Some(groups)) = (steps, groups) else { return Vec::new() };
    // Going backwards shows which groups have a connect phase still to come.
    let mut connects_later = vec![false; groups.len()];
    for step in steps.iter_mut().rev() {
        step.queued.retain(|&group| connects_later[group] && groups[group].mqtt.is_persistent());
        if let Action::Connect { .. } = step.action {
            step.groups.iter().for_each(|&group| connects_later[group] = true);
        }
    }
    for (group, _) in groups.iter().zip(connects_later).filter(|(_, connects)| !connects) {
        problems.add(
            "spec.phases",
            format!("no phase connects group `{}`; add a connect phase for it", group.name),
        );
    }
    steps
}

fn default_phases(spec: &LoadTestSpec) -> Vec<PhaseSpec> {
    let mut phases = vec![PhaseSpec { connect: Some(Default::default()), ..Default::default() }];
    if spec.groups.iter().any(|group| !group.publish.is_empty()) {
        phases.push(PhaseSpec { publish: Some(Default::default()), ..Default::default() });
    }
    phases.push(PhaseSpec { disconnect: Some(Default::default()), ..Default::default() });
    phases
}

struct Checker<'a> {
    spec: &'a LoadTestSpec,
    groups: Option<&'a [Group]>,
    states: Vec<GroupState>,
}

impl Checker<'_> {
    fn step(&mut self, path: &str, phase: &PhaseSpec, problems: &mut Problems) -> Option<Step> {
        let named = [
            phase.connect.as_ref().map(|connect| ("connect", &connect.groups)),
            phase.wait.as_ref().map(|_| ("wait", &None)),
            phase.publish.as_ref().map(|publish| ("publish", &publish.groups)),
            phase.subscribe.as_ref().map(|subscribe| ("subscribe", &subscribe.groups)),
            phase.unsubscribe.as_ref().map(|unsubscribe| ("unsubscribe", &unsubscribe.groups)),
            phase.disconnect.as_ref().map(|disconnect| ("disconnect", &disconnect.groups)),
        ];
        let [(name, inside)] = named.into_iter().flatten().collect::<Vec<_>>()[..] else {
            let message = "set exactly one of connect, wait, publish, subscribe, unsubscribe and disconnect; \
                           write `connect: {}` for its defaults";
            problems.add(path, message);
            return None;
        };
        let groups = match (inside, &phase.groups) {
            (_, Some(_)) if name == "wait" => problems
                .check(&format!("{path}.groups"), Err("all groups wait; remove it".into()))?,
            _ if name == "wait" => Vec::new(),
            (Some(_), Some(_)) => {
                problems.check(path, Err("names groups twice; keep one list".into()))?
            }
            (Some(names), None) => {
                self.select(&format!("{path}.{name}.groups"), names, precondition(name), problems)
            }
            (None, Some(names)) => {
                self.select(&format!("{path}.groups"), names, precondition(name), problems)
            }
            (None, None) => self.all_able(path, name, problems),
        };
        let action = self.action(&format!("{path}.{name}"), phase, &groups, problems);
        for &group in &groups {
            let state = &mut self.states[group];
            match name {
                "connect" => {
                    *state = GroupState {
                        connected: true,
                        subscribed: !self.spec.groups[group].subscribe.is_empty(),
                    }
                }
                "subscribe" | "unsubscribe" => state.subscribed = name == "subscribe",
                "disconnect" => state.connected = false,
                _ => {}
            }
        }
        let subscribed = (0..self.states.len()).filter(|&group| self.states[group].subscribed);
        let (listening, queued) = subscribed.partition(|&group| self.states[group].connected);
        Some(Step { action: action?, groups, listening, queued })
    }

    fn action(
        &self,
        path: &str,
        phase: &PhaseSpec,
        groups: &[usize],
        problems: &mut Problems,
    ) -> Option<Action> {
        let mut pace = |over: &Option<String>, rate: Option<f64>| {
            let clients = groups.iter().map(|&group| self.spec.groups[group].count as f64).sum();
            let (field, outcome) = check_pace(over.as_deref(), rate, clients);
            problems.check(&format!("{path}.{field}"), outcome)
        };
        if let Some(connect) = &phase.connect {
            let over = pace(&connect.over, connect.rate);
            let timeout = problems.check(
                &format!("{path}.timeout"),
                parse_positive_duration(connect.timeout.as_deref().unwrap_or("10s")),
            );
            let drain = problems.check(
                &format!("{path}.drain"),
                parse_duration(connect.drain.as_deref().unwrap_or("5s")),
            );
            Some(Action::Connect { over: over?, timeout: timeout?, drain: drain? })
        } else if let Some(PacedPhase { over, rate, .. }) = &phase.subscribe {
            Some(Action::Subscribe { over: pace(over, *rate)? })
        } else if let Some(PacedPhase { over, rate, .. }) = &phase.unsubscribe {
            Some(Action::Unsubscribe { over: pace(over, *rate)? })
        } else if let Some(leave) = &phase.disconnect {
            Some(Action::Disconnect {
                over: pace(&leave.over, leave.rate)?,
                abrupt: leave.abrupt.unwrap_or(false),
            })
        } else if let Some(publish) = &phase.publish {
            let publishing = groups.iter().filter_map(|&group| self.groups?.get(group));
            publish_phase::check(
                path,
                publish,
                &publishing.flat_map(|group| &group.publications).collect::<Vec<_>>(),
                problems,
            )
        } else {
            Some(Action::Wait {
                duration: problems.check(path, parse_duration(phase.wait.as_deref()?))?,
            })
        }
    }

    fn all_able(&self, path: &str, action: &str, problems: &mut Problems) -> Vec<usize> {
        let is_able = |&group: &usize| {
            precondition(action)(&self.spec.groups[group], self.states[group]).is_none()
        };
        let able: Vec<usize> = (0..self.states.len()).filter(is_able).collect();
        if able.is_empty() && self.groups.is_some() {
            problems.add(path, format!("no group can {action} here; move or remove the phase"));
        }
        able
    }

    fn select(
        &self,
        path: &str,
        named: &[String],
        precondition: Precondition,
        problems: &mut Problems,
    ) -> Vec<usize> {
        if named.is_empty() {
            problems.add(path, "is empty; name a group, or leave it out to mean all");
        }
        let names = || self.spec.groups.iter().map(|group| group.name.as_str());
        let mut selected = Vec::new();
        for (position, name) in named.iter().enumerate() {
            let group = names().position(|known| known == name).ok_or_else(|| {
                format!("there is no group `{name}`; {}", suggestion(name, names()))
            });
            let group = group.and_then(|group| {
                match precondition(&self.spec.groups[group], self.states[group]) {
                    Some(why) => Err(format!("group `{name}` {why}; remove it from this phase")),
                    None if selected.contains(&group) => Err(format!("names `{name}` twice")),
                    None => Ok(group),
                }
            });
            selected.extend(problems.check(&format!("{path}[{position}]"), group));
        }
        selected
    }
}

fn precondition(action: &str) -> Precondition {
    const ABSENT: &str = "is not connected here";
    match action {
        "connect" => |_, state| state.connected.then_some("is already connected"),
        "publish" => |group, state| match state.connected {
            _ if group.publish.is_empty() => Some("has nothing to publish"),
            connected => (!connected).then_some(ABSENT),
        },
        "subscribe" => |group, state| match state {
            _ if group.subscribe.is_empty() => Some("has nothing to subscribe to"),
            GroupState { connected: false, .. } => Some(ABSENT),
            GroupState { subscribed, .. } => {
                subscribed.then_some("is already subscribed, as connecting includes that")
            }
        },
        "unsubscribe" => |_, state| match state {
            GroupState { connected: false, .. } => Some(ABSENT),
            GroupState { subscribed, .. } => (!subscribed).then_some("is not subscribed here"),
        },
        _ => |_, state| (!state.connected).then_some(ABSENT),
    }
}

/// The time over which clients are spread, and the field that it comes from.
fn check_pace(
    over: Option<&str>,
    rate: Option<f64>,
    clients: f64,
) -> (&'static str, Result<Micros, String>) {
    match (over, rate) {
        (Some(_), Some(_)) => ("rate", Err("set over or rate, not both".to_owned())),
        (Some(over), None) => ("over", parse_duration(over)),
        (None, rate) => {
            let over = clients / rate.unwrap_or(DEFAULT_RATE) * SECOND as f64;
            let sound = rate.is_none_or(|rate| rate > 0.0 && over <= LONGEST_DURATION as f64);
            let message = "must be above 0, and high enough to finish within a year";
            ("rate", sound.then_some(over.round() as Micros).ok_or_else(|| message.to_owned()))
        }
    }
}

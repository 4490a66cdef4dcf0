//! Merges scripts that run side by side into phases, which follow one another.

use std::collections::VecDeque;
use std::mem::discriminant;

use serde_json::{Value, json};
use throng_model::units::{Micros, format_duration};

use super::group::Group;
use super::script::{Act, Kind};
use crate::import::tree::Read;

/// Where the phases so far have left a group.
#[derive(Clone, Copy, Default)]
struct Standing {
    connected: bool,
    /// In the LoadTest, where connecting includes subscribing.
    subscribed: bool,
    /// In the scenario.
    wants_messages: bool,
    has_published: bool,
}

/// What is left of a script, and when in the stage its last act ended.
struct Lane<'a> {
    acts: VecDeque<Act<'a>>,
    free_at: Micros,
}

struct Timetable<'a, 'b> {
    groups: &'b [Group<'a>],
    standings: Vec<Standing>,
    phases: Vec<Value>,
}

pub(super) fn phases(stages: Vec<Vec<Vec<Act<'_>>>>, groups: &[Group<'_>]) -> Read<Vec<Value>> {
    let standings = vec![Standing::default(); groups.len()];
    let mut timetable = Timetable { groups, standings, phases: Vec::new() };
    for scripts in stages {
        timetable.stage(
            scripts.into_iter().map(|acts| Lane { acts: acts.into(), free_at: 0 }).collect(),
        )?;
    }
    Ok(timetable.phases)
}

impl<'a> Lane<'a> {
    /// Its next act and when that is due, unless it must wait for messages that are still to be sent.
    fn next(&self, messages_to_come: bool) -> Option<(Micros, Act<'a>)> {
        let act = self.acts.front().filter(|act| !(act.awaits_messages && messages_to_come))?;
        Some((self.free_at.saturating_add(act.pause), *act))
    }
}

impl Timetable<'_, '_> {
    fn stage(&mut self, mut lanes: Vec<Lane<'_>>) -> Read<()> {
        let mut clock: Micros = 0;
        loop {
            let sends = |act: &Act<'_>| act.kind == Kind::Publish && !act.awaits_messages;
            let messages_to_come = lanes.iter().flat_map(|lane| &lane.acts).any(sends);
            let heads = lanes.iter().filter_map(|lane| lane.next(messages_to_come));
            let Some((due, first)) = heads.min_by_key(|(due, act)| (*due.max(&clock), act.kind))
            else {
                return Ok(());
            };
            self.wait(due.saturating_sub(clock));
            let start = clock.max(due);
            let mut together = Vec::new();
            for lane in &mut lanes {
                let joins = |(due, act): &(Micros, Act<'_>)| {
                    is_alike(act.kind, first.kind)
                        && (*due <= start || *due < start.saturating_add(first.length))
                };
                let Some((due, act)) = lane.next(messages_to_come).filter(joins) else { continue };
                if due != start
                    && !act.awaits_messages
                    && !matches!(act.kind, Kind::Subscribe | Kind::End)
                {
                    let [start, due] = [start, due].map(format_duration);
                    act.node.warn(format!(
                        "begins {start} into its stage, and not {due}: phases do not overlap"
                    ));
                }
                lane.acts.pop_front();
                lane.free_at = start.saturating_add(act.length);
                together.push(act);
            }
            clock = start.saturating_add(self.phase(first.kind, together)?);
        }
    }

    fn wait(&mut self, time: Micros) {
        if time > 0 {
            self.phases.push(json!({"wait": format_duration(time)}));
        }
    }

    /// Adds the phase for acts of one kind, and gives its length.
    fn phase(&mut self, kind: Kind, together: Vec<Act<'_>>) -> Read<Micros> {
        let length = together.iter().map(|act| act.length).max().unwrap_or(0);
        let mut acts: Vec<Act<'_>> = Vec::new();
        for act in together {
            if !self.admit(&act)? {
                continue;
            }
            if kind == Kind::Publish && acts.iter().any(|other| other.group == act.group) {
                act.node.leave_out("the group sends the same beside it; raise that one's rate");
            } else {
                acts.push(act);
            }
        }
        if acts.is_empty() {
            // A ramp of subscriptions still takes its time.
            let length = if kind == Kind::Subscribe { length } else { 0 };
            self.wait(length);
            return Ok(length);
        }
        let over = format_duration(length);
        for act in acts.iter().filter(|act| act.length != length && kind != Kind::Publish) {
            act.node.warn(format!("is spread over {over}, as the others that run beside it are"));
        }
        let timeouts = acts.iter().filter_map(|act| match act.kind {
            Kind::Connect { timeout, .. } => Some(timeout),
            _ => None,
        });
        let (name, mut phase) = match kind {
            Kind::Connect { .. } => {
                let longest = timeouts.clone().max().unwrap_or_default();
                for (act, _) in acts.iter().zip(timeouts).filter(|&(_, timeout)| timeout != longest)
                {
                    act.node.warn("takes the longest timeOut of those that run beside it");
                }
                ("connect", json!({"over": over, "timeout": format_duration(longest)}))
            }
            Kind::Subscribe => ("subscribe", json!({"over": over})),
            Kind::Unsubscribe => ("unsubscribe", json!({"over": over})),
            Kind::Disconnect { abrupt } => {
                ("disconnect", json!({"over": over, "abrupt": abrupt.then_some(true)}))
            }
            Kind::Publish | Kind::End => {
                self.hold_back_early_subscribers();
                ("publish", json!({}))
            }
        };
        let mut names: Vec<&str> = acts.iter().map(|act| self.groups[act.group].name).collect();
        names.dedup();
        phase["groups"] = json!(names);
        self.phases.push(json!({name: phase}));
        Ok(length)
    }

    /// Follows an act, and says whether it needs a phase.
    fn admit(&mut self, act: &Act<'_>) -> Read<bool> {
        let (group, standing) = (&self.groups[act.group], &mut self.standings[act.group]);
        let before = *standing;
        match act.kind {
            Kind::End => return Ok(false),
            Kind::Connect { .. } if before.connected => act.node.leave_out("the group is connected already"),
            Kind::Connect { resumes, .. } => {
                (standing.connected, standing.subscribed) = (true, group.subscribes());
                standing.wants_messages &= resumes;
                return Ok(true);
            }
            Kind::Disconnect { .. } if !before.connected => act.node.leave_out("the group is not connected"),
            _ if !before.connected => {
                return Err(act.node.fault("the group is not connected here; put a <connect> before it"));
            }
            Kind::Disconnect { .. } => {
                standing.connected = false;
                return Ok(true);
            }
            Kind::Subscribe => {
                (standing.subscribed, standing.wants_messages) = (group.subscribes(), true);
                let is_with_connect = act.length == 0 && act.pause == 0
                    && self.phases.last().is_some_and(|phase| phase.get("connect").is_some());
                if before.subscribed && !is_with_connect {
                    act.node.warn("is done earlier: a group makes all its subscriptions at once, as it connects");
                }
                return Ok(group.subscribes() && !before.subscribed);
            }
            Kind::Unsubscribe if !before.subscribed => act.node.leave_out("the group is not subscribed"),
            Kind::Unsubscribe => {
                (standing.subscribed, standing.wants_messages) = (false, false);
                return Ok(true);
            }
            Kind::Publish if before.has_published && !group.always_publishes_alike() => act.node.warn(
                "is sent beside the group's first <publish>, which raises the rate there: a group \
                 sends the same in every publish phase",
            ),
            Kind::Publish => {
                standing.has_published = true;
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Groups that subscribe only later in the scenario must not get these messages.
    fn hold_back_early_subscribers(&mut self) {
        let mut names = Vec::new();
        for (group, standing) in self.groups.iter().zip(&mut self.standings) {
            if standing.connected && standing.subscribed && !standing.wants_messages {
                standing.subscribed = false;
                names.push(group.name);
            }
        }
        if !names.is_empty() {
            self.phases.push(json!({"unsubscribe": {"groups": names}}));
        }
    }
}

/// Whether two acts can share a phase.
fn is_alike(one: Kind, other: Kind) -> bool {
    match one {
        Kind::Disconnect { .. } => one == other,
        _ => discriminant(&one) == discriminant(&other),
    }
}

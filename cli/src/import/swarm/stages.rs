//! Merges scripts that run side by side into phases, which follow one another.

use std::collections::VecDeque;
use std::mem::discriminant;

use serde_json::{Value, json};
use throng_model::units::{Micros, format_duration};

use super::group::Group;
use super::script::{Action, Kind};
use crate::import::tree::Read;

/// Where the phases so far have left a group.
#[derive(Clone, Copy, Default)]
struct GroupState {
    connected: bool,
    /// In the LoadTest, where connecting includes subscribing.
    subscribed: bool,
    /// In the scenario.
    wants_messages: bool,
    has_published: bool,
}

/// What is left of a script, and when in the stage its last action ended.
struct ScriptQueue<'a> {
    actions: VecDeque<Action<'a>>,
    free_at: Micros,
}

struct PhaseBuilder<'a, 'b> {
    groups: &'b [Group<'a>],
    states: Vec<GroupState>,
    phases: Vec<Value>,
}

pub(super) fn phases(stages: Vec<Vec<Vec<Action<'_>>>>, groups: &[Group<'_>]) -> Read<Vec<Value>> {
    let states = vec![GroupState::default(); groups.len()];
    let mut builder = PhaseBuilder { groups, states, phases: Vec::new() };
    for scripts in stages {
        builder.stage(
            scripts
                .into_iter()
                .map(|actions| ScriptQueue { actions: actions.into(), free_at: 0 })
                .collect(),
        )?;
    }
    Ok(builder.phases)
}

impl<'a> ScriptQueue<'a> {
    /// Its next action and when that is due, unless it must wait for messages that are still to be sent.
    fn next(&self, messages_to_come: bool) -> Option<(Micros, Action<'a>)> {
        let action =
            self.actions.front().filter(|action| !(action.awaits_messages && messages_to_come))?;
        Some((self.free_at.saturating_add(action.pause), *action))
    }
}

impl PhaseBuilder<'_, '_> {
    fn stage(&mut self, mut queues: Vec<ScriptQueue<'_>>) -> Read<()> {
        let mut clock: Micros = 0;
        loop {
            let sends =
                |action: &Action<'_>| action.kind == Kind::Publish && !action.awaits_messages;
            let messages_to_come = queues.iter().flat_map(|queue| &queue.actions).any(sends);
            let heads = queues.iter().filter_map(|queue| queue.next(messages_to_come));
            let Some((due, first)) =
                heads.min_by_key(|(due, action)| (*due.max(&clock), action.kind))
            else {
                return Ok(());
            };
            self.wait(due.saturating_sub(clock));
            let start = clock.max(due);
            let mut together = Vec::new();
            for queue in &mut queues {
                let joins = |(due, action): &(Micros, Action<'_>)| {
                    is_alike(action.kind, first.kind)
                        && (*due <= start || *due < start.saturating_add(first.length))
                };
                let Some((due, action)) = queue.next(messages_to_come).filter(joins) else {
                    continue;
                };
                if due != start
                    && !action.awaits_messages
                    && !matches!(action.kind, Kind::Subscribe | Kind::End)
                {
                    let [start, due] = [start, due].map(format_duration);
                    action.node.warn(format!(
                        "begins {start} into its stage, and not {due}: phases do not overlap"
                    ));
                }
                queue.actions.pop_front();
                queue.free_at = start.saturating_add(action.length);
                together.push(action);
            }
            clock = start.saturating_add(self.phase(first.kind, together)?);
        }
    }

    fn wait(&mut self, time: Micros) {
        if time > 0 {
            self.phases.push(json!({"wait": format_duration(time)}));
        }
    }

    /// Adds the phase for actions of one kind, and gives its length.
    fn phase(&mut self, kind: Kind, together: Vec<Action<'_>>) -> Read<Micros> {
        let length = together.iter().map(|action| action.length).max().unwrap_or(0);
        let mut actions: Vec<Action<'_>> = Vec::new();
        for action in together {
            if !self.apply(&action)? {
                continue;
            }
            if kind == Kind::Publish && actions.iter().any(|other| other.group == action.group) {
                action.node.leave_out("the group sends the same beside it; raise that one's rate");
            } else {
                actions.push(action);
            }
        }
        if actions.is_empty() {
            // A ramp of subscriptions still takes its time.
            let length = if kind == Kind::Subscribe { length } else { 0 };
            self.wait(length);
            return Ok(length);
        }
        let over = format_duration(length);
        for action in
            actions.iter().filter(|action| action.length != length && kind != Kind::Publish)
        {
            action
                .node
                .warn(format!("is spread over {over}, as the others that run beside it are"));
        }
        let timeouts = actions.iter().filter_map(|action| match action.kind {
            Kind::Connect { timeout, .. } => Some(timeout),
            _ => None,
        });
        let (name, mut phase) = match kind {
            Kind::Connect { .. } => {
                let longest = timeouts.clone().max().unwrap_or_default();
                for (action, _) in
                    actions.iter().zip(timeouts).filter(|&(_, timeout)| timeout != longest)
                {
                    action.node.warn("takes the longest timeOut of those that run beside it");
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
        let mut names: Vec<&str> =
            actions.iter().map(|action| self.groups[action.group].name).collect();
        names.dedup();
        phase["groups"] = json!(names);
        self.phases.push(json!({name: phase}));
        Ok(length)
    }

    /// Follows an action, and says whether it needs a phase.
    fn apply(&mut self, action: &Action<'_>) -> Read<bool> {
        let (group, state) = (&self.groups[action.group], &mut self.states[action.group]);
        let before = *state;
        match action.kind {
            Kind::End => return Ok(false),
            Kind::Connect { .. } if before.connected => action.node.leave_out("the group is connected already"),
            Kind::Connect { resumes, .. } => {
                (state.connected, state.subscribed) = (true, group.subscribes());
                state.wants_messages &= resumes;
                return Ok(true);
            }
            Kind::Disconnect { .. } if !before.connected => action.node.leave_out("the group is not connected"),
            _ if !before.connected => {
                return Err(action.node.error("the group is not connected here; put a <connect> before it"));
            }
            Kind::Disconnect { .. } => {
                state.connected = false;
                return Ok(true);
            }
            Kind::Subscribe => {
                (state.subscribed, state.wants_messages) = (group.subscribes(), true);
                let is_with_connect = action.length == 0 && action.pause == 0
                    && self.phases.last().is_some_and(|phase| phase.get("connect").is_some());
                if before.subscribed && !is_with_connect {
                    action.node.warn("is done earlier: a group makes all its subscriptions at once, as it connects");
                }
                return Ok(group.subscribes() && !before.subscribed);
            }
            Kind::Unsubscribe if !before.subscribed => action.node.leave_out("the group is not subscribed"),
            Kind::Unsubscribe => {
                (state.subscribed, state.wants_messages) = (false, false);
                return Ok(true);
            }
            Kind::Publish if before.has_published && !group.always_publishes_alike() => action.node.warn(
                "is sent beside the group's first <publish>, which raises the rate there: a group \
                 sends the same in every publish phase",
            ),
            Kind::Publish => {
                state.has_published = true;
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Groups that subscribe only later in the scenario must not get these messages.
    fn hold_back_early_subscribers(&mut self) {
        let mut names = Vec::new();
        for (group, state) in self.groups.iter().zip(&mut self.states) {
            if state.connected && state.subscribed && !state.wants_messages {
                state.subscribed = false;
                names.push(group.name);
            }
        }
        if !names.is_empty() {
            self.phases.push(json!({"unsubscribe": {"groups": names}}));
        }
    }
}

/// Whether two actions can share a phase.
fn is_alike(one: Kind, other: Kind) -> bool {
    match one {
        Kind::Disconnect { .. } => one == other,
        _ => discriminant(&one) == discriminant(&other),
    }
}

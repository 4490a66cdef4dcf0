//! Merges scripts that run side by side into phases, which follow one another.

use std::collections::VecDeque;
use std::mem::discriminant;

use serde_json::{Value, json};
use throng_model::units::{Micros, format_duration};

use super::group::{Filters, Group};
use super::script::{Action, Kind};
use crate::import::origins::Origins;
use crate::import::tree::{Node, Read};

const MAX_PHASES: usize = 64;

/// Where the phases so far have left a group.
#[derive(Clone, Copy, Default)]
struct GroupState<'a> {
    connected: bool,
    /// In the LoadTest, where connecting includes subscribing.
    subscribed: bool,
    /// In the scenario.
    wanted: Filters,
    /// The <connect> of a connection on which the scenario has not subscribed so far.
    silent_since: Option<&'a Node>,
    has_published: bool,
}

/// What is left of a script, and when in the stage its last action ended.
struct ScriptQueue<'a> {
    actions: VecDeque<Action<'a>>,
    free_at: Micros,
}

struct PhaseBuilder<'a, 'b> {
    groups: &'b [Group<'a>],
    states: Vec<GroupState<'a>>,
    /// Each with the first command that it stands for.
    phases: Vec<(Value, &'a Node)>,
}

pub(super) fn phases<'a>(
    stages: Vec<Vec<Vec<Action<'a>>>>,
    groups: &[Group<'a>],
    origins: &mut Origins<'a>,
) -> Read<Vec<Value>> {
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
    builder.states.iter_mut().for_each(GroupState::end_connection);
    if let Some((_, command)) = builder.phases.get(MAX_PHASES) {
        return Err(command.error(format!(
            "makes one more than the {MAX_PHASES} phases that a LoadTest takes, with loops written \
             out and one for each pause; lower `times`, or split the scenario here"
        )));
    }
    for (position, (_, command)) in builder.phases.iter().enumerate() {
        origins.add(format!("spec.phases[{position}]"), command);
    }
    Ok(builder.phases.into_iter().map(|(phase, _)| phase).collect())
}

impl GroupState<'_> {
    fn end_connection(&mut self) {
        if let Some(connect) = self.silent_since.take() {
            connect.warn("also subscribes, which the scenario does not do here: a group does so each time it connects");
        }
        self.connected = false;
    }
}

impl<'a> ScriptQueue<'a> {
    /// Its next action and when that is due, unless it must wait for messages that are still to be sent.
    fn next(&self, messages_to_come: bool) -> Option<(Micros, Action<'a>)> {
        let action =
            self.actions.front().filter(|action| !(action.awaits_messages && messages_to_come))?;
        Some((self.free_at.saturating_add(action.pause), *action))
    }
}

impl<'a> PhaseBuilder<'a, '_> {
    fn stage(&mut self, mut queues: Vec<ScriptQueue<'a>>) -> Read<()> {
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
            self.wait(due.saturating_sub(clock), first.node);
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
            clock = start.saturating_add(self.phase(first, together)?);
        }
    }

    fn wait(&mut self, time: Micros, before: &'a Node) {
        if time > 0 {
            self.phases.push((json!({"wait": format_duration(time)}), before));
        }
    }

    /// Adds the phase for actions of one kind, and gives its length.
    fn phase(&mut self, first: Action<'a>, together: Vec<Action<'a>>) -> Read<Micros> {
        let Action { kind, node, .. } = first;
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
            self.wait(length, node);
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
                self.hold_back_early_subscribers(node);
                ("publish", json!({}))
            }
        };
        let mut names: Vec<&str> =
            actions.iter().map(|action| self.groups[action.group].name).collect();
        names.dedup();
        phase["groups"] = json!(names);
        self.phases.push((json!({name: phase}), node));
        Ok(length)
    }

    /// Follows an action, and says whether it needs a phase.
    fn apply(&mut self, action: &Action<'a>) -> Read<bool> {
        let (group, state) = (&self.groups[action.group], &mut self.states[action.group]);
        let before = *state;
        match action.kind {
            Kind::End => return Ok(false),
            Kind::Connect { .. } if before.connected => action.node.leave_out("the group is connected already"),
            Kind::Connect { resumes, .. } => {
                (state.connected, state.subscribed) = (true, group.subscribes());
                state.wanted = if resumes { state.wanted } else { 0 };
                state.silent_since = (state.subscribed && state.wanted == 0).then_some(action.node);
                return Ok(true);
            }
            Kind::Disconnect { .. } if !before.connected => action.node.leave_out("the group is not connected"),
            _ if !before.connected => {
                return Err(action.node.error("the group is not connected here; put a <connect> before it"));
            }
            Kind::Disconnect { .. } => {
                state.end_connection();
                return Ok(true);
            }
            Kind::Subscribe => {
                (state.subscribed, state.silent_since) = (group.subscribes(), None);
                state.wanted |= action.filters;
                let is_with_connect = action.length == 0 && action.pause == 0
                    && self.phases.last().is_some_and(|(phase, _)| phase.get("connect").is_some());
                if before.subscribed && !is_with_connect {
                    action.node.warn("is done earlier: a group makes all its subscriptions at once, as it connects");
                }
                return Ok(group.subscribes() && !before.subscribed);
            }
            Kind::Unsubscribe if !before.subscribed => action.node.leave_out("the group is not subscribed"),
            Kind::Unsubscribe => {
                (state.subscribed, state.wanted) = (false, 0);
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
    fn hold_back_early_subscribers(&mut self, publish: &'a Node) {
        let mut names = Vec::new();
        for (group, state) in self.groups.iter().zip(&mut self.states) {
            if state.connected && state.subscribed && state.wanted == 0 {
                state.subscribed = false;
                names.push(group.name);
            } else if state.connected && state.subscribed {
                for subscribe in group.subscribed_beyond(state.wanted) {
                    subscribe.warn(
                        "also holds while messages are sent that the scenario does not have it for: a \
                         group has all its subscriptions or none",
                    );
                }
            }
        }
        if !names.is_empty() {
            self.phases.push((json!({"unsubscribe": {"groups": names}}), publish));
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

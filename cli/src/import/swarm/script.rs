//! The commands of one <lifeCycle> as a list of actions.

use throng_model::units::{Micros, SECOND};

use super::definitions::Definitions;
use super::group::{Filters, Group};
use super::publish::{Publish, gap};
use super::values::duration;
use crate::import::tree::{Node, Read};

/// In a whole file, with loops written out. It is far more than would fit in a LoadTest's phases.
pub(super) const MAX_COMMANDS: u32 = 2_000;
const CONNECT_TIMEOUT: Micros = 60 * SECOND;

/// In the order in which actions that are due together go, so that none misses a message.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Connect {
        timeout: Micros,
        resumes: bool,
    },
    Subscribe,
    Publish,
    Unsubscribe,
    Disconnect {
        abrupt: bool,
    },
    /// Holds the stage open for the delays at the end of a script.
    End,
}

/// Something that all clients of a group do.
#[derive(Clone, Copy)]
pub(super) struct Action<'a> {
    pub(super) kind: Kind,
    pub(super) node: &'a Node,
    pub(super) group: usize,
    /// The delay since the action before.
    pub(super) pause: Micros,
    pub(super) length: Micros,
    /// Whether a <receive> came before it, so that it waits for the stage's messages.
    pub(super) awaits_messages: bool,
    /// What a <subscribe> makes.
    pub(super) filters: Filters,
}

pub(super) struct Script<'a, 'b> {
    position: usize,
    group: &'b mut Group<'a>,
    known: &'b Definitions<'a>,
    commands_left: &'b mut u32,
    actions: Vec<Action<'a>>,
    pause: Micros,
    /// The time by which the last client is behind the first.
    spread: Micros,
    /// The part of that which no action has taken up yet.
    unused_spread: Micros,
    has_received: bool,
}

impl<'a, 'b> Script<'a, 'b> {
    pub(super) fn new(
        position: usize,
        group: &'b mut Group<'a>,
        known: &'b Definitions<'a>,
        commands_left: &'b mut u32,
    ) -> Self {
        let (actions, has_received) = (Vec::new(), false);
        Self {
            position,
            group,
            known,
            commands_left,
            actions,
            pause: 0,
            spread: 0,
            unused_spread: 0,
            has_received,
        }
    }

    pub(super) fn read(mut self, life_cycle: &'a Node) -> Read<Vec<Action<'a>>> {
        self.commands(life_cycle)?;
        self.pause = self.pause.saturating_add(self.unused_spread);
        self.push(Kind::End, life_cycle, 0);
        Ok(self.actions)
    }

    fn commands(&mut self, parent: &'a Node) -> Read<()> {
        self.count_command(parent)?;
        parent.children.iter().try_for_each(|child| self.command(child))
    }

    fn count_command(&mut self, node: &Node) -> Read<()> {
        *self.commands_left = self.commands_left.checked_sub(1).ok_or_else(|| {
            node.error(format!(
                "with loops written out, the scenario has over {MAX_COMMANDS} commands; lower \
                 `times`, or use a group's `churn` for clients that come and go"
            ))
        })?;
        Ok(())
    }

    fn command(&mut self, node: &'a Node) -> Read<()> {
        match node.name.as_str() {
            "delay" | "sleep" | "rampUp" => match delay(node)? {
                (time, false) => self.pause = self.pause.saturating_add(time),
                (time, true) => {
                    self.spread = self.spread.saturating_add(time);
                    self.unused_spread = self.unused_spread.saturating_add(time);
                }
            },
            "connect" => {
                let resumes = self.group.connect(node, self.known)?;
                let timeout = node.optional("timeOut", timeout)?.unwrap_or(CONNECT_TIMEOUT);
                self.push(Kind::Connect { timeout, resumes }, node, self.spread);
            }
            "subscribe" => {
                let filters = self.group.subscribe(node, self.known)?;
                self.push(Kind::Subscribe, node, self.unused_spread);
                self.actions.last_mut().into_iter().for_each(|action| action.filters = filters);
            }
            "unsubscribe" => {
                self.group.unsubscribe(node, self.known)?;
                self.push(Kind::Unsubscribe, node, self.spread);
            }
            "publish" => self.publish(node, vec![self.read_publish(node)?]),
            "receive" => {
                node.leave_out("every expected delivery is counted and waited for; judge them with `thresholds`");
                self.has_received = true;
            }
            "disconnect" => {
                self.push(Kind::Disconnect { abrupt: is_abrupt(node)? }, node, self.spread)
            }
            "for" => self.repeat(node)?,
            // An attribute, or a command that the tree will report as unread.
            _ => return Ok(()),
        }
        self.count_command(node.visit())
    }

    fn push(&mut self, kind: Kind, node: &'a Node, length: Micros) {
        let pause = std::mem::take(&mut self.pause);
        let follows_a_ramp = self.spread > std::mem::take(&mut self.unused_spread);
        if follows_a_ramp && !matches!(kind, Kind::Subscribe | Kind::End) {
            node.warn(
                "begins once all clients have finished the command before it, and not one by one",
            );
        }
        let (group, awaits_messages) = (self.position, self.has_received);
        self.actions.push(Action { kind, node, group, pause, length, awaits_messages, filters: 0 });
    }

    fn read_publish(&self, node: &'a Node) -> Read<Publish<'a>> {
        Publish::read(node, self.group.count, self.group.is_mqtt5, self.known)
    }

    fn publish(&mut self, node: &'a Node, publishes: Vec<Publish<'a>>) {
        let stream = |publish: Publish<'a>| publish.stream(self.group.count, self.spread);
        let streams: Vec<_> = publishes.into_iter().map(stream).collect();
        let length = streams.iter().map(|stream| stream.length).max().unwrap_or(0);
        self.group.publish(streams);
        self.push(Kind::Publish, node, length);
    }

    fn repeat(&mut self, node: &'a Node) -> Read<()> {
        let times = node.optional("times", Node::count)?.unwrap_or(1);
        let round = node.optional("rate", gap)?.unwrap_or(0.0);
        if times == 0 {
            node.leave_out("it runs 0 times");
        } else if let Some((publishes, _)) = self.steady_loop(node)? {
            if publishes.len() > 1 {
                node.warn(
                    "its <publish> commands run side by side at their mean rates, and not in turn",
                );
            }
            self.publish(node, publishes);
        } else {
            for _ in 0..times {
                let began = self.elapsed();
                self.commands(node)?;
                let rest = (round as Micros).saturating_sub(self.elapsed() - began);
                self.pause = self.pause.saturating_add(rest);
            }
        }
        Ok(())
    }

    /// The streams and the length of a loop that only publishes and pauses, however often it runs.
    fn steady_loop(&self, node: &'a Node) -> Read<Option<(Vec<Publish<'a>>, f64)>> {
        let (mut publishes, mut round) = (Vec::new(), 0.0);
        for child in &node.children {
            match child.name.as_str() {
                "publish" => {
                    let publish = self.read_publish(child.visit())?;
                    round += publish.length();
                    publishes.push(publish);
                }
                "delay" | "sleep" if let (time, false) = delay(child.visit())? => {
                    round += time as f64
                }
                "for" if let Some((inner, length)) = self.steady_loop(child.visit())? => {
                    publishes.extend(inner);
                    round += length;
                }
                "delay" | "sleep" | "rampUp" | "for" | "connect" | "subscribe" | "unsubscribe"
                | "receive" | "disconnect" => return Ok(None),
                _ => {}
            }
        }
        let times = node.optional("times", Node::count)?.unwrap_or(1);
        let round = node.optional("rate", gap)?.unwrap_or(0.0).max(round);
        if publishes.is_empty() || times == 0 {
            return Ok(None);
        }
        publishes.iter_mut().for_each(|publish| publish.repeat(times, round));
        Ok(Some((publishes, round * times as f64)))
    }

    fn elapsed(&self) -> Micros {
        let times = self.actions.iter().flat_map(|action| [action.pause, action.length]);
        times.fold(self.pause, Micros::saturating_add)
    }
}

fn timeout(node: &Node) -> Read<Micros> {
    let time = duration(node)?;
    if time == 0 {
        node.warn("becomes 1m: a LoadTest waits for nothing without a limit");
    }
    Ok(if time == 0 { CONNECT_TIMEOUT } else { time })
}

/// Its duration, and whether clients are spread over it.
fn delay(node: &Node) -> Read<(Micros, bool)> {
    let spread =
        node.optional("spread", |node| node.choice(&[("none", false), ("linear", true)]))?;
    Ok((duration(node.need("duration")?)?, spread.unwrap_or(node.name == "rampUp")))
}

fn is_abrupt(disconnect: &Node) -> Read<bool> {
    const SILENT: &str = "simulate-keepalive-timeout";
    let Some(method) = disconnect.get("method")? else { return Ok(false) };
    if method.text()? == SILENT {
        method.warn("the socket is closed without a goodbye, so the broker notices at once");
    }
    method.choice(&[("with-disconnect-message", false), ("close-tcp-socket", true), (SILENT, true)])
}

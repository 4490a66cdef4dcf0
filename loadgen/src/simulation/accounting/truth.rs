//! What each group's counts must be, from the broker's record and the rules in docs/measuring.md.

use std::collections::BTreeMap;

use throng_model::Micros;
use throng_model::units::MILLISECOND;

use super::fleet::{CLOSED_LOOP, Fleet, Phase};
use crate::simulation::broker::matches;
use crate::simulation::record::{Answer, Connection, Content, Ending, Message, Record};
use crate::simulation::{Outcome, TIMEOUTS};

/// Covers the clocks' error, and messages that leave early.
const MARGIN: Micros = 5 * MILLISECOND;
/// A message that took longer to reach the broker was held up by its publisher's connection.
const LONGEST_WAY_IN: Micros = 100 * MILLISECOND;

/// The counts that the record gives exactly.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Exact {
    pub(super) established: u64,
    pub(super) failed: u64,
    pub(super) reconnected: u64,
    pub(super) dropped: u64,
    pub(super) sent: u64,
    pub(super) acked: u64,
    pub(super) rejected: u64,
    pub(super) received: u64,
    /// `lost` and `missed` together.
    pub(super) undelivered: u64,
    pub(super) duplicated: u64,
    pub(super) out_of_order: u64,
    pub(super) retained: u64,
    pub(super) wills: u64,
    pub(super) foreign: u64,
    pub(super) damaged: u64,
    pub(super) misrouted: u64,
    pub(super) downgraded: u64,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Truth {
    pub(super) exact: Exact,
    /// Undelivered, though the manual says that they were owed. `lost` must have them all.
    pub(super) owed: u64,
    pub(super) owed_reliable: u64,
    /// Undelivered through a fault of the broker, or on the way to it. `lost` must have no others.
    pub(super) at_fault: u64,
    /// The same two, of those at QoS 1 or 2 whose publisher had its acknowledgement.
    pub(super) owed_after_ack: u64,
    pub(super) at_fault_after_ack: u64,
    /// Repeats where every matching filter was due QoS 2.
    pub(super) repeated_exactly_once: u64,
}

/// A client, or all the members of a share.
struct Receiver<'a> {
    clients: Vec<String>,
    filters: Vec<(String, u8)>,
    connections: Vec<&'a Connection>,
    /// The first copy of each message, in the order of arrival, with its connection unless the
    /// client had left by then.
    firsts: Vec<(usize, Option<usize>)>,
}

pub(super) struct Judge<'a> {
    fleet: &'a Fleet,
    record: &'a Record,
    starts: &'a [Micros],
    closed: Micros,
}

impl Message {
    /// Messages of one stream have the same, and are in order in the record.
    fn stream(&self) -> (&str, Option<&str>, usize) {
        (&self.sender, self.topic.split('/').next(), self.phase)
    }
}

impl Receiver<'_> {
    /// The QoS of each filter that matches.
    fn matching(&self, message: &Message) -> Vec<u8> {
        let matching = self.filters.iter().filter(|(filter, _)| matches(filter, &message.topic));
        matching.map(|&(_, qos)| qos).collect()
    }
}

impl<'a> Judge<'a> {
    pub(super) fn new(fleet: &'a Fleet, outcome: &'a Outcome) -> Self {
        Self { fleet, record: &outcome.record, starts: &outcome.starts, closed: outcome.closed }
    }

    pub(super) fn truth(&self, group: usize) -> Truth {
        let (mut truth, of) = (Truth::default(), &self.fleet.groups[group]);
        for client in of.clients() {
            self.count_connections(group, &client, &mut truth.exact);
            for message in self.record.messages.iter().filter(|message| message.sender == client) {
                truth.exact.sent += 1;
                truth.exact.acked += u64::from(message.answer == Some(Answer::Acked));
                truth.exact.rejected += u64::from(message.answer == Some(Answer::Refused));
            }
        }
        let all: Vec<String> = of.clients().collect();
        for members in of.receivers() {
            let clients: Vec<String> = members.iter().map(|&it| all[it as usize].clone()).collect();
            let mut receiver = Receiver {
                clients: clients.to_vec(),
                filters: of.filters_of(members[0]),
                connections: clients
                    .iter()
                    .flat_map(|client| self.connections_of(client))
                    .collect(),
                firsts: Vec::new(),
            };
            self.count_deliveries(group, &mut receiver, &mut truth);
            self.count_undelivered(group, &receiver, &mut truth);
        }
        truth
    }

    fn connections_of(&self, client: &str) -> Vec<&'a Connection> {
        self.record.connections.iter().filter(|it| it.client == client).collect()
    }

    fn phase_at(&self, time: Micros) -> usize {
        self.starts.partition_point(|&start| start <= time + MARGIN) - 1
    }

    fn count_connections(&self, group: usize, client: &str, exact: &mut Exact) {
        let mut last_phase = None;
        for connection in self.connections_of(client) {
            let phase = self.phase_at(connection.opened);
            let connects = matches!(&self.fleet.phases[phase], Phase::Connect(groups) if groups.contains(&group));
            let is_first = connects && last_phase.replace(phase) != Some(phase);
            exact.failed += u64::from(is_first && connection.up.is_none());
            let (Some(_), Some((ended, ending))) = (connection.up, connection.ended) else {
                continue;
            };
            *if is_first { &mut exact.established } else { &mut exact.reconnected } += 1;
            let is_meant = self.fleet.groups[group].churns_abruptly
                || self.fleet.phases[self.phase_at(ended)] == Phase::Disconnect { abrupt: true };
            exact.dropped +=
                u64::from(ending == Ending::ByBroker || (ending == Ending::Abrupt && !is_meant));
        }
    }

    fn is_for(&self, group: usize, message: &Message) -> bool {
        matches!(&self.fleet.phases[message.phase], Phase::Publish(groups) if groups.contains(&group))
    }

    fn count_deliveries(&self, group: usize, receiver: &mut Receiver<'_>, truth: &mut Truth) {
        let exact = &mut truth.exact;
        let (mut copies, mut latest) = (BTreeMap::new(), BTreeMap::new());
        for delivery in &self.record.deliveries {
            if !receiver.clients.contains(&self.record.connections[delivery.connection].client) {
                continue;
            }
            let Content::Message(position) = delivery.content else {
                *if delivery.content == Content::Will {
                    &mut exact.wills
                } else {
                    &mut exact.foreign
                } += 1;
                continue;
            };
            let message = &self.record.messages[position];
            let matching = receiver.matching(message);
            let (filters, least_qos) =
                (matching.len(), matching.into_iter().fold(message.qos, u8::min));
            exact.misrouted += u64::from(filters == 0);
            exact.damaged += u64::from(delivery.damaged && self.is_for(group, message));
            if filters > 0 && delivery.retained {
                exact.retained += 1;
            } else if filters == 0 || !self.is_for(group, message) {
                exact.foreign += 1;
            } else if let Some(earlier) = copies.get_mut(&position) {
                *earlier += 1;
                exact.duplicated += u64::from(*earlier > filters);
                truth.repeated_exactly_once += u64::from(*earlier > filters && least_qos == 2);
            } else {
                copies.insert(position, 1);
                receiver
                    .firsts
                    .push((position, (!delivery.after_goodbye).then_some(delivery.connection)));
                exact.received += 1;
                exact.downgraded += u64::from(delivery.qos < least_qos);
                let latest = latest.entry(message.stream()).or_insert(position);
                // The members of a share keep no order between them.
                exact.out_of_order +=
                    u64::from(position < *latest && !self.fleet.groups[group].is_shared());
                *latest = position.max(*latest);
            }
        }
    }

    fn count_undelivered(&self, group: usize, receiver: &Receiver<'_>, truth: &mut Truth) {
        for (position, message) in self.record.messages.iter().enumerate() {
            let Some(qos) = receiver.matching(message).into_iter().max() else { continue };
            let has_come = receiver.firsts.iter().any(|&(first, _)| first == position);
            if has_come || !self.is_for(group, message) || message.answer == Some(Answer::Refused) {
                continue;
            }
            let (of, is_reliable) = (&self.fleet.groups[group], qos.min(message.qos) > 0);
            let is_owed =
                receiver.clients.iter().all(|client| self.stayed_throughout(client, message.phase))
                    || (of.persistent && is_reliable && self.came_back(receiver, message.phase))
                    || (!of.is_shared()
                        && (self.was_there_for(receiver, message)
                            || self.was_passed_over(receiver, position)));
            let is_at_fault = message.was_refused
                || message.arrived.is_none_or(|arrived| arrived > message.due + LONGEST_WAY_IN)
                || receiver.clients.iter().any(|client| {
                    message.mishandled_for.contains(client)
                        || self.record.forgotten.contains(client)
                });
            truth.exact.undelivered += 1;
            truth.owed += u64::from(is_owed);
            truth.owed_reliable += u64::from(is_owed && is_reliable);
            truth.at_fault += u64::from(is_at_fault);
            let is_promised = is_reliable && message.answer == Some(Answer::Acked);
            truth.owed_after_ack += u64::from(is_owed && is_promised);
            truth.at_fault_after_ack += u64::from(is_at_fault && is_promised);
        }
    }

    /// Whether a connection lasted until the workers had all heard that a phase was over.
    fn outlasted(&self, connection: &Connection, phase: usize) -> bool {
        let end = self.starts.get(phase + 1).copied().unwrap_or(self.closed);
        connection.ended.is_some_and(|(ended, _)| ended + MARGIN >= end)
    }

    fn stayed_throughout(&self, client: &str, phase: usize) -> bool {
        let announced = self.starts[phase] - TIMEOUTS.lead;
        let mut connections = self.connections_of(client).into_iter();
        connections.any(|it| it.up.is_some_and(|up| up < announced) && self.outlasted(it, phase))
    }

    /// Whether each client had a session before the phase, and was there again at its end or later.
    fn came_back(&self, receiver: &Receiver<'_>, phase: usize) -> bool {
        receiver.clients.iter().all(|client| {
            let stays =
                || receiver.connections.iter().filter(|it| it.client == *client && it.up.is_some());
            stays().any(|it| it.opened < self.starts[phase])
                && stays().any(|it| self.outlasted(it, phase))
        })
    }

    /// Whether it was due while the subscriber was there, and a drain before it left. That can be
    /// shown only of a stream that has kept to a schedule.
    fn was_there_for(&self, receiver: &Receiver<'_>, message: &Message) -> bool {
        let covers = |connection: &&Connection| {
            let (Some(up), Some((ended, _))) = (connection.up, connection.ended) else {
                return false;
            };
            up + MARGIN < message.due
                && (message.due + self.fleet.drain + MARGIN < ended
                    || self.outlasted(connection, message.phase))
        };
        !message.topic.starts_with(CLOSED_LOOP)
            && self.stayed_throughout(&message.sender, message.phase)
            && receiver.connections.iter().any(covers)
    }

    /// Whether the gap that it left in its stream lies within one connection, and after its start.
    fn was_passed_over(&self, receiver: &Receiver<'_>, position: usize) -> bool {
        let messages = &self.record.messages;
        let of_stream = || {
            receiver
                .firsts
                .iter()
                .filter(|(it, _)| messages[*it].stream() == messages[position].stream())
        };
        let before = of_stream().take_while(|(it, _)| *it < position).max();
        before.zip(of_stream().find(|(it, _)| *it > position)).is_some_and(
            |(&(before, connection), after)| {
                let up = connection.and_then(|connection| self.record.connections[connection].up);
                connection == after.1 && up.is_some_and(|up| up + MARGIN < messages[before].due)
            },
        )
    }
}

//! One session with no socket, and a record of what it reports.

use serde_json::{Value, json};
use throng_model::{Endpoint, Inputs, Login, Micros, Protocol, Scenario, decode};

use crate::protocol::session::{
    Answer, Effects, Event, Message, SendBuffer, SentMessage, Session, SocketRole,
};
use crate::protocol::session_factory;

/// What a transport keeps of a packet that has come in part, at most.
const MOST_UNREAD: usize = 128 << 10;
const EVENTS_KEPT: usize = 64;

/// Client 7 of a group.
pub(crate) struct Stage {
    pub(crate) session: Box<dyn Session>,
    pub(crate) out: SendBuffer,
    pub(crate) now: Micros,
    pub(crate) seen: Vec<String>,
    pub(crate) is_ready: bool,
    unread: [Vec<u8>; 2],
}

impl Stage {
    pub(crate) fn new(protocol: Protocol, mut group: Value) -> Self {
        (group["name"], group["count"]) = (json!("g"), json!(10));
        let query = if protocol.capabilities().connectivity.ports() > 1 { "?sub=1" } else { "" };
        let url = format!("{}://localhost{query}", protocol.name());
        let spec = decode(json!({"target": {"urls": [url]}, "groups": [group]}), "spec");
        let scenario =
            spec.and_then(|spec| Scenario::new(spec, &Inputs::default())).expect("a valid group");
        let endpoint: Endpoint = url.parse().expect("a valid URL");
        let session =
            session_factory(&scenario.groups[0], &endpoint, 1).expect("a client").session(7);
        let mut stage = Self {
            session,
            out: SendBuffer::default(),
            now: 0,
            seen: Vec::new(),
            is_ready: false,
            unread: Default::default(),
        };
        stage.open();
        stage
    }

    pub(crate) fn open(&mut self) {
        self.session.open(
            &Login { client_id: "g-7".into(), ..Login::default() },
            self.now,
            &mut self.out,
        );
    }

    pub(crate) fn hear(&mut self, bytes: &[u8]) -> Result<(), String> {
        self.hear_on(SocketRole::Primary, bytes)
    }

    pub(crate) fn hear_on(&mut self, role: SocketRole, bytes: &[u8]) -> Result<(), String> {
        let Self { session, out, now, seen, is_ready, unread } = self;
        let unread = &mut unread[role as usize];
        unread.extend_from_slice(bytes);
        let events = &mut |event: Event<'_>| {
            *is_ready |= event == Event::Ready;
            seen.extend((seen.len() < EVENTS_KEPT).then(|| describe(event)));
        };
        let used = role.offer(&mut **session, unread, Effects { now: *now, out, events });
        unread.drain(..used.map_err(|cause| cause.text)?);
        if unread.len() > MOST_UNREAD { Err("an oversized header".into()) } else { Ok(()) }
    }

    /// The message's number stands in it as the time that it was due.
    pub(crate) fn publish(&mut self, publication: u8, number: Micros, payload: &[u8]) {
        let sent = SentMessage { due: number, publication, ..SentMessage::default() };
        let message = Message {
            topic: "a/7",
            payload: [&payload[..1], &payload[1..], &[]],
            sent,
            resend: None,
        };
        let _ = self.session.publish(&message, self.now, &mut self.out);
    }
}

fn describe(event: Event<'_>) -> String {
    match event {
        Event::Answered(sent, Answer::Rejected(cause)) => {
            format!("{} {}", sent.due, cause.text)
        }
        Event::Answered(sent, answer) => format!("{} {answer:?}", sent.due),
        Event::Delivered(delivery) => format!(
            "{} {} of {}{}{}",
            delivery.topic[..delivery.topic.len().min(32)].escape_ascii(),
            delivery.head[..delivery.head.len().min(5)].escape_ascii(),
            delivery.size,
            if delivery.retained { " retained" } else { "" },
            if delivery.passed_over > 0 {
                format!(" after {}", delivery.passed_over)
            } else {
                String::new()
            },
        ),
        other => format!("{other:?}"),
    }
}

#[cfg(test)]
impl Stage {
    pub(crate) fn take_seen(&mut self) -> Vec<String> {
        std::mem::take(&mut self.seen)
    }

    /// What it has written since the last time, with other bytes than text escaped.
    pub(crate) fn said(&mut self) -> String {
        let said = [self.out.bytes(), self.out.secondary()].concat().escape_ascii().to_string();
        self.out.clear();
        said.replace("\\'", "'")
    }

    /// Moves the time on to the session's deadline.
    pub(crate) fn wait(&mut self) -> Result<(), String> {
        self.now = self.session.poll_timeout().expect("a deadline");
        self.session.handle_timeout(self.now, &mut self.out).map_err(|cause| cause.text.into())
    }
}

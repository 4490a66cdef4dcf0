//! What a session does with each stanza from the server.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use throng_model::{Protocol, Qos, Stamp};

use super::login::Progress;
use super::reader::{Incoming, Malformed, Node};
use super::stanzas::{PAYLOAD, condition};
use super::{Awaiting, State, XmppSession, stanzas};
use crate::base::error::ConnectionError;
use crate::protocol::malformed_input;
use crate::protocol::session::{Answer, Delivery, Effects, Event};

/// The characters of base64 that hold as much as a stamp can reach.
const HEAD_IN_BASE64: usize = Stamp::REACH.div_ceil(3) * 4;

impl XmppSession {
    pub(super) fn on_input(
        &mut self,
        mut input: &[u8],
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        loop {
            let reader = self.reader.get_or_insert_default();
            let incoming = reader.next(&mut input);
            let stanza = match incoming
                .map_err(|Malformed| malformed_input(Protocol::Xmpp, reader.is_greeted()))?
            {
                None => return Ok(()),
                Some(Incoming::End) => return Err(ConnectionError::CLOSED),
                Some(Incoming::Stanza(stanza)) => stanza,
            };
            stanza.root().map_or(Ok(()), |root| self.on_stanza(root, effects))?;
            // What came with the go-ahead for TLS must not pass for having come over it.
            if effects.out.starts_tls() && !input.is_empty() {
                return Err(malformed_input(Protocol::Xmpp, true));
            }
        }
    }

    fn on_stanza(
        &mut self,
        stanza: Node<'_>,
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        match (&mut self.state, stanza.name(), stanza.attribute("type")) {
            (_, "error", _) => {
                return Err(ConnectionError::new(match condition(stanza) {
                    "host-unknown" => "the server does not serve this domain; name its own as `domain` in the URL's query".to_owned(),
                    other => format!("the server ended the stream: {other}"),
                }));
            }
            (State::LoggingIn(handshake), ..) => {
                match handshake.advance(stanza, &self.setup, effects.out)? {
                    Progress::UnderWay => {}
                    Progress::Restarted => self.reader = None,
                    Progress::Bound(jid) => {
                        let is_owed = |awaiting| awaiting == Awaiting::Publish(Qos::AtLeastOnce);
                        self.in_flight.abandon(is_owed, effects.events);
                        (self.state, self.jid) = (State::Subscribing, jid);
                        self.settle_subscriptions(effects);
                    }
                }
            }
            (_, "iq", "result" | "error") => self.on_answer(stanza, effects)?,
            (State::Subscribing | State::Ready, "iq", _) => stanzas::reply(effects.out, stanza),
            (_, "message", kind) if kind != "error" => self.on_message(stanza, effects)?,
            _ => {}
        }
        Ok(())
    }

    fn on_answer(
        &mut self,
        stanza: Node<'_>,
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        let id = stanza.attribute("id").parse().ok().filter(|&id| id > 0);
        let Some((awaiting, sent)) = id.and_then(|id| self.in_flight.take(id, effects.now)) else {
            return Ok(());
        };
        let fault = (stanza.attribute("type") == "error")
            .then(|| condition(stanza.child("error").unwrap_or(stanza)));
        let mut answer = |answer| (effects.events)(Event::Answered(sent, answer));
        match (awaiting, fault) {
            (Awaiting::Publish(Qos::AtMostOnce), None) => {}
            (Awaiting::Publish(_) | Awaiting::Node, None) => answer(Answer::Acked),
            (Awaiting::Publish(_), Some(fault)) => {
                answer(Answer::Rejected(ConnectionError::new(format!("publish refused: {fault}"))))
            }
            (Awaiting::Node, Some(fault)) => {
                let cause = ConnectionError::new(format!("the server refused: {fault}"));
                answer(Answer::Rejected(ConnectionError { condition: Some(fault), ..cause }))
            }
            _ if matches!(self.state, State::Closed) => {}
            // These two say that there was nothing to undo.
            (_, None) | (Awaiting::Unsubscribe, Some("unexpected-request" | "item-not-found")) => {
                let granted =
                    stanza.child("pubsub").and_then(|pubsub| pubsub.child("subscription"));
                if granted.is_some_and(|granted| {
                    matches!(granted.attribute("subscription"), "pending" | "unconfigured")
                }) {
                    return Err(ConnectionError::new(
                        "subscribe refused: the node's owner has to approve it",
                    ));
                }
                self.pending_subscriptions = self.pending_subscriptions.saturating_sub(1);
                if self.pending_subscriptions == 0 {
                    self.settle_subscriptions(effects);
                }
            }
            (Awaiting::Subscribe, Some(fault)) => {
                return Err(ConnectionError::new(format!("subscribe refused: {fault}")));
            }
            (Awaiting::Unsubscribe, Some(fault)) => {
                return Err(ConnectionError::new(format!("unsubscribe refused: {fault}")));
            }
        }
        Ok(())
    }

    fn settle_subscriptions(&mut self, effects: &mut Effects<'_>) {
        if !self.update_subscriptions(effects.now, effects.out) {
            let was_ready =
                matches!(std::mem::replace(&mut self.state, State::Ready), State::Ready);
            (effects.events)(if was_ready { Event::Subscribed } else { Event::Ready });
        }
    }

    fn on_message(
        &self,
        stanza: Node<'_>,
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        let Some(event) = stanza.child("event") else { return Ok(()) };
        if event.child("delete").is_some() && self.subscribed {
            return Err(ConnectionError::new("a node was deleted, and its subscriptions with it"));
        }
        let Some(items) = event.child("items") else { return Ok(()) };
        for item in items.children().filter(|child| child.name() == "item") {
            let (head, size) = item.children().next().map(payload).unwrap_or_default();
            (effects.events)(Event::Delivered(Delivery {
                topic: items.attribute("node").as_bytes(),
                head: &head[..head.len().min(Stamp::REACH)],
                size,
                tail: Default::default(),
                qos: None,
                reliable: false,
                retained: stanza.child("delay").is_some(),
                passed_over: 0,
            }));
        }
        Ok(())
    }
}

/// Its start and its size. Anybody else's payload is taken as its text.
fn payload(element: Node<'_>) -> (Vec<u8>, usize) {
    let (text, length) = (element.text(), element.text_length());
    let start = &text[..text.len().min(HEAD_IN_BASE64)];
    match BASE64.decode(start).ok().filter(|_| element.attribute("xmlns") == PAYLOAD) {
        Some(head) => (head, length.saturating_mul(3) / 4),
        None => (start.into(), length),
    }
}

//! What a session does with each stanza from the server.

use throng_model::{Protocol, Qos};

use super::login::Progress;
use super::reader::{Incoming, Malformed, Node};
use super::{Awaiting, State, XmppSession, causes, stanzas};
use crate::base::error::ConnectionError;
use crate::protocol::malformed_input;
use crate::protocol::reassembly::Reassembly;
use crate::protocol::session::{Answer, Delivery, Effects, Event};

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
                Some(Incoming::End) => {
                    if !matches!(self.state, State::Closed) {
                        stanzas::write(effects.out, format_args!("</stream:stream>"));
                    }
                    return Err(ConnectionError::CLOSED);
                }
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
            (_, "error", _) => return Err(causes::stream(stanza)),
            (State::LoggingIn(handshake), ..) => {
                match handshake.advance(stanza, &self.setup, effects.out)? {
                    Progress::UnderWay => {}
                    Progress::Restarted => self.reader = None,
                    Progress::Bound(jid) => {
                        let is_owed = |awaiting| awaiting == Awaiting::Publish(Qos::AtLeastOnce);
                        self.in_flight.abandon(is_owed, effects.events);
                        if self.jid != jid {
                            self.subids = Vec::new();
                        }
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
        let error =
            (stanza.attribute("type") == "error").then(|| stanza.child("error").unwrap_or(stanza));
        let mut answer = |answer| (effects.events)(Event::Answered(sent, answer));
        match (awaiting, error) {
            (Awaiting::Publish(Qos::AtMostOnce), None) => {}
            (Awaiting::Publish(_) | Awaiting::Node, None) => answer(Answer::Acked),
            (Awaiting::Publish(_), Some(error)) => {
                answer(Answer::Rejected(causes::refusal("publish refused", error)))
            }
            (Awaiting::Node, Some(error)) => {
                answer(Answer::Rejected(causes::refusal("the server refused", error)))
            }
            (Awaiting::Confirmation, _) => (effects.events)(Event::Confirmed),
            _ if matches!(self.state, State::Closed) => {}
            (Awaiting::Subscribe(_), Some(error)) => {
                return Err(causes::refusal("subscribe refused", error));
            }
            (Awaiting::Subscribe(entry), None) => self.on_subscribed(entry, stanza, effects)?,
            (Awaiting::StoredItems, _) => self.count_answer(effects),
            (Awaiting::Unsubscribe, error) => self.on_unsubscribed(error, effects)?,
        }
        Ok(())
    }

    fn on_message(
        &self,
        stanza: Node<'_>,
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        let Some(event) = stanza.child("event").filter(|_| self.is_from_service(stanza)) else {
            return Ok(());
        };
        self.check_subscriptions_stand(event)?;
        let Some(items) = event.child("items") else { return Ok(()) };
        let node = items.attribute("node");
        let retained = stanza.child("delay").is_some() || self.is_subscribing();
        let nothing = Reassembly::default();
        for item in items.children().filter(|child| child.name() == "item") {
            let payload = item.children().next().and_then(Node::payload);
            let delivery = payload.map_or(nothing.delivery(false), |payload| payload.delivery());
            let topic = node.as_bytes();
            (effects.events)(Event::Delivered(Delivery { topic, retained, ..delivery }));
        }
        Ok(())
    }

    /// Anyone can send a message that looks like an event. A name outside ASCII has several forms,
    /// so it is not compared.
    fn is_from_service(&self, stanza: Node<'_>) -> bool {
        let (from, service) = (stanza.attribute("from"), &self.setup.service);
        from.is_empty() || from.eq_ignore_ascii_case(service) || !service.is_ascii()
    }
}

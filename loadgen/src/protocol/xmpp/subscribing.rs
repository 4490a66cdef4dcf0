//! Makes and ends a client's subscriptions (XEP-0060, sections 6.1 and 6.2).

use std::rc::Rc;

use throng_model::Micros;

use super::reader::Node;
use super::{Awaiting, State, XmppSession, causes};
use crate::base::error::ConnectionError;
use crate::protocol::session::{Effects, Event, SendBuffer, SentMessage};

/// A service may add a subscription each time that a dropped client asks again. So many are kept.
const MOST_SUBIDS: usize = 256;
const LONGEST_SUBID: usize = 256;
/// These say that there was nothing to undo.
const NOT_SUBSCRIBED: [&str; 4] =
    ["not-subscribed", "unexpected-request", "invalid-subid", "item-not-found"];

impl XmppSession {
    /// Asks for the subscriptions to be as wanted, and says whether that took a packet.
    pub(super) fn update_subscriptions(&mut self, now: Micros, out: &mut SendBuffer) -> bool {
        let wanted = self.wants_subscriptions;
        if if wanted { !self.subscribed } else { self.may_be_subscribed } {
            self.ask_for_subscriptions(wanted, now, out);
        }
        self.pending_subscriptions > 0
    }

    pub(super) fn ask_for_subscriptions(
        &mut self,
        wanted: bool,
        now: Micros,
        out: &mut SendBuffer,
    ) {
        let (setup, jid) = (Rc::clone(&self.setup), self.jid.clone());
        let subids = if wanted { Vec::new() } else { std::mem::take(&mut self.subids) };
        for (entry, subscription) in (0..).zip(&setup.group.subscriptions) {
            let (node, sent) = (subscription.render(self.index), SentMessage::default());
            if wanted {
                self.request(Awaiting::Subscribe(entry), sent, &node, now).subscribe(out, &jid);
                self.pending_subscriptions += 1;
                continue;
            }
            let own = subids.iter().filter(|(of, _)| *of == entry);
            let mut names: Vec<Option<&str>> = own.map(|(_, subid)| Some(&**subid)).collect();
            // Only one among several has to be named.
            if names.len() < 2 {
                names = vec![None];
            }
            for name in names {
                self.request(Awaiting::Unsubscribe, sent, &node, now).unsubscribe(out, &jid, name);
                self.pending_subscriptions += 1;
            }
        }
        if wanted && !setup.group.subscriptions.is_empty() {
            self.request(Awaiting::StoredItems, SentMessage::default(), "", now).ping(out);
            self.pending_subscriptions += 1;
        }
        (self.subscribed, self.may_be_subscribed) = (wanted, wanted);
    }

    pub(super) fn on_subscribed(
        &mut self,
        entry: u8,
        answer: Node<'_>,
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        let granted = answer.child("pubsub").and_then(|pubsub| pubsub.child("subscription"));
        let attribute = |name| granted.map_or("", |granted| granted.attribute(name));
        let refused = match attribute("subscription") {
            "pending" => Some("subscribe refused: the node's owner has to approve it"),
            "unconfigured" => Some("subscribe refused: the node wants it configured first"),
            _ => None,
        };
        if let Some(text) = refused {
            return Err(ConnectionError::new(text).with_remedy("open the node to all"));
        }
        let subid = (entry, Box::<str>::from(attribute("subid")));
        let fits = (1..=LONGEST_SUBID).contains(&subid.1.len()) && self.subids.len() < MOST_SUBIDS;
        if fits && !self.subids.contains(&subid) {
            self.subids.reserve_exact(1);
            self.subids.push(subid);
        }
        self.count_answer(effects);
        Ok(())
    }

    pub(super) fn on_unsubscribed(
        &mut self,
        error: Option<Node<'_>>,
        effects: &mut Effects<'_>,
    ) -> Result<(), ConnectionError> {
        if let Some(error) = error.filter(|&it| !NOT_SUBSCRIBED.contains(&causes::condition(it))) {
            return Err(causes::refusal("unsubscribe refused", error));
        }
        self.count_answer(effects);
        Ok(())
    }

    pub(super) fn count_answer(&mut self, effects: &mut Effects<'_>) {
        self.pending_subscriptions = self.pending_subscriptions.saturating_sub(1);
        if self.pending_subscriptions == 0 {
            self.settle_subscriptions(effects);
        }
    }

    pub(super) fn settle_subscriptions(&mut self, effects: &mut Effects<'_>) {
        if !self.update_subscriptions(effects.now, effects.out) {
            let was_ready =
                matches!(std::mem::replace(&mut self.state, State::Ready), State::Ready);
            (effects.events)(if was_ready { Event::Subscribed } else { Event::Ready });
        }
    }

    pub(super) fn is_subscribing(&self) -> bool {
        self.subscribed && self.pending_subscriptions > 0
    }

    /// Fails if an event says that the service has ended one of them.
    pub(super) fn check_subscriptions_stand(&self, event: Node<'_>) -> Result<(), ConnectionError> {
        if !self.subscribed {
            return Ok(());
        }
        if event.child("delete").is_some() {
            return Err(ConnectionError::new("a node was deleted, and its subscriptions with it"));
        }
        // An account's other clients may be told too.
        let is_ended = |change: Node<'_>| {
            change.attribute("subscription") == "none" && change.attribute("jid") == self.jid
        };
        if self.pending_subscriptions == 0 && event.child("subscription").is_some_and(is_ended) {
            return Err(ConnectionError::new(
                "the service or the node's owner ended a subscription",
            ));
        }
        Ok(())
    }
}

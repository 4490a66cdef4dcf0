//! Which client uses which topic. Swarm does not document that, so the rules are ours.

use serde_json::{Value, json};

use super::pattern::Pattern;
use super::values::{at_least_one, ids};
use crate::import::draft::{MAX_TOPICS, literal, refuse_wildcards};
use crate::import::tree::{Catalog, Node, Read};

pub(super) struct Topics<'a> {
    groups: Catalog<'a>,
    subscriptions: Catalog<'a>,
}

pub(super) struct TopicGroup<'a> {
    pub(super) pattern: Pattern<'a>,
    count: u64,
}

impl<'a> Topics<'a> {
    pub(super) fn new(root: &'a Node) -> Read<Self> {
        Ok(Self {
            groups: Catalog::new("topicGroup", root.list("topicGroups", "topicGroup"))?,
            subscriptions: Catalog::new(
                "subscription",
                root.list("subscriptions", "subscription"),
            )?,
        })
    }

    /// The group that an element's `topicGroup` names.
    fn of(&self, element: &Node) -> Read<TopicGroup<'a>> {
        TopicGroup::read(self.groups.named_by(element.need("topicGroup")?)?)
    }

    /// The group that a <publish> or a <will> names.
    pub(super) fn published_by(&self, element: &Node) -> Read<TopicGroup<'a>> {
        let group = self.of(element)?;
        refuse_wildcards(group.pattern.node, &group.pattern.text())?;
        Ok(group)
    }

    /// The filters of each of `clients` for the ids in `list`, which may name topic groups too.
    /// Each comes with the element that spells it.
    pub(super) fn filters(&self, list: &Node, clients: u64) -> Read<Vec<(String, &'a Node)>> {
        let mut filters = Vec::new();
        for id in ids(list)? {
            let (group, is_wildcard) = match self.subscriptions.get(id) {
                None if let Some(group) = self.groups.get(id) => (TopicGroup::read(group)?, false),
                _ => {
                    let subscription = self.subscriptions.find(id, list)?;
                    if let Some(filter) = subscription.get("topicFilter")? {
                        for unused in
                            ["topicGroup", "wildCard"].map(|name| subscription.all(name)).concat()
                        {
                            unused.leave_out("the <topicFilter> beside it is the whole filter");
                        }
                        filters.push((literal(filter.text()?), filter));
                        continue;
                    }
                    (
                        self.of(subscription)?,
                        subscription.optional("wildCard", Node::flag)? == Some(true),
                    )
                }
            };
            let own = if is_wildcard {
                vec![group.pattern.wildcard()]
            } else {
                group.covering_filters(clients, list)
            };
            filters.extend(own.into_iter().map(|filter| (filter, group.pattern.node)));
        }
        Ok(filters)
    }

    pub(super) fn leave_out_unused(&self) {
        self.groups.leave_out_unused();
        self.subscriptions.leave_out_unused();
    }
}

impl<'a> TopicGroup<'a> {
    fn read(node: &'a Node) -> Read<Self> {
        let pattern = Pattern::read(node, "topicNamePattern")?;
        let pattern = pattern.ok_or_else(|| node.error("has no `topicNamePattern`; add it"))?;
        let count = node.optional("count", at_least_one)?.unwrap_or(1);
        if pattern.is_constant() && count > 1 {
            pattern.warn("has no [0-9] to count with, so it is one topic");
        }
        Ok(Self { count: if pattern.is_constant() { 1 } else { count }, pattern: pattern.shared() })
    }

    /// Client i has topic i, starting again when the topics run out.
    pub(super) fn one_each(&self, clients: u64) -> String {
        self.pattern.template('i', self.count, clients > self.count, 0)
    }

    /// A stream's `topic` and `topics`. Unless `publish` says otherwise, clients go round the topics
    /// only where one each would leave some unused.
    pub(super) fn for_stream(&self, publish: &Node, clients: u64) -> Read<Value> {
        let chosen = publish.optional("roundRobin", Node::flag)?;
        let goes_round = self.count > 1 && chosen.unwrap_or(self.count > clients);
        if chosen.is_none() && self.count > 1 && self.count != clients {
            publish.warn(format!(
                "Swarm does not say which client takes which topic; here {}",
                if goes_round { "each goes round them all" } else { "each keeps to one, in turn" }
            ));
        }
        Ok(if goes_round {
            json!({"topic": self.pattern.template('t', self.count, false, 0), "topics": {"count": self.count}})
        } else {
            json!({"topic": self.one_each(clients)})
        })
    }

    /// Filters that give every topic a subscriber, as far as a group can have that many.
    fn covering_filters(&self, clients: u64, reference: &Node) -> Vec<String> {
        let (topics, each) = (self.count, self.count / clients);
        if topics > clients && topics.is_multiple_of(clients) && each <= MAX_TOPICS as u64 {
            reference.warn(format!(
                "Swarm does not say which client takes which topic; here each takes {each} of them"
            ));
            return (0..each)
                .map(|n| self.pattern.template('i', topics, false, n * clients))
                .collect();
        }
        if topics > clients {
            reference.warn(format!(
                "client i takes topic i, so {} of the {topics} topics have no subscriber; use a \
                 wildcard to hear them all",
                topics - clients
            ));
        } else if 1 < topics && topics < clients {
            reference.warn(
                "Swarm does not say which client takes which topic; here each takes one, in turn",
            );
        }
        vec![self.one_each(clients)]
    }
}

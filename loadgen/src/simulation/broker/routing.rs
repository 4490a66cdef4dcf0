//! How the scripted broker passes a message on.

use std::collections::BTreeMap;

use throng_model::Micros;
use throng_model::units::MILLISECOND;

use super::{Alarm, Broker};
use crate::simulation::EPOCH;
use crate::simulation::network::{Event, Network};
use crate::simulation::packets::{Packet, Publish};

const HELD_BACK: std::ops::Range<Micros> = MILLISECOND..400 * MILLISECOND;

/// Whether a filter, shared or not, takes a topic.
pub(crate) fn matches(filter: &str, topic: &str) -> bool {
    let shared = filter.strip_prefix("$share/").and_then(|rest| rest.split_once('/'));
    rumqttc::matches(topic, shared.map_or(filter, |(_, filter)| filter))
}

impl Broker {
    pub(super) fn route(&mut self, publish: &Publish, network: &mut Network) {
        if publish.retain && !self.mischief.forgets_retained {
            self.retained.insert(publish.topic.clone(), publish.clone());
        }
        let copy =
            |qos: u8| Publish { qos: qos.min(publish.qos), retain: false, ..publish.clone() };
        for (client, qos) in self.receivers(&publish.topic) {
            self.deliver_with_mischief(client, copy(qos), network);
            if self.chance(|it| it.adds_foreign) {
                let anyone = self.any_subscriber(|_| true);
                let foreign = Publish { topic: "other".into(), payload: vec![7; 40], ..copy(0) };
                anyone
                    .into_iter()
                    .for_each(|client| self.deliver(&client, foreign.clone(), network));
            }
        }
        if self.chance(|it| it.misroutes)
            && let Some(stranger) = self.any_subscriber(|filter| !matches(filter, &publish.topic))
        {
            self.deliver(&stranger, copy(0), network);
        }
    }

    /// One of those whose filters all hold.
    fn any_subscriber(&mut self, holds: impl Fn(&str) -> bool) -> Option<String> {
        let subscribers = self.sessions.iter().filter(|(_, it)| !it.filters.is_empty());
        let fitting = subscribers.filter(|(_, it)| it.filters.keys().all(|filter| holds(filter)));
        self.rng.choice(fitting.collect::<Vec<_>>()).map(|(client, _)| client.clone())
    }

    /// Each copy's client, and the QoS that it subscribed with.
    fn receivers(&mut self, topic: &str) -> Vec<(String, u8)> {
        let (mut receivers, mut shares) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        for (client, session) in &self.sessions {
            let matching = session.filters.iter().filter(|(filter, _)| matches(filter, topic));
            let (shared, mut own): (Vec<_>, Vec<_>) =
                matching.partition(|(filter, _)| filter.starts_with('$'));
            for (filter, &qos) in shared {
                shares.entry(filter).or_default().push((session.connection.is_some(), client, qos));
            }
            own.sort_by_key(|&(_, &qos)| std::cmp::Reverse(qos));
            let copies = if self.mischief.copies_for_each_filter { usize::MAX } else { 1 };
            receivers.extend(own.iter().take(copies).map(|&(_, &qos)| (client.clone(), qos)));
        }
        for mut members in shares.into_values() {
            self.rng.shuffle(&mut members);
            let chosen = members.into_iter().max_by_key(|&(is_connected, ..)| is_connected);
            receivers.extend(chosen.map(|(_, client, qos)| (client.clone(), qos)));
        }
        receivers
    }

    fn deliver_with_mischief(
        &mut self,
        client: String,
        mut publish: Publish,
        network: &mut Network,
    ) {
        let (drops, reorders) = (self.chance(|it| it.drops), self.chance(|it| it.reorders));
        let drops = drops || self.mischief.blackout.contains(&(network.now - EPOCH));
        let downgrades = self.rare_chance(|it| it.downgrades);
        if let Some(message) =
            network.record.message(&publish.payload).filter(|_| drops || reorders || downgrades)
        {
            message.mishandled_for.insert(client.clone());
        }
        if drops {
            return;
        }
        if downgrades {
            publish.qos = 0;
        }
        let is_message = network.record.message(&publish.payload).is_some();
        if is_message && self.rare_chance(|it| it.damages) {
            *publish.payload.last_mut().unwrap() ^= 1;
        }
        self.mischief.rewrites.inspect(|rewrite| rewrite(&mut publish));
        if !reorders {
            self.deliver(&client, publish.clone(), network);
        }
        for _ in 0..u8::from(reorders) + u8::from(self.chance(|it| it.repeats)) {
            let later = Alarm::Deliver { client: client.clone(), publish: publish.clone() };
            let held_back = self.mischief.holds_back.unwrap_or_else(|| self.rng.u64(HELD_BACK));
            network.schedule(network.now + held_back, Event::Broker(later));
        }
    }

    pub(super) fn deliver(&mut self, client: &str, mut publish: Publish, network: &mut Network) {
        let Some(session) = self.sessions.get_mut(client) else { return };
        (publish.id, publish.dup) = (0, false);
        if publish.qos > 0 {
            session.last_id += 1;
            publish.id = session.last_id;
            let again = Packet::Publish(Publish { dup: true, ..publish.clone() });
            session.unacknowledged.insert(publish.id, again);
        }
        if let Some(connection) = session.connection {
            self.send(connection, &Packet::Publish(publish), network);
        }
    }

    pub(super) fn send_retained(
        &mut self,
        client: &str,
        filters: &[(String, u8)],
        network: &mut Network,
    ) {
        for (filter, qos) in filters.iter().filter(|(filter, _)| !filter.starts_with('$')) {
            let stored = self.retained.values().filter(|stored| matches(filter, &stored.topic));
            for stored in stored.cloned().collect::<Vec<_>>() {
                self.deliver(client, Publish { qos: stored.qos.min(*qos), ..stored }, network);
            }
        }
    }
}

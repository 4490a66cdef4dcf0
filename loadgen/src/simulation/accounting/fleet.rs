//! Random specs, each with what the test must know of it without asking Throng's own model.

use fastrand::Rng;
use serde_json::{Value, json};
use throng_model::Micros;
use throng_model::units::MILLISECOND;

pub(super) struct Fleet {
    pub(super) groups: Vec<Group>,
    pub(super) phases: Vec<Phase>,
    pub(super) drain: Micros,
    pub(super) spec: Value,
}

pub(super) struct Group {
    pub(super) name: String,
    pub(super) count: u64,
    pub(super) persistent: bool,
    pub(super) churns_abruptly: bool,
    /// Templates, with their QoS.
    filters: Vec<(String, u8)>,
    spec: Value,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Phase {
    Connect(Vec<usize>),
    /// With the groups that its messages are for.
    Publish(Vec<usize>),
    Disconnect {
        abrupt: bool,
    },
    Other,
}

/// The first level of a topic names its publication. Those that begin so are closed loops.
pub(super) const CLOSED_LOOP: &str = "loop";

impl Group {
    pub(super) fn clients(&self) -> impl Iterator<Item = String> {
        (0..self.count).map(|index| format!("{}-{index}", self.name))
    }

    pub(super) fn is_shared(&self) -> bool {
        self.filters.iter().any(|(filter, _)| filter.starts_with('$'))
    }

    /// The indices of each client, or of the members of each share.
    pub(super) fn receivers(&self) -> Vec<Vec<u64>> {
        let is_with = |one: u64, other: u64| {
            one == other || (self.is_shared() && self.filters_of(one) == self.filters_of(other))
        };
        let members = |index| (0..self.count).filter(|&other| is_with(index, other)).collect();
        let all = (0..self.count).map(|index| (index, members(index)));
        all.filter(|(index, all): &(u64, Vec<u64>)| all[0] == *index).map(|(_, all)| all).collect()
    }

    pub(super) fn filters_of(&self, index: u64) -> Vec<(String, u8)> {
        let render = |filter: &str| {
            [("{i}", index), ("{i % 2}", index % 2), ("{i / 2}", index / 2)]
                .iter()
                .fold(filter.to_owned(), |text, (name, value)| {
                    text.replace(name, &value.to_string())
                })
        };
        self.filters.iter().map(|(filter, qos)| (render(filter), *qos)).collect()
    }

    fn new(rng: &mut Rng, name: String) -> Self {
        let (count, persistent, is_v5) = (rng.u64(1..=4), rng.bool(), rng.bool());
        let mut spec = json!({"name": name, "count": count, "mqtt": match (is_v5, persistent) {
            (true, true) => json!({"sessionExpiry": "1h"}),
            (true, false) => json!({}),
            (false, _) => json!({"version": "3.1.1", "cleanStart": !persistent}),
        }});
        if rng.u8(..5) > 0 {
            spec["reconnect"] = json!({"after": millis(rng, 20..600), "upTo": "1s"});
        }
        let (churns, abrupt) = (rng.u8(..3) == 0, rng.bool());
        if churns {
            spec["churn"] = json!({"every": millis(rng, 300..3000), "away": millis(rng, 1..700), "abrupt": abrupt});
        }
        if rng.u8(..5) == 0 {
            spec["mqtt"]["will"] = json!({"topic": format!("will/{name}/{{i}}")});
        }
        Self {
            name,
            count,
            persistent,
            churns_abruptly: churns && abrupt,
            filters: Vec::new(),
            spec,
        }
    }

    /// Gives the names of its publications.
    fn publish(&mut self, rng: &mut Rng) -> Vec<String> {
        let publications =
            (0..rng.u8(1..=2)).map(|entry| publication(rng, &format!("{}{entry}", self.name)));
        let (names, specs): (Vec<String>, Vec<Value>) = publications.unzip();
        self.spec["publish"] = specs.into();
        names
    }

    fn subscribe(&mut self, rng: &mut Rng, publications: &[String]) {
        let filter = |rng: &mut Rng| {
            let name = rng.choice(publications).unwrap();
            let rest = rng.choice(["#", "#", "{i}/#", "{i % 2}/+", "+/0", "+/{i % 2}"]).unwrap();
            (if rng.u8(..8) == 0 { "#".into() } else { format!("{name}/{rest}") }, rng.u8(..=2))
        };
        self.filters = if rng.u8(..4) == 0 {
            // Drawn aside, so that the other draws of each seed stay what they are.
            let aside = &mut Rng::with_seed(!rng.get_seed());
            let suffix = aside.choice(["", "", "{i % 2}", "{i / 2}", "{i}"]).unwrap();
            let rest = aside.choice(["#", "#", "#", "{i % 2}/#"]).unwrap();
            vec![(
                format!(
                    "$share/{}{suffix}/{}/{rest}",
                    self.name,
                    rng.choice(publications).unwrap()
                ),
                rng.u8(..=2),
            )]
        } else {
            (0..rng.u8(1..=2)).map(|_| filter(rng)).collect()
        };
        // A filter that a client has twice is one subscription.
        let is_twice =
            |index| matches!(&self.filters_of(index)[..], [one, other] if one.0 == other.0);
        if (0..self.count).any(is_twice) {
            self.filters.pop();
        }
        let specs = self.filters.iter().map(|(topic, qos)| json!({"topic": topic, "qos": qos}));
        self.spec["subscribe"] = specs.collect();
    }
}

fn millis(rng: &mut Rng, range: std::ops::Range<u64>) -> String {
    format!("{}ms", rng.u64(range))
}

fn publication(rng: &mut Rng, name: &str) -> (String, Value) {
    let (qos, every) = (rng.u8(..=2), millis(rng, 60..500));
    let (prefix, mut spec) = match rng.u8(..8) {
        0 => (
            CLOSED_LOOP,
            json!({"window": rng.u8(1..5), "count": rng.u8(1..20), "qos": qos.max(1)}),
        ),
        1 => ("", json!({"every": every, "qos": qos, "gaps": {"distribution": "exponential"}})),
        2 => ("", json!({"every": every, "qos": qos, "burst": 3})),
        _ => ("", json!({"every": every, "qos": qos})),
    };
    let name = format!("{prefix}{name}");
    spec["topic"] = format!("{name}/{{i}}/0").into();
    if rng.u8(..4) == 0 {
        spec["topic"] = format!("{name}/{{i}}/{{t}}").into();
        spec["topics"] =
            json!({"count": rng.u8(2..5), "pick": rng.choice(["roundRobin", "uniform", "zipf"])});
    }
    spec["retain"] = (rng.u8(..6) == 0).into();
    spec["payload"] =
        json!({"size": rng.u16(100..300), "format": rng.choice(["binary", "binary", "json"])});
    (name, spec)
}

impl Fleet {
    pub(super) fn random(rng: &mut Rng) -> Self {
        let (senders, receivers) = (rng.usize(1..=2), rng.usize(1..=2));
        let names = ["a", "b"][..senders].iter().chain(&["x", "y"][..receivers]);
        let mut groups: Vec<Group> = names.map(|&name| Group::new(rng, name.into())).collect();
        let publications: Vec<String> =
            groups[..senders].iter_mut().flat_map(|group| group.publish(rng)).collect();
        // Now and then a group does both.
        let first_subscriber = senders - usize::from(rng.u8(..5) == 0);
        groups[first_subscriber..].iter_mut().for_each(|group| group.subscribe(rng, &publications));

        let drain = rng.u64(1000..1500) * MILLISECOND;
        let mut fleet = Self {
            groups,
            phases: Vec::new(),
            drain,
            spec: json!({"phases": [], "seed": rng.u32(..)}),
        };
        fleet.spec["groups"] = fleet.groups.iter().map(|group| group.spec.clone()).collect();
        fleet.add_phases(rng, first_subscriber);
        // Otherwise the record could not tell a dropped client from one that has chosen to leave.
        let droppable = fleet
            .groups
            .iter()
            .filter(|group| !group.churns_abruptly && !group.spec["reconnect"].is_null());
        let droppable: Vec<&str> = droppable.map(|group| group.name.as_str()).collect();
        // A phase of closed loops alone may be over before any fault.
        let is_timed = publications.iter().any(|name| !name.starts_with(CLOSED_LOOP));
        if rng.u8(..4) == 0 && is_timed && !droppable.is_empty() {
            let drop = json!({"share": format!("{}%", rng.u8(30..=100)), "groups": droppable});
            fleet.spec["faults"] = json!([{"at": millis(rng, 0..900), "dropClients": drop}]);
        }
        fleet
    }

    fn add_phases(&mut self, rng: &mut Rng, first_subscriber: usize) {
        let last = self.groups.len() - 1;
        let (subscribers, its_name) = (first_subscriber..=last, json!([self.groups[last].name]));
        let (all, without_last): (Vec<_>, Vec<_>) =
            (subscribers.collect(), (first_subscriber..last).collect());
        let drain = format!("{}us", self.drain);
        let publish = |rng: &mut Rng| json!({"publish": {"duration": millis(rng, 1000..3000), "drain": drain}});
        let abrupt = rng.u8(..4) == 0;
        let mut phases = vec![
            (
                Phase::Connect((0..=last).collect()),
                json!({"connect": {"over": millis(rng, 1..300)}}),
            ),
            (Phase::Publish(all.clone()), publish(rng)),
        ];
        match rng.u8(..8) {
            0 | 1 => phases.extend([
                (
                    Phase::Disconnect { abrupt },
                    json!({"disconnect": {"groups": its_name, "abrupt": abrupt}}),
                ),
                (
                    Phase::Publish(if self.groups[last].persistent { all } else { without_last }),
                    publish(rng),
                ),
                (Phase::Connect(vec![last]), json!({"connect": {"drain": drain}})),
            ]),
            2 => phases.extend([
                (Phase::Other, json!({"unsubscribe": {"groups": its_name}})),
                (Phase::Publish(without_last), publish(rng)),
                (Phase::Other, json!({"subscribe": {}})),
            ]),
            3 => phases.extend([
                (Phase::Other, json!({"wait": "500ms"})),
                (Phase::Publish(all), publish(rng)),
            ]),
            _ => {}
        }
        if rng.bool() {
            phases.push((Phase::Disconnect { abrupt }, json!({"disconnect": {"abrupt": abrupt}})));
        }
        let specs: Vec<Value>;
        (self.phases, specs) = phases.into_iter().unzip();
        self.spec["phases"] = specs.into();
    }
}

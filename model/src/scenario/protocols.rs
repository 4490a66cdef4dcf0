//! Which protocol each group speaks, and which of the target's endpoints it uses.

use super::{Group, Scenario, Target, expressible};
use crate::address::endpoint::Endpoint;
use crate::base::problem::Problems;
use crate::base::protocol::Protocol;
use crate::base::protocol::capabilities::{Capabilities, Connectivity};

impl Scenario {
    /// The scenario as it runs against a broker that has these endpoints. Until they are known,
    /// the groups of a BrokerCluster's test that name no protocol are taken to speak MQTT.
    pub fn reaching(mut self, endpoints: &[Endpoint]) -> Result<Self, Problems> {
        let mut problems = Problems::default();
        let offered: Vec<Protocol> = match endpoints {
            _ if self.spec.target.azure_iot_hub.is_some() => vec![Protocol::Mqtt],
            endpoints => endpoints.iter().map(Endpoint::protocol).collect(),
        };
        let named = self.spec.target.protocol;
        let default = named.or(offered.first().copied()).unwrap_or(Protocol::Mqtt);
        let remedy = self.remedy(&offered);
        let mut check = |path: String, protocol: Option<Protocol>| {
            if let Some(missing) = protocol.filter(|named| !offered.contains(named))
                && !offered.is_empty()
            {
                problems.add(path, format!("the target has no {missing} endpoint; {remedy}"));
            }
        };
        check("spec.target.protocol".into(), named);
        for (position, (spec, group)) in self.spec.groups.iter().zip(&mut self.groups).enumerate() {
            check(format!("spec.groups[{position}].protocol"), spec.protocol);
            group.protocol = spec.protocol.unwrap_or(default);
        }
        if let (Target::Urls(urls), true) = (&self.target, problems.is_empty()) {
            self.check_urls(urls, &mut problems);
        }
        if problems.is_empty() {
            expressible::check(&self, &mut problems);
        }
        if problems.is_empty() { Ok(self) } else { Err(problems) }
    }

    pub fn speaks(&self, protocol: Protocol) -> bool {
        self.groups_speaking(protocol).next().is_some()
    }

    /// Each with its position.
    #[doc(hidden)]
    pub fn groups_speaking(&self, protocol: Protocol) -> impl Iterator<Item = (usize, &Group)> {
        self.groups.iter().enumerate().filter(move |(_, group)| group.protocol == protocol)
    }

    pub(crate) fn may_skip_updates(&self) -> bool {
        self.groups.iter().any(|group| group.capabilities().skips_updates)
    }

    /// How many of these endpoints every group has to spread over.
    pub fn spread(&self, endpoints: &[Endpoint]) -> usize {
        let of_group = |group: &Group| {
            let count = endpoints.iter().filter(|end| end.protocol() == group.protocol).count();
            // A UDP socket takes its port whatever it is connected to.
            if group.capabilities().transport.is_datagram() { 1 } else { count.max(1) }
        };
        self.groups.iter().map(of_group).min().unwrap_or(1)
    }

    /// The most sockets that are open at once.
    pub fn sockets(&self) -> u64 {
        self.groups.iter().map(|group| group.count * group.sockets()).sum()
    }

    fn remedy(&self, offered: &[Protocol]) -> String {
        let mut names: Vec<&str> = offered.iter().map(|protocol| protocol.name()).collect();
        names.sort_unstable();
        names.dedup();
        let other = match self.target {
            Target::Urls(_) => "add a URL for it",
            _ => "change the broker",
        };
        format!("write {}, or {other}", names.join(" or "))
    }

    fn check_urls(&self, urls: &[Endpoint], problems: &mut Problems) {
        for (position, url) in urls.iter().enumerate() {
            let (path, protocol) = (format!("spec.target.urls[{position}]"), url.protocol());
            let differs = |other: &Endpoint| {
                other.protocol() == protocol && other.resource() != url.resource()
            };
            if !self.speaks(protocol) {
                let name = protocol.name();
                let remedy = format!("give one `protocol: {name}`, or remove the URL");
                problems.add(path, format!("no group speaks {protocol}; {remedy}"));
            } else if protocol.capabilities().urls.name_a_namespace
                && urls[..position].iter().any(differs)
            {
                let message = "has another path or query than an earlier URL, so their clients would not meet; make them alike";
                problems.add(path, message);
            }
        }
    }
}

impl Group {
    /// Those of its protocol.
    pub fn capabilities(&self) -> &'static Capabilities {
        self.protocol.capabilities()
    }

    /// How many sockets each client holds.
    pub fn sockets(&self) -> u64 {
        let does_both = !self.publications.is_empty() && !self.subscriptions.is_empty();
        match self.capabilities().connectivity {
            Connectivity::OneSocket => 1,
            Connectivity::SocketPerRole => 1 + u64::from(does_both),
        }
    }
}

//! A group's checked link: what it is like in each direction, and from when.

use crate::base::problem::Problems;
use crate::base::units::{Micros, SECOND, parse_duration, parse_percent, split_number};
use crate::spec::{
    DirectionSpec, LoadTestSpec, MAX_NETWORK_CHANGES, NetworkChangeSpec, NetworkSpec, Scalar,
};

const LONGEST_DELAY: Micros = 60 * SECOND;
const RATE_UNITS: [(&str, f64); 4] = [("", 1.0), ("k", 1e3), ("M", 1e6), ("G", 1e9)];

/// One direction of a link. The default hinders nothing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Quality {
    pub delay: Micros,
    pub jitter: Micros,
    /// Bits a second.
    pub bandwidth: Option<u64>,
    /// How many of [`Self::ALL`] packets are dropped.
    pub loss: u16,
}

impl Quality {
    pub const ALL: u16 = 10_000;
}

/// A link at one time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conditions {
    /// From the client to the broker.
    pub up: Quality,
    pub down: Quality,
    /// Whether a fault lets nothing pass.
    pub cut: bool,
}

impl Conditions {
    fn loses(&self) -> bool {
        self.up.loss > 0 || self.down.loss > 0
    }
}

/// A link over the run.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Network {
    /// Counted from the start of the first phase. The first is at 0, and each is later.
    stages: Vec<(Micros, Conditions)>,
}

impl Network {
    pub fn stages(&self) -> &[(Micros, Conditions)] {
        &self.stages
    }

    pub fn loses(&self) -> bool {
        self.stages.iter().any(|(_, link)| link.loses())
    }

    pub(crate) fn longest_delay(&self) -> Micros {
        let both = self.stages.iter().flat_map(|(_, link)| [link.up, link.down]);
        both.map(|way| way.delay + way.jitter).max().unwrap_or(0)
    }
}

impl LoadTestSpec {
    /// Whether a link of ours can hold messages back, as a broker would.
    pub(crate) fn shapes_links(&self) -> bool {
        self.groups.iter().any(|group| group.network.is_some())
            || self.faults.iter().any(|fault| fault.cut_links.is_some())
    }
}

impl super::Scenario {
    /// The link of a group, if it has a `network`.
    pub fn network(&self, group: usize) -> Option<&Network> {
        self.networks.get(group)?.as_ref()
    }

    /// Each stage in which a group loses TCP segments, with the group's position. Only the kernel
    /// can drop those, and it asks for a privilege.
    pub fn tcp_losses(&self) -> impl Iterator<Item = (usize, Conditions)> {
        let over_tcp = |&group: &usize| !self.groups[group].capabilities().transport.is_datagram();
        (0..self.groups.len()).filter(over_tcp).flat_map(|group| {
            let stages = self.network(group).map_or(&[][..], Network::stages);
            stages.iter().filter(|(_, link)| link.loses()).map(move |&(_, link)| (group, link))
        })
    }
}

pub(super) fn check(path: &str, spec: &NetworkSpec, problems: &mut Problems) -> Option<Network> {
    let NetworkSpec { delay, jitter, bandwidth, loss, up, down, series } = spec.clone();
    let first = NetworkChangeSpec { at: "0s".into(), delay, jitter, bandwidth, loss, up, down };
    let mut stages = vec![(0, changed(Conditions::default(), path, &first, problems))];
    problems.check_len(&format!("{path}.series"), series.len(), MAX_NETWORK_CHANGES)?;
    for (position, change) in series.iter().enumerate() {
        let (path, &(since, before)) = (format!("{path}.series[{position}]"), stages.last()?);
        let link = changed(before, &path, change, problems);
        let at = parse_duration(&change.at).and_then(|at| match at > since || position == 0 {
            true => Ok(at),
            false => Err("is not later than the entry before it; put them in order".into()),
        });
        if let Some(at) = problems.check(&format!("{path}.at"), at) {
            stages.pop_if(|_| at == since);
            stages.push((at, link));
        }
    }
    Some(Network { stages })
}

fn changed(
    mut link: Conditions,
    path: &str,
    change: &NetworkChangeSpec,
    problems: &mut Problems,
) -> Conditions {
    let NetworkChangeSpec { delay, jitter, bandwidth, loss, up, down, .. } = change.clone();
    let both = DirectionSpec { delay, jitter, bandwidth, loss };
    set(&mut [&mut link.up, &mut link.down], path, &both, problems);
    for (name, way, own) in [("up", &mut link.up, up), ("down", &mut link.down, down)] {
        set(&mut [way], &format!("{path}.{name}"), &own.unwrap_or_default(), problems);
    }
    link
}

fn set(ways: &mut [&mut Quality], path: &str, spec: &DirectionSpec, problems: &mut Problems) {
    let at = |field: &str| format!("{path}.{field}");
    let delay = spec.delay.as_ref().and_then(|text| problems.check(&at("delay"), delay(text)));
    let jitter =
        spec.jitter.as_ref().and_then(|text| problems.check(&at("jitter"), self::delay(text)));
    let bandwidth =
        spec.bandwidth.as_ref().and_then(|text| problems.check(&at("bandwidth"), bandwidth(text)));
    let loss = spec.loss.as_ref().and_then(|text| problems.check(&at("loss"), loss(text)));
    for way in ways {
        **way = Quality {
            delay: delay.unwrap_or(way.delay),
            jitter: jitter.unwrap_or(way.jitter),
            bandwidth: bandwidth.unwrap_or(way.bandwidth),
            loss: loss.unwrap_or(way.loss),
        };
    }
}

fn delay(text: &str) -> Result<Micros, String> {
    match parse_duration(text)? {
        delay @ ..=LONGEST_DELAY => Ok(delay),
        _ => Err(format!("`{text}` is too long; use at most 1m, or a cutLinks fault")),
    }
}

fn bandwidth(written: &Scalar) -> Result<Option<u64>, String> {
    let text = written.to_string();
    if text == "unlimited" {
        return Ok(None);
    }
    // `bps` is left out, since tc reads it as bytes a second and most people as bits.
    let rate = split_number(&text).and_then(|(number, unit)| {
        let prefix = unit.trim_start().trim_end_matches("/s").strip_suffix("bit")?;
        Some(number * RATE_UNITS.iter().find(|(name, _)| name.eq_ignore_ascii_case(prefix))?.1)
    });
    match rate {
        Some(rate @ 8.0..=1e12) => Ok(Some(rate.round() as u64)),
        Some(_) => Err("must be 8bit to 1000Gbit; for none at all, use a cutLinks fault".into()),
        None => Err(format!(
            "`{text}` is not a bandwidth; write bits a second with a unit (bit, kbit, Mbit, Gbit), such as 100kbit, or unlimited"
        )),
    }
}

fn loss(written: &Scalar) -> Result<u16, String> {
    let text = written.to_string();
    let share = if text == "0" { Some(0.0) } else { parse_percent(&text) };
    let parts = share.filter(|&share| share <= 1.0).ok_or_else(|| {
        format!("`{text}` is not a share of packets; write 0% to 100%, such as 5%")
    })? * f64::from(Quality::ALL);
    if (parts - parts.round()).abs() > 1e-6 {
        return Err(format!("`{text}` is finer than 0.01%; round it"));
    }
    Ok(parts.round() as u16)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::testing::try_scenario;

    fn stages(network: Value) -> Result<Vec<(Micros, Conditions)>, String> {
        try_scenario(json!({"groups": [{"name": "g", "count": 1, "network": network}]}))
            .map(|scenario| scenario.network(0).unwrap().stages().to_vec())
            .map_err(|problems| problems.to_string())
    }

    #[test]
    fn a_direction_overrides_both_and_a_change_keeps_what_it_does_not_set() {
        let found = stages(json!({
            "delay": "100ms", "bandwidth": "1.5Mbit", "up": {"bandwidth": "100 kbit/s"},
            "series": [
                {"at": "0s", "down": {"loss": "0.07%"}},
                {"at": "2s", "bandwidth": "unlimited", "jitter": "1ms", "loss": 0},
            ],
        }));
        let slow = Quality { delay: 100_000, ..Quality::default() };
        let up = Quality { bandwidth: Some(100_000), ..slow };
        let down = Quality { bandwidth: Some(1_500_000), loss: 7, ..slow };
        let later = Quality { jitter: 1_000, ..slow };
        let link = |up, down| Conditions { up, down, cut: false };
        assert_eq!(found, Ok(vec![(0, link(up, down)), (2 * SECOND, link(later, later))]));
    }

    #[test]
    fn what_could_be_misread_is_refused_at_its_place() {
        for (network, place) in [
            (json!({"bandwidth": 100}), "bandwidth"),
            (json!({"bandwidth": "100kbps"}), "bandwidth"),
            (json!({"down": {"bandwidth": "0kbit"}}), "down.bandwidth"),
            (json!({"loss": 0.05}), "loss"),
            (json!({"loss": "101%"}), "loss"),
            (json!({"loss": "0.001%"}), "loss"),
            (json!({"up": {"delay": "2m"}}), "up.delay"),
            (json!({"series": [{"at": "1s", "jitter": "5"}]}), "series[0].jitter"),
            (json!({"series": [{"at": "2s"}, {"at": "1s"}]}), "series[1].at"),
        ] {
            let refusal = stages(network).unwrap_err();
            assert!(refusal.starts_with(&format!("spec.groups[0].network.{place}: ")), "{refusal}");
            assert_eq!(refusal.lines().count(), 1, "{refusal}");
        }
    }
}

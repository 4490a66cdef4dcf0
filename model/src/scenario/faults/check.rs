//! Checks the `faults` of a spec against its phases and groups.

use super::{BrokerFault, Fault, FaultKind};
use crate::base::problem::Problems;
use crate::base::spelling::suggestion;
use crate::base::units::{
    Micros, SECOND, format_duration, parse_duration, parse_percent, parse_positive_duration,
};
use crate::scenario::{Action, Network, Scenario, Target};
use crate::spec::{FaultSpec, MAX_FAULTS, Scalar};

/// How long before a fault a message may have been due, and still be under way.
const UNDER_WAY: Micros = SECOND;

/// Gives them in order of time.
pub(crate) fn check(scenario: &Scenario, problems: &mut Problems) -> Option<Vec<Fault>> {
    let specs = &scenario.spec.faults;
    problems.check_len("spec.faults", specs.len(), MAX_FAULTS)?;
    let mut faults = problems.check_each("spec.faults", specs, |path, spec, problems| {
        check_fault(scenario, path, spec, problems)
    })?;
    faults.sort_by_key(Fault::time);
    let delays = scenario.networks.iter().flatten().map(Network::longest_delay);
    let margin = UNDER_WAY + 2 * delays.max().unwrap_or(0);
    let times: Vec<_> = faults.iter().map(Fault::time).collect();
    for fault in &mut faults {
        let before = times.iter().rfind(|&&(step, at)| step == fault.step && at < fault.at);
        fault.reaches_back_to = fault.at.saturating_sub(margin).max(before.map_or(0, |it| it.1));
    }
    Some(faults)
}

fn check_fault(
    scenario: &Scenario,
    path: &str,
    spec: &FaultSpec,
    problems: &mut Problems,
) -> Option<Fault> {
    let place = |field: &str| format!("{path}.{field}");
    let at = problems.check(&place("at"), parse_duration(&spec.at));
    let step = problems.check(&place("phase"), step(scenario, spec.phase))?;
    let action = scenario.steps[step].action;
    let length = match action {
        Action::Publish { shortest, .. } => shortest,
        action => action.duration(),
    };
    let overrun = |remedy: &str| {
        let (name, length) = (action.name(), format_duration(length));
        format!("the {name} phase may be over after {length}; {remedy}, or lengthen the phase")
    };
    let at = at?;
    if at >= length {
        problems.add(place("at"), overrun("set an earlier time"));
        return None;
    }
    let on_broker = [
        spec.kill_pod.as_ref().map(|kill| BrokerFault::KillPod { node: kill.node.unwrap_or(0) }),
        spec.restart.as_ref().map(|_| BrokerFault::Restart),
        spec.upgrade.as_ref().map(|to| BrokerFault::Upgrade { image: to.image.clone() }),
        spec.scale.as_ref().map(|to| BrokerFault::Scale { replicas: to.replicas }),
    ];
    let on_broker: Vec<BrokerFault> = on_broker.into_iter().flatten().collect();
    let kind = match (&on_broker[..], &spec.cut_links, &spec.drop_clients) {
        ([fault], None, None) => {
            FaultKind::Broker(problems.check(path, check_on_broker(scenario, fault))?)
        }
        ([], Some(cut), None) => {
            let groups = groups(scenario, step, &place("cutLinks"), &cut.groups, problems);
            let duration = parse_positive_duration(&cut.duration).and_then(|duration| {
                if at + duration <= length { Ok(duration) } else { Err(overrun("shorten the cut")) }
            });
            let duration = problems.check(&place("cutLinks.duration"), duration);
            FaultKind::CutLinks { groups: groups?, duration: duration? }
        }
        ([], None, Some(drop)) => {
            let path = place("dropClients");
            let share = problems.check(&format!("{path}.share"), share(drop.share.as_ref()));
            let groups = groups(scenario, step, &path, &drop.groups, problems)?;
            let mut dropped = groups.iter().map(|&group| &scenario.groups[group]);
            if let Some(name) = dropped.find(|it| it.reconnect.is_none()).map(|it| &it.name) {
                let message = format!(
                    "group `{name}` would not come back; give it `reconnect: {{}}`, or leave it out of `groups`"
                );
                problems.add(path, message);
            }
            FaultKind::DropClients { groups, share: share? }
        }
        _ => {
            let message = "set exactly one of killPod, restart, upgrade, scale, cutLinks and dropClients; \
                           write `restart: {}` for one with its defaults";
            problems.add(path, message);
            return None;
        }
    };
    Some(Fault { path: path.to_owned(), step, at, kind, reaches_back_to: at })
}

fn step(scenario: &Scenario, named: Option<u32>) -> Result<usize, String> {
    let first = |name: &str| scenario.steps.iter().position(|step| step.action.name() == name);
    let last = scenario.steps.len().saturating_sub(1);
    match named.map(|position| position as usize) {
        Some(position) if position <= last => Ok(position),
        Some(_) => Err(format!("there is no such phase; they count from 0 to {last}")),
        None => (first("publish").or(first("wait")))
            .ok_or_else(|| "there is no publish or wait phase; add one, or name another".into()),
    }
}

fn check_on_broker(scenario: &Scenario, fault: &BrokerFault) -> Result<BrokerFault, String> {
    match fault {
        _ if !matches!(scenario.target, Target::BrokerCluster(_)) => Err(
            "acts on a BrokerCluster, and the target is none; run it on a cluster with target.brokerCluster, or remove it".into(),
        ),
        BrokerFault::Scale { replicas: 0 } => Err("scale.replicas must be at least 1".into()),
        BrokerFault::Upgrade { image } if image.is_empty() || image.contains(char::is_whitespace) => {
            Err("upgrade.image must name an image, such as rabbitmq:4.1.4".into())
        }
        _ => Ok(fault.clone()),
    }
}

fn share(written: Option<&Scalar>) -> Result<f64, String> {
    let Some(text) = written.map(Scalar::to_string) else { return Ok(1.0) };
    (parse_percent(&text).filter(|&share| share > 0.0 && share <= 1.0)).ok_or_else(|| {
        format!(
            "`{text}` is not a share of the clients; write above 0% and up to 100%, such as 30%"
        )
    })
}

fn groups(
    scenario: &Scenario,
    step: usize,
    path: &str,
    named: &Option<Vec<String>>,
    problems: &mut Problems,
) -> Option<Vec<usize>> {
    let is_connected = |group: usize| {
        let own = scenario.steps[..=step].iter().enumerate().rev();
        let last_move =
            own.filter(|(_, step)| step.groups.contains(&group)).find_map(|(nth, it)| {
                match it.action {
                    Action::Connect { .. } => Some(true),
                    Action::Disconnect { .. } => Some(nth == step),
                    _ => None,
                }
            });
        last_move == Some(true)
    };
    let names = || scenario.groups.iter().map(|group| group.name.as_str());
    let find = |name: &String| match names().position(|known| known == name) {
        Some(group) if is_connected(group) => Ok(group),
        Some(_) => Err(format!("group `{name}` is not connected in that phase; remove it")),
        None => Err(format!("there is no group `{name}`; {}", suggestion(name, names()))),
    };
    let path = format!("{path}.groups");
    let mut groups = match named {
        Some(named) => problems
            .check_each(&path, named, |path, name, problems| problems.check(path, find(name)))?,
        None => (0..scenario.groups.len()).filter(|&group| is_connected(group)).collect(),
    };
    groups.sort_unstable();
    groups.dedup();
    if groups.is_empty() {
        problems.add(path, "has no group that is connected in that phase; name one, or move it");
    }
    Some(groups)
}

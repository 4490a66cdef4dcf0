//! Shrinks or grows a spec and keeps its topology.

use super::{CredentialsSpec, LoadTestSpec, PublishSpec};
use crate::address::template::Placeholder;
use crate::base::problem::Problems;

impl LoadTestSpec {
    /// The spec with `factor` times the clients, and the same time for each phase.
    pub(crate) fn scaled(&self, factor: f64) -> Self {
        // Rounding up keeps a gateway for a last few devices. The margin absorbs 0.1 * 30 > 3.
        let scale = |count: u64| {
            if count == 0 { 0 } else { (count as f64 * factor * (1.0 - 1e-12)).ceil() as u64 }
        };
        // An operand that equals a count, as in `{i % 100}` beside 100 gateways, stands for it.
        let counts: Vec<u64> = self.groups.iter().map(|group| group.count).collect();
        let totals: Vec<u64> = (1..=counts.len())
            .map(|end| counts[..end].iter().fold(0_u64, |sum, &n| sum.saturating_add(n)))
            .collect();
        let publications = self.groups.iter().flat_map(|group| &group.publish);
        let shared_ranges: Vec<u64> =
            publications.filter_map(shared_range).map(u64::from).collect();
        let rescale_on = |variable: char, template: &mut String| {
            let divisors: Vec<u64> =
                placeholders(template, variable).map(|(_, found)| found.divisor).collect();
            let mut scaled = template.clone();
            for (text, written) in
                placeholders(template, variable).collect::<Vec<_>>().into_iter().rev()
            {
                let mut placeholder = written;
                // `{i / 100}` and `{i % 100}` in one template are two digits of one number.
                let is_count = |modulus: &u64| {
                    (counts.contains(modulus) || shared_ranges.contains(modulus))
                        && !divisors.contains(modulus)
                };
                placeholder.modulus =
                    placeholder.modulus.map(|m| if is_count(&m) { scale(m) } else { m });
                if let Some(end) =
                    totals.iter().position(|&total| total == placeholder.offset && total > 1)
                {
                    placeholder.offset = counts[..=end]
                        .iter()
                        .fold(0_u64, |sum, &count| sum.saturating_add(scale(count)));
                }
                if placeholder != written {
                    scaled.replace_range(
                        text,
                        &placeholder.to_string().replace('i', &variable.to_string()),
                    );
                }
            }
            *template = scaled;
        };

        let rescale = |template: &mut String| rescale_on('i', template);

        let mut spec = self.clone();
        for group in &mut spec.groups {
            let before = group.count;
            group.count = scale(before);
            group.client_id.iter_mut().for_each(rescale);
            group.subscribe.iter_mut().for_each(|entry| rescale(&mut entry.topic));
            group
                .mqtt
                .iter_mut()
                .flat_map(|mqtt| &mut mqtt.will)
                .for_each(|will| rescale(&mut will.topic));
            for entry in &mut group.publish {
                rescale(&mut entry.topic);
                entry.react_to.iter_mut().for_each(|reaction| rescale(&mut reaction.topic));
                let mut growth = group.count as f64 / before.max(1) as f64;
                if let Some((before, topics)) = shared_range(entry).zip(entry.topics.as_mut()) {
                    topics.count = u32::try_from(scale(before.into())).unwrap_or(u32::MAX);
                    // Each topic keeps its rate, even where one hub sends to all.
                    growth = f64::from(topics.count) / f64::from(before.max(1));
                    rescale_on('t', &mut entry.topic);
                }
                entry.rate = entry.rate.map(|rate| rate * growth);
            }
        }
        for phase in &mut spec.phases {
            let paced = [&mut phase.subscribe, &mut phase.unsubscribe]
                .into_iter()
                .flatten()
                .map(|paced| &mut paced.rate);
            let rates = (phase.connect.iter_mut().map(|connect| &mut connect.rate))
                .chain(phase.disconnect.iter_mut().map(|disconnect| &mut disconnect.rate))
                .chain(paced);
            rates.flatten().for_each(|rate| *rate *= factor);
        }
        if let Some(replicas) =
            spec.generators.as_mut().and_then(|generators| generators.replicas.as_mut())
        {
            *replicas = u32::try_from(scale((*replicas).into())).unwrap_or(u32::MAX);
        }
        spec
    }

    /// Logins exist outside the spec, so they cannot follow client ids that scaling has renumbered.
    pub(crate) fn check_logins_after_scaling(&self, scaled: &Self, problems: &mut Problems) {
        for (position, (old, new)) in self.groups.iter().zip(&scaled.groups).enumerate() {
            if old.client_id != new.client_id
                && old.credentials.as_ref().is_some_and(vary_by_client)
            {
                let message = "scaling would renumber these ids, and not their credentials; set the counts and offsets yourself";
                problems.add(format!("spec.groups[{position}].clientId"), message);
            }
        }
    }
}

fn vary_by_client(credentials: &CredentialsSpec) -> bool {
    let CredentialsSpec { username, password_template, list, client_certificate, .. } = credentials;
    username.iter().any(|name| placeholders(name, 'i').next().is_some())
        || password_template.is_some()
        || list.is_some()
        || client_certificate.iter().any(|certificate| certificate.per_client == Some(true))
}

/// The number of a stream's topics, unless they are under each client's own prefix and so part of it.
fn shared_range(entry: &PublishSpec) -> Option<u32> {
    let topics = entry.topics.as_ref().filter(|_| placeholders(&entry.topic, 'i').next().is_none());
    Some(topics?.count)
}

/// Each placeholder of a variable in a text, with its place. Faults are left for validation to name.
fn placeholders(
    text: &str,
    variable: char,
) -> impl Iterator<Item = (std::ops::Range<usize>, Placeholder)> {
    text.match_indices('{').filter_map(move |(open, _)| {
        let doubled = text[..open].bytes().rev().take_while(|&byte| byte == b'{').count() % 2 == 1;
        let close = open + text[open..].find('}').filter(|_| !doubled)?;
        Some((open..close + 1, Placeholder::parse(&text[open + 1..close], variable)?))
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::testing::{scenario, try_scenario};
    use crate::{Plan, Sizing};

    #[test]
    fn a_modulus_that_stands_for_a_range_of_topics_keeps_the_fan_out() {
        let scenario = scenario(json!({"scale": 0.1, "groups": [
            {"name": "hub", "count": 1, "publish": [{"topic": "r/{t}", "topics": {"count": 100}, "rate": 100}]},
            {"name": "readers", "count": 1000, "subscribe": [{"topic": "r/{i % 100}"}]},
        ]}));
        let sizing = Sizing { endpoints: 1, workers: None, connections_per_process: None };
        let plan = Plan::new(&scenario, sizing);
        assert_eq!((plan.messages_per_second, plan.deliveries_per_second), (10.0, 100.0));
    }

    #[test]
    fn ids_are_not_renumbered_away_from_their_logins() {
        let with = |id: &str, username: &str| {
            try_scenario(json!({"scale": 0.2, "groups": [
                {"name": "a", "count": 10},
                {"name": "b", "count": 10, "clientId": id, "credentials": {"username": username}},
            ]}))
        };
        let refusal = with("dev-{i + 10}", "dev-{i + 10}").unwrap_err().to_string();
        assert!(
            refusal.starts_with("spec.groups[1].clientId: scaling would renumber"),
            "{refusal}"
        );
        assert!(with("dev-{i + 10}", "one-for-all").is_ok() && with("dev-{i+7}", "u{i}").is_ok());
    }
}

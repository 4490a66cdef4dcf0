//! Shrinks or grows a spec and keeps its topology.

use super::LoadTestSpec;
use crate::template::Placeholder;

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
        let rescale_on = |variable: char, template: &mut String| {
            let divisors: Vec<u64> =
                placeholders(template, variable).map(|(_, found)| found.divisor).collect();
            let mut scaled = template.clone();
            for (text, mut placeholder) in
                placeholders(template, variable).collect::<Vec<_>>().into_iter().rev()
            {
                // `{i / 100}` and `{i % 100}` in one template are two digits of one number.
                let is_count =
                    |modulus: &u64| counts.contains(modulus) && !divisors.contains(modulus);
                placeholder.modulus =
                    placeholder.modulus.map(|m| if is_count(&m) { scale(m) } else { m });
                if let Some(end) =
                    totals.iter().position(|&total| total == placeholder.offset && total > 1)
                {
                    placeholder.offset = counts[..=end]
                        .iter()
                        .fold(0_u64, |sum, &count| sum.saturating_add(scale(count)));
                }
                scaled.replace_range(
                    text,
                    &placeholder.to_string().replace('i', &variable.to_string()),
                );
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
                // A range of topics under each client's own prefix is part of the client.
                if let Some(topics) = entry
                    .topics
                    .as_mut()
                    .filter(|_| placeholders(&entry.topic, 'i').next().is_none())
                {
                    let before = topics.count;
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

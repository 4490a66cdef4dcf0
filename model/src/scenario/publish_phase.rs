//! Checks that a publish phase has room for what its groups send.

use super::steps::Action;
use crate::base::problem::Problems;
use crate::base::units::{
    LONGEST_DURATION, Micros, SECOND, format_duration, parse_duration, parse_percent,
    parse_positive_duration,
};
use crate::spec::PublishPhase;
use crate::workload::publication::{ArrivalModel, Publication};

const DEFAULT_DURATION: Micros = 30 * SECOND;
/// The default bound on a fixed count whose pace the broker sets.
const CLOSED_LOOP_BOUND: Micros = 600 * SECOND;
/// Half of what a sequence number holds, since a random schedule can run ahead of its mean.
const MOST_MESSAGES: f64 = (u32::MAX / 2) as f64;

pub(super) fn check(
    path: &str,
    spec: &PublishPhase,
    publications: &[&Publication],
    problems: &mut Problems,
) -> Option<Action> {
    let leading: Vec<&Publication> = publications
        .iter()
        .copied()
        .filter(|publication| !matches!(publication.pace, ArrivalModel::Reaction(_)))
        .collect();
    let default = leading
        .iter()
        .map(|publication| default_duration(publication))
        .max()
        .unwrap_or(DEFAULT_DURATION);
    let duration =
        spec.duration.as_deref().map_or(Ok(default.min(LONGEST_DURATION)), parse_positive_duration);
    let duration = duration.and_then(|duration| {
        leading
            .iter()
            .try_for_each(|publication| check_fit(publication, duration))
            .map(|()| duration)
    });
    let duration = problems.check(&format!("{path}.duration"), duration);
    let drain = problems
        .check(&format!("{path}.drain"), parse_duration(spec.drain.as_deref().unwrap_or("5s")));
    let duration = duration?;
    let until = |publication: &&Publication| {
        if publication.count.is_some() { needed(publication) } else { duration }
    };
    let shortest = leading.iter().map(until).max().unwrap_or(duration);
    let on_average = || leading.iter().filter_map(|sent| nominal(sent)).reduce(f64::max);
    let length =
        (shortest > 0).then_some(shortest).or_else(|| Some(duration.min(on_average()? as Micros)));
    let warmup = check_warmup(spec.warmup.as_deref().unwrap_or("0s"), length, duration);
    let warmup = problems.check(&format!("{path}.warmup"), warmup);
    let reacting =
        publications.iter().map(|sent| longest_delay(sent)).fold(0, Micros::saturating_add);
    let drain = drain?.saturating_add(reacting).min(LONGEST_DURATION);
    Some(Action::Publish { duration, shortest, warmup: warmup?, drain })
}

/// How long a reaction can keep a message waiting, which must not eat into the drain.
fn longest_delay(publication: &Publication) -> Micros {
    match publication.pace {
        // One exponential delay in 500 million is longer than 20 times the mean.
        ArrivalModel::Reaction(reaction) if reaction.exponential => {
            reaction.delay.saturating_mul(20)
        }
        ArrivalModel::Reaction(reaction) => reaction.delay,
        ArrivalModel::Timed(_) | ArrivalModel::Window(_) => 0,
    }
}

/// The time that a fixed count takes on average, or else one gap. `None` in a closed loop.
fn nominal(publication: &Publication) -> Option<f64> {
    let ArrivalModel::Timed(schedule) = &publication.pace else { return None };
    let gaps = publication.count.map_or(1, |count| count.div_ceil(schedule.burst));
    Some(schedule.mean_gap(publication.fleet.clients) * f64::from(gaps))
}

/// The time that a fixed count is sure to take.
fn needed(publication: &Publication) -> Micros {
    let time = nominal(publication).filter(|_| publication.has_constant_gaps());
    time.map_or(0, |time| time.round() as Micros)
}

fn default_duration(publication: &Publication) -> Micros {
    match (publication.count, nominal(publication)) {
        (None, gap) => DEFAULT_DURATION.max(gap.unwrap_or(0.0).ceil() as Micros),
        (Some(_), None) => CLOSED_LOOP_BOUND,
        (Some(_), Some(_)) if needed(publication) > 0 => needed(publication),
        // Random gaps can take far longer than their mean.
        (Some(count), Some(time)) => {
            DEFAULT_DURATION.max((time * (3.0 + 30.0 / f64::from(count))) as Micros)
        }
    }
}

fn check_fit(publication: &Publication, duration: Micros) -> Result<(), String> {
    if publication.count.is_some() && needed(publication) > duration {
        let needed = format_duration(needed(publication));
        return Err(format!(
            "is shorter than the {needed} that a `count` takes; raise it, or leave it out"
        ));
    }
    if publication.quota(0, duration) == Some(0) {
        return Err("is shorter than one gap, so nothing is sent; raise it".into());
    }
    let mean_rate = publication.schedule(duration).map_or(0.0, |schedule| schedule.mean_rate());
    if publication.count.is_none() && mean_rate * duration as f64 / SECOND as f64 > MOST_MESSAGES {
        return Err("gives a client over 2 billion messages; lower it".into());
    }
    Ok(())
}

/// `length` is how long the phase should take, if that can be told, and `bound` the most.
fn check_warmup(text: &str, length: Option<Micros>, bound: Micros) -> Result<Micros, String> {
    let warmup = match parse_percent(text) {
        Some(share) => {
            let unknown =
                "is a share of a time that the broker decides; write a duration, such as 2s";
            (share * length.ok_or(unknown)? as f64).round() as Micros
        }
        None => parse_duration(text).map_err(|error| error + ", or a percentage such as 5%")?,
    };
    if warmup >= length.unwrap_or(bound).max(1) {
        return Err("leaves nothing to measure; make it shorter than the duration".into());
    }
    Ok(warmup)
}

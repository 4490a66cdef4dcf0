//! Checks how publications and subscriptions meet, and refuses what could not be counted exactly.

use super::groups::Group;
use crate::base::problem::Problems;
use crate::workload::publication::{ArrivalModel, Publication};

/// A group's position, and that of one of its publications.
pub(crate) type Place = (usize, usize);

pub(super) fn check(groups: &[Group], problems: &mut Problems) {
    for (position, receivers) in groups.iter().enumerate() {
        let path = |entry: usize| format!("spec.groups[{position}].subscribe[{entry}].topic");
        for (_, publication) in publications(groups) {
            let matching = receivers.reached_by(publication);
            let entries = || matching.iter().map(|&entry| &receivers.subscriptions[entry]);
            if let [_, second, ..] = matching[..] {
                let why = if entries().any(|entry| entry.share.is_some()) {
                    "one of them is shared"
                } else if !publication.payload.is_stamped() {
                    "the messages have no stamp"
                } else {
                    continue;
                };
                let message = format!(
                    "overlaps an earlier filter, and since {why} the copies cannot be told apart; move one to a group of its own"
                );
                problems.add(path(second), message);
                break;
            }
        }
        for (entry, subscription) in receivers.subscriptions.iter().enumerate() {
            let Some((name, ours)) = subscription.share.as_ref().zip(subscription.share_name())
            else {
                continue;
            };
            problems.check(&path(entry), subscription.check_shares(receivers.count));
            let joins = |group: &&Group| {
                group.subscriptions.iter().any(|other| {
                    other.share_name().is_some_and(|theirs| {
                        !theirs.is_surely_apart(group.count, &ours, receivers.count)
                    }) && !other.filter.template.is_surely_apart(
                        group.count,
                        &subscription.filter.template,
                        receivers.count,
                    )
                })
            };
            if let Some(other) = groups[..position].iter().find(joins) {
                problems.add(
                    path(entry),
                    format!(
                        "shares `{name}` with group `{}`; make them one group, or rename one share",
                        other.name
                    ),
                );
            }
        }
    }
    if let Err(((group, entry), message)) = reaction_order(groups) {
        problems.add(format!("spec.groups[{group}].publish[{entry}].reactTo"), message);
    }
}

pub(crate) fn publications(groups: &[Group]) -> impl Iterator<Item = (Place, &Publication)> {
    groups.iter().enumerate().flat_map(|(group, members)| {
        members
            .publications
            .iter()
            .enumerate()
            .map(move |(entry, publication)| ((group, entry), publication))
    })
}

/// The publications whose messages can set a reaction off. Empty for other paces.
pub(crate) fn triggers(groups: &[Group], (group, entry): Place) -> Vec<Place> {
    let ArrivalModel::Reaction(reaction) = &groups[group].publications[entry].pace else {
        return Vec::new();
    };
    let reaches = |(_, other): &(Place, &Publication)| {
        groups[group].reached_by(other).contains(&reaction.subscription)
    };
    publications(groups).filter(reaches).map(|(place, _)| place).collect()
}

/// All publications, each after those that can set it off.
pub(crate) fn reaction_order(groups: &[Group]) -> Result<Vec<Place>, (Place, &'static str)> {
    let mut waiting: Vec<(Place, Vec<Place>)> =
        publications(groups).map(|(place, _)| (place, triggers(groups, place))).collect();
    let unstamped =
        |&(group, entry): &Place| !groups[group].publications[entry].payload.is_stamped();
    if let Some((place, _)) = waiting.iter().find(|(_, triggers)| triggers.iter().any(unstamped)) {
        return Err((
            *place,
            "answers messages that have no stamp, and so no time to measure from; enlarge their payload",
        ));
    }
    let mut order = Vec::new();
    while let Some(&(stuck, _)) = waiting.first() {
        let ready = waiting
            .extract_if(.., |(_, triggers)| triggers.iter().all(|trigger| order.contains(trigger)));
        let ready: Vec<Place> = ready.map(|(place, _)| place).collect();
        if ready.is_empty() {
            return Err((
                stuck,
                "is in or behind a cycle of reactions, which would never end; answer on a topic that leads to no further answer",
            ));
        }
        order.extend(ready);
    }
    Ok(order)
}

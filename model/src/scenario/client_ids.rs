//! Makes sure that no two clients share an id, since a broker would drop one for the other.

use super::Group;
use crate::base::problem::Problems;

/// How many ids are tried in all, where the templates alone prove nothing.
const SEARCH_BUDGET: u64 = 200_000;

pub(crate) fn check(groups: &[Group], problems: &mut Problems) {
    let mut budget = SEARCH_BUDGET;
    for (position, group) in groups.iter().enumerate() {
        let outcome = check_within(group, &mut budget).and_then(|()| {
            groups[..position].iter().try_for_each(|other| check_between(group, other, &mut budget))
        });
        problems.check(&format!("spec.groups[{position}].clientId"), outcome);
    }
}

fn check_within(group: &Group, budget: &mut u64) -> Result<(), String> {
    if group.client_id.is_surely_unique(group.count) {
        return Ok(());
    }
    let remedy = "put {i} in the template";
    match search(group, budget, |id| group.client_id.holders(id, group.count) > 1) {
        Search::Found(id) => Err(format!("client ids collide: several are `{id}`; {remedy}")),
        Search::GaveUp => Err(format!("client ids may collide; {remedy}")),
        Search::Clear => Ok(()),
    }
}

fn check_between(group: &Group, other: &Group, budget: &mut u64) -> Result<(), String> {
    if group.client_id.is_surely_apart(group.count, &other.client_id, other.count) {
        return Ok(());
    }
    let (small, large) = if group.count <= other.count { (group, other) } else { (other, group) };
    let name = &other.name;
    let remedy = "give each group a prefix of its own";
    match search(small, budget, |id| large.client_id.holders(id, large.count) > 0) {
        Search::Found(id) => {
            Err(format!("client ids collide: group `{name}` also has `{id}`; {remedy}"))
        }
        Search::GaveUp => Err(format!("client ids may collide with group `{name}`; {remedy}")),
        Search::Clear => Ok(()),
    }
}

enum Search {
    Found(String),
    Clear,
    GaveUp,
}

fn search(group: &Group, budget: &mut u64, collides: impl Fn(&str) -> bool) -> Search {
    for index in 0..group.count {
        let Some(left) = budget.checked_sub(1) else { return Search::GaveUp };
        *budget = left;
        let id = group.client_id.render(index);
        if collides(&id) {
            return Search::Found(id);
        }
    }
    Search::Clear
}

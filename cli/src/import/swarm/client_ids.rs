//! Swarm lets groups have the same client ids, as for devices that take turns. A LoadTest does not.

use serde_json::{Value, json};

use super::group::Group;
use crate::import::draft::check;

/// Gives a group a prefix if its ids meet those of an earlier one.
pub(super) fn keep_apart(groups: &mut [Group<'_>]) {
    let ids = |group: &Group<'_>| json!({"name": group.name, "count": group.count, "clientId": group.client_id});
    // The rule is the model's, and is asked of a test that has nothing but ids.
    let refused = |groups: Vec<Value>| {
        let spec = json!({"target": {"brokerCluster": "any"}, "groups": groups});
        check(spec).err().unwrap_or_default()
    };
    let problems = refused(groups.iter().map(ids).collect());
    for (position, group) in groups.iter_mut().enumerate() {
        let path = format!("spec.groups[{position}].clientId");
        if problems.iter().any(|problem| problem.path == path)
            && refused(vec![ids(group)]).is_empty()
        {
            group.prefix_ids();
        }
    }
}

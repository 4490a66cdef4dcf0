//! Shared subscriptions. The clients of a group whose name and filter come out alike are one share.

use super::{Group, Subscription};
use crate::address::template::Template;
use crate::address::template::indices::Condition;
use crate::base::units::format_count;

/// A publisher notes each message once for each share that it is due to.
const MAX_SHARES_OF_A_FILTER: u64 = 10_000;
const MAX_NAME_LENGTH: usize = 255;

/// Gives the template of the share's name, if there is one, and that of the filter.
pub(super) fn split(topic: &str) -> Result<(Option<String>, &str), String> {
    if topic.starts_with("$queue/") {
        return Err("`$queue/` is one broker's own form; write $share/NAME/FILTER".into());
    }
    let Some(shared) = topic.strip_prefix("$share/") else { return Ok((None, topic)) };
    // The slash of `{i / 4}` does not end the name.
    let is_outside_braces = |&slash: &usize| {
        let before = shared[..slash].replace("{{", "");
        before.rfind('{') <= before.rfind('}')
    };
    let mut slashes = shared.match_indices('/').map(|(slash, _)| slash);
    let Some(slash @ 1..=MAX_NAME_LENGTH) =
        slashes.by_ref().take(MAX_NAME_LENGTH).find(is_outside_braces)
    else {
        return Err(format!(
            "write $share/NAME/FILTER, with a NAME of 1 to {MAX_NAME_LENGTH} bytes"
        ));
    };
    let name = &shared[..slash];
    if Template::parse(name)?.literals().any(|text| text.contains(['+', '#'])) {
        return Err("write $share/NAME/FILTER, with no wildcard in NAME".into());
    }
    Ok((Some(name.to_owned()), &shared[slash + 1..]))
}

impl Subscription {
    pub(crate) fn share_name(&self) -> Option<Template> {
        Template::parse(self.share.as_deref()?).ok()
    }

    /// How many shares there are among those of `count` clients that meet the conditions, which
    /// must leave them one filter. `None` if it is not shared.
    pub(crate) fn shares_among(&self, members: &[Condition], count: u64) -> Option<u64> {
        Some(self.share_name()?.count_texts(members, count, u64::MAX))
    }

    /// Numbers the shares that have the same filter, and so are due the same messages, from 0.
    pub(crate) fn share_of(&self, index: u64, count: u64) -> u32 {
        let name = self.share_name().filter(|name| name.constant().is_none());
        name.map_or(0, |name| name.rank(index, &self.same_filter_as(index), count) as u32)
    }

    fn same_filter_as(&self, index: u64) -> Vec<Condition> {
        self.expected_topics().template.same_text_as(index)
    }

    /// No other filter has more clients than the first client's. The count stops past the limit.
    fn shares_of_first_filter(&self, count: u64) -> u64 {
        let (members, enough) = (self.same_filter_as(0), MAX_SHARES_OF_A_FILTER + 1);
        self.share_name().map_or(0, |name| name.count_texts(&members, count, enough))
    }

    pub(super) fn check_shares(&self, count: u64) -> Result<(), String> {
        if self.shares_of_first_filter(count) <= MAX_SHARES_OF_A_FILTER {
            return Ok(());
        }
        Err(format!(
            "makes over {} shares of one filter; give them fewer names, such as with {{i % 100}}",
            format_count(MAX_SHARES_OF_A_FILTER)
        ))
    }
}

impl Group {
    /// About the most shares of this group that one message is due to.
    pub(crate) fn most_shares(&self) -> u64 {
        let of_entry = |entry: &Subscription| entry.shares_of_first_filter(self.count);
        self.subscriptions.iter().map(of_entry).max().unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::testing::try_scenario;
    use crate::{Plan, Sizing};

    /// Of one message from each of 1,000 sensors, or else the refusal.
    fn deliveries(pools: &[(u64, &str)]) -> Result<u64, String> {
        let sensors =
            json!({"name": "p", "count": 1000, "publish": [{"topic": "t/{i}", "count": 1}]});
        let pools = pools.iter().zip(0..).map(|((count, topic), nth)| {
            json!({"name": format!("s{nth}"), "count": count, "subscribe": [{"topic": topic}]})
        });
        let groups: Vec<_> = [sensors].into_iter().chain(pools).collect();
        let scenario =
            try_scenario(json!({"groups": groups})).map_err(|found| found.to_string())?;
        let sizing = Sizing { endpoints: 1, workers: None, connections_per_process: None };
        let plan = Plan::new(&scenario, sizing);
        assert!(!plan.estimated);
        Ok(plan.deliveries)
    }

    #[test]
    fn each_distinct_share_is_due_one_copy_for_any_number_of_clients() {
        for (count, topic, expected) in [
            (12, "$share/g/t/+", 1000),
            (12, "$share/g{i % 4}/t/+", 4000),
            (3, "$share/g{i % 4}/t/+", 3000),
            (10, "$share/g{i / 4 + 1}/t/#", 3000),
            (200_000_000, "$share/g{i % 4}-{i / 100000000}/t/#", 8000),
            (200_000_000, "$share/g{i / 10}/t/{i / 20}", 2000),
            (200_000_000, "$share/g{i % 4}/t/{i % 10}", 20),
        ] {
            assert_eq!(deliveries(&[(count, topic)]), Ok(expected), "{topic}");
        }
    }

    #[test]
    fn names_that_cannot_be_counted_are_refused() {
        let first = (4, "$share/g{i % 2}/t/+");
        assert_eq!(deliveries(&[first, (4, "$share/g{i % 2 + 2}/t/+")]), Ok(4000));
        for (second, expected) in [
            ((4, "$share/g1/t/+"), "with group `s0`"),
            ((10_001, "$share/h{i}/t/+"), "over 10,000 shares"),
            ((200_000_000, "$share/h{i}/t/{i % 2}"), "over 10,000 shares"),
            ((4, "$share/h{n}/t/+"), "`{n}` is not a placeholder"),
            ((4, "$share/h+/t/+"), "no wildcard in NAME"),
            ((4, "$share//t/+"), "write $share/NAME/FILTER"),
            ((4, "$share/h{i / 2}"), "write $share/NAME/FILTER"),
        ] {
            let refusal = deliveries(&[first, second]).unwrap_err();
            assert!(refusal.contains(expected), "{refusal}");
        }
    }
}

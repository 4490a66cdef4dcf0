//! Tests on one BrokerCluster take turns.
//!
//! The queue is the tickets in their statuses, so it outlives the operator. A test whose turn it
//! is first stores a claim, and then reads all others afresh. Of two that race, at least one sees
//! the other's claim and withdraws; the order of the tickets then settles it.

use kube::ResourceExt;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use throng_model::Micros;

use super::LoadTest;
use crate::resource::Object;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Ticket {
    /// The BrokerCluster's name.
    pub(super) broker_cluster: String,
    /// When the run joined the queue, in microseconds since the Unix epoch.
    pub(super) since: Micros,
    /// Whether it may run beside others that may too.
    pub(super) shared: bool,
    /// Whether it has taken its turn.
    pub(super) claimed: bool,
}

/// A test that must go first.
#[derive(Debug, PartialEq)]
pub(super) struct Rival {
    pub(super) name: String,
    pub(super) claimed: bool,
}

impl Ticket {
    /// One that holds the broker if there is any, or else the first of those that came earlier.
    pub(super) fn rival<'a>(
        &self,
        own: &Object<LoadTest>,
        tests: impl IntoIterator<Item = &'a Object<LoadTest>>,
    ) -> Option<Rival> {
        let others = tests.into_iter().filter(|test| {
            test.metadata.namespace == own.metadata.namespace
                && test.metadata.name != own.metadata.name
                && !test.is_being_deleted()
        });
        let tickets = others.filter_map(|test| {
            Some((Self::deserialize(&test.status["queue"]).ok()?, test.name_any()))
        });
        let ahead = tickets.filter(|(theirs, name)| {
            theirs.broker_cluster == self.broker_cluster
                && !(theirs.shared && self.shared)
                && (theirs.claimed || (theirs.since, name) < (self.since, &own.name_any()))
        });
        let first = ahead.map(|(theirs, name)| (!theirs.claimed, theirs.since, name)).min();
        first.map(|(waits, _, name)| Rival { name, claimed: !waits })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::object;

    fn ticket(since: Micros) -> Ticket {
        Ticket { broker_cluster: "broker".into(), since, shared: false, claimed: false }
    }

    fn test(name: &str, ticket: &Ticket) -> Object<LoadTest> {
        let mut test = object(json!({}));
        (test.metadata.name, test.status) = (Some(name.into()), json!({"queue": ticket}));
        test
    }

    /// Whom each of `a` and `b` waits for.
    fn rivals(a: Ticket, b: Ticket) -> [Option<String>; 2] {
        let tests = [test("a", &a), test("b", &b)];
        [a.rival(&tests[0], &tests), b.rival(&tests[1], &tests)].map(|found| Some(found?.name))
    }

    #[test]
    fn the_earlier_ticket_goes_first_and_names_break_a_tie() {
        assert_eq!(rivals(ticket(2), ticket(1)), [Some("b".into()), None]);
        assert_eq!(rivals(ticket(1), ticket(1)), [None, Some("a".into())]);
    }

    #[test]
    fn a_claim_holds_up_even_an_earlier_ticket_or_another_claim() {
        let claimed = |since| Ticket { claimed: true, ..ticket(since) };
        assert_eq!(rivals(ticket(1), claimed(2))[0], Some("b".into()));
        assert_eq!(rivals(claimed(1), claimed(2)), [Some("b".into()), Some("a".into())]);
    }

    #[test]
    fn tests_run_together_only_if_both_share_or_their_brokers_differ() {
        let shared = |since| Ticket { shared: true, ..ticket(since) };
        assert_eq!(rivals(shared(1), shared(2)), [None, None]);
        assert_eq!(rivals(ticket(1), shared(2))[1], Some("a".into()));
        assert_eq!(rivals(shared(1), ticket(2))[1], Some("a".into()));
        let elsewhere = Ticket { broker_cluster: "other".into(), ..ticket(1) };
        assert_eq!(rivals(elsewhere, ticket(2)), [None, None]);
        let mut abroad = test("a", &ticket(1));
        abroad.metadata.namespace = Some("other".into());
        assert_eq!(ticket(2).rival(&test("b", &ticket(2)), [&abroad]), None);
    }
}

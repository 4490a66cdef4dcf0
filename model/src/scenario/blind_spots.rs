//! Figures that stay 0 whatever the broker does, so that a limit on them would always be met.

use super::{Group, Scenario, protocol_rules};
use crate::metrics::scope::Scope;
use crate::metrics::summary::Figure;

impl Scenario {
    /// Each such figure of a scope, with the cause and the remedy.
    pub(crate) fn blind_spots(&self, scope: Scope) -> Vec<(Figure, &'static str)> {
        let groups = || {
            let all = self.groups.iter().enumerate();
            all.filter(|&(position, _)| scope.has_group(position)).map(|(_, group)| group)
        };
        let mut subscriptions = groups().flat_map(|group| &group.subscriptions).peekable();
        let only_shares =
            subscriptions.peek().is_some() && subscriptions.all(|it| it.share.is_some());
        let can_be_refused = |group: &Group| {
            group.publications.iter().any(|sent| protocol_rules::shows_refusal(group, sent))
        };
        let mut spots = Vec::new();
        if only_shares {
            spots.push((
                Figure::MessagesOutOfOrder,
                "a share's members each get a part of a stream, which shows no order; add a subscriber with no share, or remove it",
            ));
        }
        if !groups().any(can_be_refused) {
            spots.push((
                Figure::MessagesRejected,
                "no message is sent whose refusal the broker could tell, as it can at QoS 1 or 2 of MQTT 5; use `messages.acked` or `messages.lost`",
            ));
        }
        spots
    }
}

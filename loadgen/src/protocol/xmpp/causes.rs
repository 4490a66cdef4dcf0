//! What a server's errors mean.

use super::reader::Node;
use crate::base::error::ConnectionError;

/// A cause holds only names that are known beforehand, so that there are few. Those of XEP-0060
/// come first, since they say more than the one of RFC 6120 that they go with.
const CONDITIONS: &str = "closed-node configuration-required invalid-jid invalid-options \
    invalid-payload invalid-subid item-forbidden item-required jid-required max-items-exceeded \
    max-nodes-exceeded node-full nodeid-required not-in-roster-group not-subscribed \
    payload-required payload-too-big pending-subscription presence-subscription-required \
    subid-required too-many-subscriptions unsupported-access-model stanza-too-big \
    aborted account-disabled bad-format bad-namespace-prefix bad-request conflict \
    connection-timeout credentials-expired encryption-required feature-not-implemented forbidden \
    gone host-gone host-unknown improper-addressing incorrect-encoding internal-server-error \
    invalid-authzid invalid-from invalid-mechanism invalid-namespace invalid-xml item-not-found \
    jid-malformed malformed-request mechanism-too-weak not-acceptable not-allowed not-authorized \
    not-well-formed payment-required policy-violation recipient-unavailable redirect \
    registration-required remote-connection-failed remote-server-not-found remote-server-timeout \
    reset resource-constraint restricted-xml see-other-host service-unavailable \
    subscription-required system-shutdown temporary-auth-failure undefined-condition \
    unexpected-request unsupported-encoding unsupported-feature unsupported-stanza-type \
    unsupported-version";
const UNKNOWN: &str = "an unknown condition";

/// The most telling condition in an error, a failure or a stream error.
pub(super) fn condition(error: Node<'_>) -> &'static str {
    CONDITIONS.split(' ').find(|name| error.child(name).is_some()).unwrap_or(UNKNOWN)
}

/// With the server's text, and the name of a condition that is not known.
fn cause(text: String, remedy: Option<&'static str>, error: Node<'_>) -> ConnectionError {
    let condition = condition(error);
    let words = error.children().filter_map(|child| match child.name() {
        "text" | "see-other-host" => Some(child.text()),
        name => (condition == UNKNOWN).then_some(name.as_bytes()),
    });
    let cause = ConnectionError { condition: Some(condition), ..ConnectionError::new(text) };
    let cause = cause.quoting(&words.collect::<Vec<_>>().join(&b' '));
    remedy.into_iter().fold(cause, ConnectionError::with_remedy)
}

const SMALLER: &str = "lower the payload's size, or raise the server's limit";

pub(super) fn stream(error: Node<'_>) -> ConnectionError {
    let condition = condition(error);
    let remedy = match condition {
        "host-unknown" | "host-gone" => {
            let remedy = Some("name its own as `domain` in the URL's query");
            return cause("the server does not serve this domain".into(), remedy, error);
        }
        "conflict" => Some("give each client of one account a clientId of its own"),
        "stanza-too-big" => Some(SMALLER),
        "policy-violation" => Some("check the server's limits on sizes, rates and connections"),
        "see-other-host" => Some("put the host that it names in the URL"),
        _ => None,
    };
    cause(format!("the server ended the stream: {condition}"), remedy, error)
}

pub(super) fn login(failure: Node<'_>) -> ConnectionError {
    let (meaning, remedy) = match condition(failure) {
        "not-authorized" => ("bad user name or password", Some("check the group's credentials")),
        name @ "encryption-required" => (name, Some("add `starttls` to the URL's query")),
        name @ ("invalid-mechanism" | "mechanism-too-weak") => {
            (name, Some("change xmpp.mechanism"))
        }
        name => (name, None),
    };
    cause(format!("login refused: {meaning}"), remedy, failure)
}

/// Of a request, which `lead` names.
pub(super) fn refusal(lead: &str, error: Node<'_>) -> ConnectionError {
    let condition = condition(error);
    let remedy = match condition {
        "payload-too-big" => Some(SMALLER),
        "forbidden" | "closed-node" | "not-in-roster-group" | "presence-subscription-required" => {
            Some("give the user that right, or open the node to all")
        }
        "remote-server-not-found" | "remote-server-timeout" | "service-unavailable" => {
            Some("check `service` in the URL's query")
        }
        _ => None,
    };
    cause(format!("{lead}: {condition}"), remedy, error)
}

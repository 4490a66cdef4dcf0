//! One reason for a verdict, in a form that programs can act on.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// One reason for a verdict, or one thing to know about the figures.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Finding {
    /// What was found, in one word, such as MessagesLost.
    #[schemars(with = "String")]
    pub code: FindingCode,
    /// What it is about: run, groups[NAME], or a position such as workers[0].
    #[schemars(with = "String")]
    pub scope: FindingScope,
    /// The sentence for people. Its wording may change.
    pub message: String,
    /// Whether a threshold sets its own limit on this, for every group that it happened to.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_threshold: bool,
    /// How many deliveries can have been lost, where the message states a range.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lost: Option<LossBounds>,
}

/// The range that holds the true number of lost deliveries.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct LossBounds {
    /// The fewest that can have been lost.
    pub least: u64,
    /// The most that can have been lost.
    pub most: u64,
}

/// What a finding says. docs/results.md explains each.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum FindingCode {
    // What a run is judged by.
    ChecksPassed,
    ThresholdsMet,
    ThresholdMissed,
    ThresholdUndecided,
    ConnectionsFailed,
    ConnectionsDropped,
    ReconnectsFailed,
    NothingSent,
    MessagesNotSent,
    MessagesRejected,
    MessagesUnacknowledged,
    MessagesUnconfirmed,
    MessagesLost,
    NothingReceived,
    MessagesDamaged,
    MessagesMisrouted,
    MessagesDowngraded,
    MessagesDuplicated,
    RetainedMissing,
    WillsMissing,
    FaultMissed,
    GeneratorLimit,
    GeneratorDelay,

    // What cuts a run short.
    Aborted,
    NoConnection,
    BrokerNotClustered,
    NodesNotCreated,
    FaultFailed,
    WorkerNotReady,
    WorkerLost,
    PhaseNotStarted,
    PhaseTimedOut,
    StateMismatch,
    InvalidSpec,

    // What to know about a run's figures.
    MessagesSkipped,
    MessagesHeldBack,
    PublishersBlocked,
    MessagesReadLate,
    ReadingNotChecked,
    DeadShareMembers,
    LeftOnBroker,
    CleanUpIncomplete,
    DeliveriesMissed,
    UpdatesSkipped,
    LossNotExact,
    FaultLossNotExact,
    SharedCountsNotExact,
    DrainTooShort,
    ExpiryCountsAsLoss,
    MessagesUnstamped,
    CountsIncomplete,
    ClockError,
    GeneratorStall,
    WorkerJoinedLate,
    StartedLate,
    RawLogIncomplete,
    BrokerUsageNotAttributable,
    LoadNotHeld,
    BrokerReadingsFailed,
    RecoveryUncertain,
    BrokerNotRecovered,
    EmbeddedBroker,

    // Of a trial.
    MessagesShed,
    LatencyRising,
    TrialNotMeasured,
    Unclassified,

    // Of an experiment.
    TrialsPassed,
    TrialNotPassed,
    CapacityFound,
    NothingHeld,
    NoLimitFound,
    LossAtCapacity,
    LinksMayLimit,
    Regression,
    RegressionUndecided,
    MoreFindings,

    /// A reason of the operator's own, or a code of a later release.
    #[serde(untagged)]
    Other(String),
}

/// The part of a result that a finding is about. Numbers are positions in the result's lists.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
#[non_exhaustive]
pub enum FindingScope {
    /// The whole run or experiment, or several of its parts.
    Run,
    Group(String),
    Worker(usize),
    Fault(usize),
    Cell(usize),
    Trial(usize),
    /// One of a later release.
    Other(String),
}

impl Finding {
    /// A finding about the whole run.
    pub fn new(code: FindingCode, message: impl Into<String>) -> Self {
        let (scope, message) = (FindingScope::Run, message.into());
        Self { code, scope, message, has_threshold: false, lost: None }
    }

    pub(crate) fn about(self, scope: FindingScope) -> Self {
        Self { scope, ..self }
    }
}

/// The `reasons` of a result that has these findings.
pub(crate) fn reasons(findings: &[Finding]) -> Vec<String> {
    findings.iter().map(|finding| finding.message.clone()).collect()
}

impl FindingCode {
    pub(crate) fn blames_generator(&self) -> bool {
        matches!(self, Self::GeneratorLimit | Self::GeneratorDelay)
    }
}

impl From<&str> for FindingCode {
    fn from(word: &str) -> Self {
        serde_json::from_value(word.into()).unwrap_or_else(|_| Self::Other(word.to_owned()))
    }
}

impl fmt::Display for FindingScope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Run => f.write_str("run"),
            Self::Group(name) => write!(f, "groups[{name}]"),
            Self::Worker(position) => write!(f, "workers[{position}]"),
            Self::Fault(position) => write!(f, "faults[{position}]"),
            Self::Cell(position) => write!(f, "cells[{position}]"),
            Self::Trial(position) => write!(f, "trials[{position}]"),
            Self::Other(text) => f.write_str(text),
        }
    }
}

impl From<String> for FindingScope {
    fn from(text: String) -> Self {
        let known = text.strip_suffix(']').and_then(|text| match text.split_once('[')? {
            ("groups", name) => Some(Self::Group(name.to_owned())),
            ("workers", position) => position.parse().ok().map(Self::Worker),
            ("faults", position) => position.parse().ok().map(Self::Fault),
            ("cells", position) => position.parse().ok().map(Self::Cell),
            ("trials", position) => position.parse().ok().map(Self::Trial),
            _ => None,
        });
        known.unwrap_or(if text == "run" { Self::Run } else { Self::Other(text) })
    }
}

impl From<FindingScope> for String {
    fn from(scope: FindingScope) -> Self {
        scope.to_string()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn a_scope_reads_back_as_it_was_written() {
        for (scope, text) in [
            (FindingScope::Run, "run"),
            (FindingScope::Group("a[1].b".into()), "groups[a[1].b]"),
            (FindingScope::Worker(3), "workers[3]"),
            (FindingScope::Fault(0), "faults[0]"),
            (FindingScope::Cell(1), "cells[1]"),
            (FindingScope::Trial(2), "trials[2]"),
        ] {
            assert_eq!(json!(scope), text);
            assert_eq!(from_value::<FindingScope>(json!(text)).unwrap(), scope);
        }
    }

    #[test]
    fn a_code_and_a_scope_of_a_later_release_are_kept() {
        let later = json!({"code": "Misrouted", "scope": "stages[2]", "message": "Some were."});
        let finding: Finding = from_value(later.clone()).unwrap();
        assert_eq!(finding.code, FindingCode::Other("Misrouted".into()));
        assert_eq!(json!(finding), later);
        assert_eq!(FindingCode::from("WorkerLost"), FindingCode::WorkerLost);
    }

    #[test]
    fn the_manual_explains_exactly_these_codes() {
        let source = include_str!("finding.rs").split("pub enum FindingCode {").nth(1).unwrap();
        let variants = source.lines().take_while(|line| !line.contains("#[serde(untagged)]"));
        let mut codes: Vec<&str> =
            variants.filter_map(|line| line.trim().strip_suffix(',')).collect();
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/results.md");
        let page = std::fs::read_to_string(path).unwrap();
        let section = page.split("\n## ").find(|it| it.starts_with("Findings")).unwrap();
        let cells = section.lines().filter_map(|line| line.strip_prefix("| ")?.split('|').next());
        let quoted = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2));
        let mut listed: Vec<&str> =
            quoted.filter(|it| it.starts_with(char::is_uppercase)).collect();
        codes.sort_unstable();
        listed.sort_unstable();
        assert_eq!(listed, codes);
    }
}

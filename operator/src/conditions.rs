//! Conditions in the form that Flux's kstatus and `kubectl wait` read.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use k8s_openapi::jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use throng_model::{Finding, Verdict};

const LONGEST_MESSAGE: usize = 4096;

/// Why something is as it is: one word for programs, and a sentence for people.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Cause {
    pub(crate) reason: String,
    pub(crate) message: String,
}

impl Cause {
    pub(crate) fn new(reason: impl Into<String>, message: impl AsRef<str>) -> Self {
        Self { reason: reason.into(), message: clip(message.as_ref(), LONGEST_MESSAGE) }
    }

    pub(crate) fn finding(&self) -> Finding {
        Finding::new(self.reason.as_str().into(), &self.message)
    }
}

/// The `reasons` of a status that has these findings.
pub(crate) fn reasons(findings: &[Finding]) -> Vec<String> {
    findings.iter().map(|finding| finding.message.clone()).collect()
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Readiness {
    Reconciling,
    Ready,
    Stalled,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
pub(crate) struct Conditions(Vec<Condition>);

impl Conditions {
    /// Sets Ready, and one of Reconciling and Stalled while it holds. They are never False.
    pub(crate) fn set_readiness(
        &mut self,
        readiness: Readiness,
        cause: &Cause,
        generation: i64,
        now: &Time,
    ) {
        self.set("Ready", readiness == Readiness::Ready, cause, generation, now);
        for (kind, own) in
            [("Reconciling", Readiness::Reconciling), ("Stalled", Readiness::Stalled)]
        {
            if readiness == own {
                self.set(kind, true, cause, generation, now);
            } else {
                self.0.retain(|condition| condition.type_ != kind);
            }
        }
    }

    /// For a run that waits or is under way.
    pub(crate) fn proceed(&mut self, cause: &Cause, generation: i64, now: &Time) {
        self.set_readiness(Readiness::Reconciling, cause, generation, now);
        self.set("Finished", false, cause, generation, now);
    }

    /// For a run that has its verdict.
    pub(crate) fn conclude(&mut self, verdict: Verdict, cause: Cause, generation: i64, now: &Time) {
        let readiness =
            if verdict == Verdict::Passed { Readiness::Ready } else { Readiness::Stalled };
        self.set_readiness(readiness, &cause, generation, now);
        self.set(
            "Finished",
            true,
            &Cause { reason: verdict.to_string(), ..cause },
            generation,
            now,
        );
    }

    pub(crate) fn set(
        &mut self,
        kind: &str,
        holds: bool,
        cause: &Cause,
        generation: i64,
        now: &Time,
    ) {
        let status = if holds { "True" } else { "False" };
        let unchanged = self.get(kind).filter(|earlier| earlier.status == status);
        let condition = Condition {
            type_: kind.into(),
            status: status.into(),
            reason: cause.reason.clone(),
            message: cause.message.clone(),
            observed_generation: Some(generation),
            last_transition_time: unchanged.map_or(now, |old| &old.last_transition_time).clone(),
        };
        match self.0.iter_mut().find(|earlier| earlier.type_ == kind) {
            Some(earlier) => *earlier = condition,
            None => self.0.push(condition),
        }
    }

    /// For a new generation that changes nothing: `kubectl wait` passes over stale conditions.
    pub(crate) fn observe(&mut self, generation: i64) {
        self.0.iter_mut().for_each(|condition| condition.observed_generation = Some(generation));
    }

    pub(crate) fn holds(&self, kind: &str) -> bool {
        self.get(kind).is_some_and(|condition| condition.status == "True")
    }

    /// What the Ready condition gives as its cause.
    pub(crate) fn cause(&self) -> Option<Cause> {
        self.get("Ready").map(|ready| Cause::new(&ready.reason, &ready.message))
    }

    fn get(&self, kind: &str) -> Option<&Condition> {
        self.0.iter().find(|condition| condition.type_ == kind)
    }
}

/// In whole seconds, as it will be stored, so that an unchanged status compares equal.
pub(crate) fn now() -> Time {
    let now = Timestamp::now();
    Time(Timestamp::from_second(now.as_second()).unwrap_or(now))
}

/// Cuts text to at most `longest` bytes.
pub(crate) fn clip(text: &str, longest: usize) -> String {
    if text.len() <= longest {
        return text.to_owned();
    }
    format!("{}…", &text[..text.floor_char_boundary(longest - '…'.len_utf8())])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::at;

    #[test]
    fn the_transition_time_moves_only_with_the_status() {
        let mut conditions = Conditions::default();
        let mut ready_since = |readiness, reason, second| {
            conditions.set_readiness(readiness, &Cause::new(reason, ""), 1, &at(second));
            conditions.get("Ready").unwrap().last_transition_time.clone()
        };
        assert_eq!(ready_since(Readiness::Reconciling, "Connecting", 10), at(10));
        assert_eq!(ready_since(Readiness::Reconciling, "Publishing", 20), at(10));
        assert_eq!(ready_since(Readiness::Ready, "Passed", 30), at(30));
    }

    #[test]
    fn text_is_clipped_between_characters() {
        assert_eq!(clip("µµµµµ", 8), "µµ…");
        assert_eq!(clip("µµµµ", 8), "µµµµ");
    }
}

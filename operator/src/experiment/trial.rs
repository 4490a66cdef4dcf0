//! What an experiment reads of a trial's LoadTest.

use kube::ResourceExt;
use serde::Deserialize;
use throng_model::experiment::{NextTrial, Trial};
use throng_model::{RunResult, Verdict};

use super::Experiment;
use crate::conditions::Conditions;
use crate::error::Result;
use crate::handle::Handle;
use crate::load_test::LoadTest;
use crate::load_test::result::StoredFile;
use crate::resource::Object;

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct TrialRun {
    #[serde(skip)]
    name: String,
    run_number: i64,
    conditions: Conditions,
    pub(super) verdict: Option<Verdict>,
    reasons: Vec<String>,
    result: Option<StoredFile>,
}

impl TrialRun {
    /// A status that cannot be read is for the LoadTest's own controller to end.
    pub(super) fn of(test: &Object<LoadTest>) -> Self {
        Self { name: test.name_any(), ..Self::deserialize(&test.status).unwrap_or_default() }
    }

    pub(super) fn doing(&self) -> String {
        self.conditions.cause().map_or_else(|| "Starting.".into(), |cause| cause.message)
    }

    /// The trial that this run was, now that it has a verdict.
    pub(super) async fn conclude(
        self,
        experiment: &Handle<Experiment>,
        verdict: Verdict,
        next: NextTrial,
    ) -> Result<Trial> {
        let Self { name, run_number, conditions, reasons, result, .. } = self;
        if run_number != 1 && verdict != Verdict::Aborted {
            let why = format!("LoadTest {name} was edited, so it no longer ran this cell.");
            return Ok(next.unmeasured(Verdict::Error, vec![why]));
        }
        if conditions.cause().is_some_and(|cause| cause.reason == "InvalidSpec") {
            return Ok(next.refused(&reasons.join(" ")));
        }
        let Some(file) = result else { return Ok(next.unmeasured(verdict, reasons)) };
        let parse = |json: String| serde_json::from_str(&json).map_err(|error| error.to_string());
        let result: Result<RunResult, String> = file.read(&experiment.api()).await?.and_then(parse);
        Ok(match result {
            Ok(result) => next.measured(&result),
            Err(why) => {
                let why = format!("The result of LoadTest {name} cannot be read: {why}.");
                next.unmeasured(Verdict::Error, vec![why])
            }
        })
    }
}

//! Runs an Experiment: one trial after another, each as a LoadTest is run.

use std::time::Duration;

use anyhow::Result;
use throng_model::experiment::{CellSpec, NextTrial, Trial};
use throng_model::{Plan, Problems, Target, Verdict};

use super::limits::plan_locally;
use super::load_test::run_load_test;
use crate::input::{ExperimentInput, LoadTest, refuse_sweep};
use crate::process::{output, signals};

const POD_FIELDS: [&str; 3] = ["generators.resources", "generators.podTemplate", "policy"];
const BROKER_FIELDS: [&str; 3] = ["brokerCluster", "target.brokerCluster", "target.tls"];

/// Gives the plans, and whether any is for the embedded broker.
pub(crate) fn plan_cells(
    input: &ExperimentInput,
    workers: Option<usize>,
) -> Result<(Vec<Plan>, bool), Problems> {
    let (experiment, mut is_embedded) = (&input.experiment, false);
    let plans = experiment.check_cells(|cell| {
        let (test, plan) = prepare(input, &cell, workers)?;
        is_embedded |= matches!(test.scenario.target, Target::BrokerCluster(_));
        Ok(plan)
    })?;
    refuse_sweep(experiment, &POD_FIELDS, "sets what only pods have; run this on a cluster")?;
    if is_embedded {
        let why = "changes nothing here, where the embedded broker stands in for every BrokerCluster; run this on a cluster, or sweep target.urls";
        refuse_sweep(experiment, &BROKER_FIELDS, why)?;
    }
    experiment.check_cells(|cell| input.load_test(&cell)?.check_fit())?;
    Ok((plans, is_embedded))
}

fn prepare(
    input: &ExperimentInput,
    cell: &CellSpec,
    workers: Option<usize>,
) -> Result<(LoadTest, Plan), Problems> {
    let test = input.load_test(cell)?;
    let plan = plan_locally(&test, workers).map_err(|error| {
        let text = error.to_string();
        let placed = text.split_once(": ").filter(|(path, _)| path.starts_with("spec."));
        let (path, message) = placed.unwrap_or(("spec", &text));
        Problems::one(path, message)
    });
    Ok((test, plan?))
}

/// `keep` gets the trials so far after each that is not the last.
pub(crate) async fn run_trials(
    input: &ExperimentInput,
    workers: Option<usize>,
    mut keep: impl FnMut(&[Trial]),
) -> Vec<Trial> {
    let (experiment, mut trials) = (&input.experiment, Vec::new());
    while let Some(next) = experiment.next(&trials) {
        let pause = if trials.is_empty() { 0 } else { experiment.cool_down() };
        tokio::select! {
            biased;
            _ = signals::first() => break,
            () = tokio::time::sleep(Duration::from_micros(pause)) => {}
        }
        output::note(&format!("\n{}", experiment.title(&next)));
        let trial = run_trial(input, next, workers).await;
        let why = trial.reasons.first().map_or("", String::as_str);
        let ending = format!("{}: {why}", trial.verdict);
        trials.push(trial);
        if experiment.next(&trials).is_some() {
            keep(&trials);
        }
        output::note(&ending);
    }
    trials
}

/// Never fails, so that the earlier trials are not lost.
async fn run_trial(input: &ExperimentInput, next: NextTrial, workers: Option<usize>) -> Trial {
    let prepared = input.experiment.spec_of(&next).and_then(|cell| prepare(input, &cell, workers));
    match prepared {
        Err(problems) => next.refused(&problems.to_string()),
        Ok((test, plan)) => match run_load_test(test, &plan).await {
            Ok((result, fleet)) => {
                fleet.stop().await;
                next.measured(&result)
            }
            Err(error) => {
                next.unmeasured(Verdict::Error, vec![format!("The run ended: {error:#}.")])
            }
        },
    }
}

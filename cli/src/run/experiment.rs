//! `throng run` for an Experiment: one trial after another, each as a LoadTest is run.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};
use throng_model::experiment::{CellSpec, NextTrial, Trial};
use throng_model::{Plan, Problems, Target, Verdict};

use super::{STAND_IN, check_output, conduct, plan_locally};
use crate::args::RunArgs;
use crate::exit::{Exit, invalid};
use crate::experiment::{Series, refuse_sweep, summary};
use crate::input::LoadTest;
use crate::output;
use crate::service::{StopSignals, single_threaded};

const OF_PODS: [&str; 3] = ["generators.resources", "generators.podTemplate", "policy"];
const OF_BROKERS: [&str; 3] = ["brokerCluster", "target.brokerCluster", "target.tls"];

pub(super) fn run(series: &Series, args: &RunArgs) -> Result<Exit> {
    if series.experiment.is_aborted() {
        return Err(invalid("spec.abort is set, so the experiment is not to run; remove it"));
    }
    if args.raw_log.is_some() {
        return Err(invalid(
            "--raw-log: an experiment keeps no raw log; run one cell as a LoadTest",
        ));
    }
    let (plans, is_embedded) = check(series, args).map_err(|problems| series.refusal(&problems))?;
    if let Some(path) = &args.output {
        check_output(path, &args.test.file).map_err(|why| invalid(format!("--output: {why}")))?;
    }
    summary::warn(plans.iter());
    let trials = single_threaded()?.block_on(conduct_all(series, args))?;
    let mut result = series.experiment.result(&series.name, trials);
    result.reasons.extend(is_embedded.then(|| STAND_IN.into()));
    let printed = output::print(&format!("\n{}", summary::render(&result)));
    if let Some(path) = &args.output {
        let json = serde_json::to_string_pretty(&result)? + "\n";
        fs::write(path, json).with_context(|| format!("cannot write {}", path.display()))?;
    }
    printed.context("cannot print the summary")?;
    Ok(result.verdict.into())
}

/// Gives the plans, and whether any is for the embedded broker.
fn check(series: &Series, args: &RunArgs) -> Result<(Vec<Plan>, bool), Problems> {
    let (experiment, mut is_embedded) = (&series.experiment, false);
    let plans = experiment.check_cells(|cell| {
        let (test, plan) = prepare(series, &cell, args)?;
        is_embedded |= matches!(test.scenario.target, Target::BrokerCluster(_));
        Ok(plan)
    })?;
    refuse_sweep(experiment, &OF_PODS, "sets what only pods have; run this on a cluster")?;
    if is_embedded {
        let why = "changes nothing here, where the embedded broker stands in for every BrokerCluster; run this on a cluster, or sweep target.urls";
        refuse_sweep(experiment, &OF_BROKERS, why)?;
    }
    Ok((plans, is_embedded))
}

fn prepare(series: &Series, cell: &CellSpec, args: &RunArgs) -> Result<(LoadTest, Plan), Problems> {
    let test = series.load_test(cell)?;
    let plan = plan_locally(&test, args.test.workers.map(usize::from));
    Ok((test, plan.map_err(|error| Problems::one("spec", error.to_string()))?))
}

async fn conduct_all(series: &Series, args: &RunArgs) -> Result<Vec<Trial>> {
    // It also remembers a signal that came too late to abort a trial.
    let mut stop = StopSignals::listen()?;
    let (experiment, mut trials) = (&series.experiment, Vec::new());
    while let Some(next) = experiment.next(&trials) {
        let pause = if trials.is_empty() { 0 } else { experiment.cool_down() };
        tokio::select! {
            biased;
            () = stop.next() => break,
            () = tokio::time::sleep(Duration::from_micros(pause)) => {}
        }
        output::note(&format!("\n{}", experiment.title(&next)));
        let trial = conduct_one(series, next, args).await;
        let why = trial.reasons.first().map_or("", String::as_str);
        output::note(&format!("{}: {why}", trial.verdict));
        trials.push(trial);
    }
    Ok(trials)
}

/// Never fails, so that the earlier trials are not lost.
async fn conduct_one(series: &Series, next: NextTrial, args: &RunArgs) -> Trial {
    let prepared = series.experiment.spec_of(&next).and_then(|cell| prepare(series, &cell, args));
    match prepared {
        Err(problems) => next.refused(&problems.to_string()),
        Ok((test, plan)) => match conduct(test, &plan, None).await {
            Ok((result, _)) => next.measured(&result),
            Err(error) => {
                next.unmeasured(Verdict::Error, vec![format!("The run ended: {error:#}.")])
            }
        },
    }
}

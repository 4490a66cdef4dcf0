//! Summaries, and an experiment's estimates, as rows.

use std::sync::LazyLock;

use anyhow::Result;
use schemars::generate::SchemaSettings;
use serde_json::{Value, json};
use throng_model::experiment::ExperimentResult;
use throng_model::{RunResult, Summary, Verdict};

use super::row::Row;
use crate::report::experiment::trial_name;

pub(super) const ESTIMATES_HEAD: &str = "cell,figure,count,mean,stdDev,ci95Low,ci95High";

/// The path of every figure that a summary can have. Its schema knows those that are absent too.
static FIGURES: LazyLock<Vec<String>> = LazyLock::new(|| {
    let settings = SchemaSettings::default().with(|settings| settings.inline_subschemas = true);
    leaves(settings.into_generator().into_root_schema_for::<Summary>().as_value(), "")
});

fn leaves(schema: &Value, path: &str) -> Vec<String> {
    let Some(fields) = schema["properties"].as_object() else {
        return vec![path.trim_start_matches('.').into()];
    };
    fields.iter().flat_map(|(name, field)| leaves(field, &format!("{path}.{name}"))).collect()
}

pub(super) fn head() -> Vec<String> {
    let of_scope = ["scope", "index", "label", "verdict"].map(String::from);
    of_scope.into_iter().chain(FIGURES.iter().cloned()).collect()
}

fn row(
    scope: &str,
    index: Option<usize>,
    label: Option<&str>,
    verdict: Option<Verdict>,
    summary: Option<&Summary>,
) -> Result<Row> {
    let summary = serde_json::to_value(summary)?;
    let figure = |path: &String| path.split('.').fold(&summary, |value, name| &value[name]).clone();
    let of_scope = [json!(scope), json!(index), json!(label), json!(verdict)];
    Ok(of_scope.into_iter().chain(FIGURES.iter().map(figure)).collect())
}

pub(super) fn of_run(run: &RunResult) -> Result<Vec<Row>> {
    let whole = row("run", None, None, Some(run.verdict), Some(&run.summary));
    let groups = (run.groups.iter().enumerate())
        .map(|(index, it)| row("group", Some(index), Some(&it.name), None, Some(&it.summary)));
    let phases = (run.phases.iter().enumerate())
        .map(|(index, it)| row("phase", Some(index), Some(&it.action), None, Some(&it.summary)));
    let workers =
        run.workers.iter().map(|it| row("worker", Some(it.index), None, None, it.summary.as_ref()));
    [whole].into_iter().chain(groups).chain(phases).chain(workers).collect()
}

pub(super) fn of_experiment(experiment: &ExperimentResult) -> Result<Vec<Row>> {
    let whole = row("experiment", None, None, Some(experiment.verdict), None);
    let trials = experiment.trials.iter().map(|trial| {
        let label = trial_name(experiment, trial);
        row("trial", Some(trial.number), Some(&label), Some(trial.verdict), trial.summary.as_ref())
    });
    [whole].into_iter().chain(trials).collect()
}

pub(super) fn estimates(experiment: &ExperimentResult) -> Vec<Row> {
    let rows = experiment.cells.iter().flat_map(|cell| {
        cell.figures.iter().map(|(figure, it)| {
            let [low, high] = [0, 1].map(|end| json!(it.ci95.map(|ends| ends[end])));
            let (count, mean, std_dev) = (json!(it.count), json!(it.mean), json!(it.std_dev));
            vec![json!(cell.label), json!(figure), count, mean, std_dev, low, high]
        })
    });
    rows.collect()
}

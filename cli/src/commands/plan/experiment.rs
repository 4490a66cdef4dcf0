//! `throng plan` for an Experiment.

use anyhow::Result;
use serde::Serialize;
use throng_model::units::{SECOND, format_count, format_duration, format_rate, seconds};
use throng_model::{Micros, Plan, Sizing};

use super::args::PlanArgs;
use crate::input::ExperimentInput;
use crate::process::exit::Exit;
use crate::process::output;
use crate::report::terminal;

/// The sizes are the largest of any cell; a search begins with them.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ExperimentPlan {
    clients: u64,
    workers: usize,
    messages_per_second: f64,
    deliveries_per_second: f64,
    repeats: u32,
    /// Absent for a search, as is the duration.
    #[serde(skip_serializing_if = "Option::is_none")]
    trials: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    duration_seconds: Option<f64>,
    cells: Vec<CellPlan>,
}

#[derive(Serialize)]
struct CellPlan {
    label: String,
    #[serde(flatten)]
    plan: Plan,
}

pub(super) fn plan(input: &ExperimentInput, args: &PlanArgs) -> Result<Exit> {
    let (experiment, workers) = (&input.experiment, args.test.workers.map(usize::from));
    let cells = experiment.check_cells(|cell| {
        let test = input.load_test(&cell)?;
        test.check_fit()?;
        let sizing = Sizing { endpoints: test.endpoints, workers, connections_per_process: None };
        Ok(CellPlan { label: cell.label, plan: Plan::new(&test.scenario, sizing) })
    });
    let cells = cells.map_err(|problems| input.invalid(&problems))?;
    let plans = || cells.iter().map(|cell| &cell.plan);
    let (trials, repeats) = (experiment.planned_trials(), experiment.repeats());
    let round: f64 = plans().map(|plan| plan.duration_seconds).sum();
    let pauses = |trials: usize| (trials - 1) as f64 * seconds(experiment.cool_down());
    let whole = ExperimentPlan {
        clients: plans().map(|plan| plan.clients).max().unwrap_or(0),
        workers: plans().map(|plan| plan.workers).max().unwrap_or(0),
        messages_per_second: plans().map(|plan| plan.messages_per_second).fold(0.0, f64::max),
        deliveries_per_second: plans().map(|plan| plan.deliveries_per_second).fold(0.0, f64::max),
        duration_seconds: trials.map(|trials| round * f64::from(repeats) + pauses(trials)),
        repeats,
        trials,
        cells,
    };
    let text =
        if args.json { serde_json::to_string_pretty(&whole)? } else { describe(input, &whole) };
    output::print(&text)?;
    output::warn(terminal::experiment::warnings(whole.cells.iter().map(|cell| &cell.plan)));
    Ok(Exit::Success)
}

fn describe(input: &ExperimentInput, whole: &ExperimentPlan) -> String {
    let length = |seconds: f64| format_duration((seconds * SECOND as f64).round() as Micros);
    let extent = match whole.trials.zip(whole.duration_seconds) {
        Some((trials, duration)) => {
            format!(
                "trials    {trials}\nduration  {}, and the time to start each trial",
                length(duration)
            )
        }
        None => "trials    as many as each search takes, starting from these loads".into(),
    };
    let heading = [
        "cell",
        "clients",
        "workers",
        "messagesPerSecond",
        "deliveriesPerSecond",
        "duration",
        "resources",
    ];
    let rows = whole.cells.iter().map(|CellPlan { label, plan }| {
        let about = if plan.closed_loop {
            ">"
        } else if plan.estimated {
            "~"
        } else {
            ""
        };
        vec![
            if label.is_empty() { "as written".into() } else { label.clone() },
            format_count(plan.clients),
            format_count(plan.workers as u64),
            format!("{about}{}", format_rate(plan.messages_per_second)),
            format!("{about}{}", format_rate(plan.deliveries_per_second)),
            length(plan.duration_seconds),
            format!("{}m, {}Mi", plan.resources.cpu_millis, plan.resources.memory_bytes >> 20),
        ]
    });
    let rows: Vec<_> = [heading.map(String::from).to_vec()].into_iter().chain(rows).collect();
    format!(
        "Experiment {}\n\nrepeats   {}\n{extent}\n\n{}",
        input.name,
        whole.repeats,
        terminal::table(&rows)
    )
}

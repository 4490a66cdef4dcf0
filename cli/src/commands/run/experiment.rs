//! `throng run` for an Experiment.

use anyhow::{Context, Result};

use super::args::RunArgs;
use super::outputs::{check_output, embedded_broker, write_json};
use crate::input::ExperimentInput;
use crate::process::exit::{Exit, invalid};
use crate::process::output;
use crate::process::runtime::single_threaded;
use crate::report::terminal;
use crate::runner::{plan_cells, run_trials};

pub(super) fn run(input: &ExperimentInput, args: &RunArgs) -> Result<Exit> {
    if input.experiment.is_aborted() {
        return Err(invalid("spec.abort is set, so the experiment is not to run; remove it"));
    }
    if args.raw_log.is_some() {
        return Err(invalid(
            "--raw-log: an experiment keeps no raw log; run one cell as a LoadTest",
        ));
    }
    let workers = args.test.workers.map(usize::from);
    let (plans, is_embedded) =
        plan_cells(input, workers).map_err(|problems| input.invalid(&problems))?;
    if let Some(path) = &args.output {
        check_output(path, &args.test.file).map_err(|why| invalid(format!("--output: {why}")))?;
    }
    output::warn(terminal::experiment::warnings(plans.iter()));
    let trials = single_threaded()?.block_on(run_trials(input, workers))?;
    let mut result = input.experiment.result(&input.name, trials);
    if is_embedded {
        result.add_finding(embedded_broker());
    }
    let printed = output::print(&format!("\n{}", terminal::experiment::render(&result)));
    if let Some(path) = &args.output {
        write_json(path, &result)?;
    }
    printed.context("cannot print the summary")?;
    Ok(result.verdict.into())
}

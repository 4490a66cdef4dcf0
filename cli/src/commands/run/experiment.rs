//! `throng run` for an Experiment.

use anyhow::Result;

use super::args::RunArgs;
use super::checkpoints::Checkpoints;
use super::outputs::{Outputs, check_output, embedded_broker, to_json};
use crate::input::ExperimentInput;
use crate::process::exit::{Exit, invalid};
use crate::process::runtime::single_threaded;
use crate::process::{output, signals};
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
    let result_of = |trials| {
        let mut result = input.experiment.result(&input.name, trials);
        if is_embedded {
            result.add_finding(embedded_broker());
        }
        result
    };
    signals::listen()?;
    let mut checkpoints = Checkpoints::new(args.output.as_deref());
    let trials = single_threaded()?.block_on(run_trials(input, workers, |so_far| {
        to_json(&result_of(so_far.to_vec())).iter().for_each(|json| checkpoints.save(json));
    }));
    let result = result_of(trials);
    let mut outputs = Outputs::write_result(args, &result)?;
    outputs.print_summary(&terminal::experiment::render(&result));
    if !outputs.is_lost() {
        checkpoints.remove_spares();
    }
    outputs.finish()?;
    checkpoints.remove_earlier();
    Ok(result.verdict.into())
}

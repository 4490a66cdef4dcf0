//! `throng run` for a LoadTest.

use anyhow::{Context, Result};
use throng_model::Target;

use super::args::RunArgs;
use super::outputs::{check_output, embedded_broker, write_json};
use crate::input::{LoadTest, files};
use crate::process::exit::{Exit, invalid};
use crate::process::output;
use crate::process::runtime::single_threaded;
use crate::report::terminal;
use crate::runner::{plan_locally, run_load_test};

pub(super) fn run(test: LoadTest, args: &RunArgs) -> Result<Exit> {
    let spec = &test.scenario.spec;
    for (field, value) in [("suspend", spec.suspend), ("abort", spec.abort)] {
        if value == Some(true) {
            return Err(invalid(format!(
                "spec.{field} is set, so the test is not to run; remove it"
            )));
        }
    }
    let plan = plan_locally(&test, args.test.workers.map(usize::from))?;
    for (flag, path) in [("--output", &args.output), ("--raw-log", &args.raw_log)] {
        path.iter().try_for_each(|path| {
            check_output(path, &args.test.file).map_err(|why| invalid(format!("{flag}: {why}")))
        })?;
    }
    match (&args.raw_log, test.scenario.log_limit) {
        (None, Some(_)) => {
            return Err(invalid("the test keeps a raw log; say where it goes with --raw-log FILE"));
        }
        (Some(_), _) if files::is_same_file(args.raw_log.as_deref(), args.output.as_deref()) => {
            return Err(invalid("--raw-log and --output name the same file; change one"));
        }
        _ => {}
    }
    output::warn(&plan.warnings);
    let is_embedded = matches!(test.scenario.target, Target::BrokerCluster(_));
    let (mut result, logged) =
        single_threaded()?.block_on(run_load_test(test, &plan, args.raw_log.as_deref()))?;
    if is_embedded {
        result.add_finding(embedded_broker());
    }
    let printed = output::print(&format!("\n{}", terminal::run::render(&result)));
    if let Some(path) = &args.output {
        write_json(path, &result)?;
    }
    logged?;
    printed.context("cannot print the summary")?;
    Ok(result.verdict.into())
}

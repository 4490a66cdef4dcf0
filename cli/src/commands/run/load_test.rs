//! `throng run` for a LoadTest.

use anyhow::Result;
use throng_model::{FindingCode, Target};

use super::args::RunArgs;
use super::outputs::{Outputs, check_output, embedded_broker};
use crate::input::{LoadTest, files};
use crate::process::exit::{Exit, invalid};
use crate::process::runtime::single_threaded;
use crate::process::{output, signals};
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
    signals::listen()?;
    let runtime = single_threaded()?;
    let (mut result, mut fleet) = runtime.block_on(run_load_test(test, &plan))?;
    if is_embedded {
        // What the run left has gone with the broker.
        let findings = std::mem::take(&mut result.findings).into_iter();
        result.reasons.clear();
        let kept = findings.filter(|finding| finding.code != FindingCode::LeftOnBroker);
        kept.chain([embedded_broker()]).for_each(|finding| result.add_finding(finding));
    }
    let mut outputs = Outputs::write_result(args, &result)?;
    outputs.write_raw_log(&mut |out| runtime.block_on(fleet.write_raw_log(out)));
    runtime.block_on(fleet.stop());
    outputs.print_summary(&terminal::run::render(&result));
    outputs.finish()?;
    Ok(result.verdict.into())
}

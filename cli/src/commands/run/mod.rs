//! `throng run`.

mod args;
mod checkpoints;
mod experiment;
mod load_test;
mod outputs;
mod spare;

use anyhow::Result;
pub(super) use args::RunArgs;

use crate::input::{self, Input, Purpose};
use crate::process::exit::Exit;
use crate::process::output;

pub(super) fn run(args: &RunArgs) -> Result<Exit> {
    output::never_block()?;
    match input::load(&args.test, Purpose::Run { raw_log: args.raw_log.is_some() })? {
        Input::LoadTest(test) => load_test::run(*test, args),
        Input::Experiment(input) => experiment::run(&input, args),
    }
}

//! `throng run`.

mod args;
mod experiment;
mod load_test;
mod outputs;

use anyhow::Result;
pub(super) use args::RunArgs;

use crate::input::{self, Input, Purpose};
use crate::process::exit::Exit;

pub(super) fn run(args: &RunArgs) -> Result<Exit> {
    match input::load(&args.test, Purpose::Run { raw_log: args.raw_log.is_some() })? {
        Input::LoadTest(test) => load_test::run(*test, args),
        Input::Experiment(input) => experiment::run(&input, args),
    }
}

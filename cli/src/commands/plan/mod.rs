//! `throng plan`.

mod args;
mod experiment;
mod load_test;

use anyhow::Result;
pub(super) use args::PlanArgs;

use crate::input::{self, Input, Purpose};
use crate::process::exit::Exit;

pub(super) fn plan(args: &PlanArgs) -> Result<Exit> {
    match input::load(&args.test, Purpose::Plan)? {
        Input::LoadTest(test) => load_test::plan(&test, args),
        Input::Experiment(input) => experiment::plan(&input, args),
    }
}

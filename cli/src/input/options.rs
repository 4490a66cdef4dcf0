//! What the command line says about a test. The doc comments of flags are what `--help` shows.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::Args;

#[derive(Args, Clone)]
pub(crate) struct TestArgs {
    /// A YAML file with one LoadTest or Experiment, or - for standard input
    pub(crate) file: PathBuf,
    /// A broker to test in place of the file's target; repeat it for several
    #[arg(long, value_name = "URL")]
    pub(crate) target: Vec<String>,
    /// The number of workers [default: from the file and the load]
    #[arg(long, value_name = "N")]
    pub(crate) workers: Option<NonZeroUsize>,
    /// Multiply the numbers of clients and keep the topology, in place of the file's scale
    #[arg(long, value_name = "FACTOR")]
    pub(crate) scale: Option<f64>,
}

impl TestArgs {
    /// The fields of a LoadTest that a flag has set, each with its flag.
    pub(super) fn overrides(&self) -> Vec<(&'static str, &'static str)> {
        let target = (!self.target.is_empty()).then_some(("target.urls", "--target"));
        target.into_iter().chain(self.scale.map(|_| ("scale", "--scale"))).collect()
    }

    pub(super) fn file_name(&self) -> String {
        if self.file == Path::new("-") {
            "standard input".into()
        } else {
            self.file.display().to_string()
        }
    }
}

/// What a test is read for, which decides how much of it is read and checked.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Plan,
    Run { raw_log: bool },
}

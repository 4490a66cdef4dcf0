//! Where the result of a run goes.

use std::io::{self, ErrorKind, Write};
use std::path::Path;

use anyhow::{Result, anyhow};
use serde::Serialize;
use throng_model::{Finding, FindingCode};

use super::args::RunArgs;
use super::spare::write_spare;
use crate::input::files;
use crate::process::destination::{Content, Destination};
use crate::process::{output, signals};

/// For those who read the result without having seen the run.
pub(super) fn embedded_broker() -> Finding {
    Finding::new(FindingCode::EmbeddedBroker, "The embedded broker stood in for the BrokerCluster.")
}

/// Finds out before the run, and not after it, that the result has nowhere to go.
pub(super) fn check_output(path: &Path, input: &Path) -> Result<(), String> {
    let shown = path.display();
    if files::is_same_file(Some(path), Some(input)) {
        return Err(format!("{shown} is the test's own file; choose another"));
    }
    Destination::of(path).check().map_err(|error| format!("cannot write {shown}: {error}"))
}

pub(super) fn to_json(result: &impl Serialize) -> Result<String> {
    Ok(serde_json::to_string_pretty(result)? + "\n")
}

/// Hands over what a run has made. Each part has its turn, whatever became of those before it.
pub(super) struct Outputs<'a> {
    args: &'a RunArgs,
    json: String,
    failures: Vec<String>,
    /// Whether the result has gone nowhere at all.
    is_lost: bool,
}

impl<'a> Outputs<'a> {
    /// The result comes first, since a raw log can take all the room that there is.
    pub(super) fn write_result(args: &'a RunArgs, result: &impl Serialize) -> Result<Self> {
        let mut outputs =
            Self { args, json: to_json(result)?, failures: Vec::new(), is_lost: false };
        if let Some(path) = &args.output
            && let Err(error) = Destination::of(path).write(&mut |out| outputs.copy_json(out))
        {
            outputs.rescue_result(&format!("cannot write {}: {error}", path.display()));
        }
        Ok(outputs)
    }

    fn copy_json(&self, out: &mut (dyn Write + Send)) -> io::Result<()> {
        out.write_all(self.json.as_bytes())
    }

    fn rescue_result(&mut self, failure: &str) {
        let place = match write_spare("result", "json", &mut |out| self.copy_json(out)) {
            Ok(path) => format!("is in {}", path.display()),
            Err(_) if !self.is_stdout_taken() && output::print_or_fail(&self.json).is_ok() => {
                "is on standard output".to_owned()
            }
            Err(error) => {
                self.is_lost = true;
                format!("could not be kept elsewhere either: {error}")
            }
        };
        self.failures.push(format!("{failure}; the result {place}"));
    }

    pub(super) fn write_raw_log(&mut self, content: Content<'_>) {
        let Some(path) = &self.args.raw_log else { return };
        let Err(error) = Destination::of(path).write(content) else { return };
        let place = match write_spare("raw-log", "csv", content) {
            Ok(path) => format!("is in {}", path.display()),
            Err(error) => format!("could not be kept elsewhere either: {error}"),
        };
        self.failures
            .push(format!("cannot write {}: {error}; the raw log {place}", path.display()));
    }

    fn is_stdout_taken(&self) -> bool {
        let mut paths = self.args.output.iter().chain(&self.args.raw_log);
        paths.any(|path| Destination::of(path) == Destination::Stdout)
    }

    pub(super) fn print_summary(&mut self, summary: &str) {
        let summary = format!("\n{}", summary.trim_end());
        if self.is_stdout_taken() {
            return output::note(&summary);
        }
        let Err(error) = output::print_or_fail(&summary) else { return };
        let failure = format!("cannot print the summary: {error}");
        match (error.kind(), &self.args.output) {
            // A reader that a signal has ended along with the run had not seen enough.
            (ErrorKind::BrokenPipe, None) if !signals::has_come() => {}
            (_, None) => self.rescue_result(&failure),
            (ErrorKind::BrokenPipe, Some(_)) => {}
            (ErrorKind::TimedOut, Some(_)) => output::warn([failure]),
            (_, Some(_)) => self.failures.push(failure),
        }
    }

    pub(super) fn is_lost(&self) -> bool {
        self.is_lost
    }

    pub(super) fn finish(self) -> Result<()> {
        if self.failures.is_empty() {
            Ok(())
        } else {
            Err(anyhow!(self.failures.join("\nerror: ")))
        }
    }
}

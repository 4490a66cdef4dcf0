//! The `throng` command.
//!
//! ```text
//! a test file → input → runner → worker processes → a result
//! a result, from a file or a cluster → input → report → text, a page or a file
//! ```
//!
//! A module imports only from those above it in this table.
//!
//! | Layer | Job |
//! |---|---|
//! | `process` | Exit statuses, the terminal, logging, writing files, runtimes and signals |
//! | `input` | Reads tests, their sources and results |
//! | `import` | Turns other tools' scenarios into LoadTests |
//! | `report` | Turns results into text, pages, charts and files |
//! | `broker` | The embedded MQTT broker |
//! | `runner` | Runs a test on this machine, in child processes |
//! | `dashboard` | Serves live and past runs to a browser |
//! | `commands` | The flags of each command, and what it does with them |

mod broker;
mod commands;
mod dashboard;
mod import;
mod input;
mod process;
mod report;
mod runner;

use std::process::ExitCode;
use std::time::Duration;

use process::exit::Exit;

fn main() -> ExitCode {
    let exit = commands::execute().unwrap_or_else(|error| Exit::after(&error));
    process::output::settle(Duration::MAX);
    exit.into()
}

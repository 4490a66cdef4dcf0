//! Writing to the terminal. A reader that has gone away, as `head` does, is no error.

use std::fmt::Display;
use std::io::{self, ErrorKind, IsTerminal, Write};

use tracing_subscriber::EnvFilter;

/// Writes a command's result to standard output.
pub(crate) fn print(text: &str) -> io::Result<()> {
    match writeln!(io::stdout(), "{}", text.trim_end()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome,
    }
}

/// Tells the user something on standard error.
pub(crate) fn note(text: &str) {
    let _ = writeln!(io::stderr(), "{text}");
}

pub(crate) fn warn(warnings: impl IntoIterator<Item = impl Display>) {
    warnings.into_iter().for_each(|warning| note(&format!("warning: {warning}")));
}

/// `RUST_LOG` takes the place of `default`.
pub(crate) fn start_logging(default: &str) {
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(default));
    let logger = tracing_subscriber::fmt().with_env_filter(filter).with_writer(io::stderr);
    let logger = if io::stderr().is_terminal() { logger } else { logger.with_ansi(false) };
    // It would report a closed pipe on that same pipe, and panic.
    logger.log_internal_errors(false).init();
}

//! Writing to the terminal. A reader that has gone away, as `head` does, is no error.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::os::fd::AsFd;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tracing_subscriber::EnvFilter;

use super::backlog::Backlog;
use super::patience::{PatientWriter, write_all};

/// How long earlier notes may hold up other output, for the sake of their order.
const TIME_FOR_NOTES: Duration = Duration::from_secs(1);

static BACKLOG: OnceLock<Arc<Backlog>> = OnceLock::new();

/// From now on nothing waits for standard error, and other streams have a deadline. A command
/// needs this if it catches signals, or has work that must go on.
pub(crate) fn never_block() -> io::Result<()> {
    if BACKLOG.get().is_none() {
        let backlog = Arc::new(Backlog::default());
        let writer = Arc::clone(&backlog);
        std::thread::Builder::new().name("notes".into()).spawn(move || writer.write_for_ever())?;
        let _ = BACKLOG.set(backlog);
    }
    Ok(())
}

/// Gives the notes that have yet to be written their last chance, of at most `limit`.
pub(crate) fn settle(limit: Duration) {
    BACKLOG.get().iter().for_each(|backlog| backlog.settle(limit));
}

/// For a pipe or a device, which can block as it is opened, too.
pub(super) fn open_stream(
    open: impl FnOnce() -> io::Result<File> + Send + 'static,
) -> io::Result<Box<dyn Write + Send>> {
    settle(TIME_FOR_NOTES);
    Ok(match BACKLOG.get() {
        Some(_) => Box::new(PatientWriter::open(open)?),
        None => Box::new(open()?),
    })
}

/// The same stream, without the lock that a blocked write would hold.
pub(super) fn duplicate(stream: impl AsFd) -> io::Result<File> {
    stream.as_fd().try_clone_to_owned().map(File::from)
}

/// Writes a command's result to standard output.
pub(crate) fn print(text: &str) -> io::Result<()> {
    match print_or_fail(text) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome,
    }
}

/// The same, for one who must know whether the reader has gone.
pub(crate) fn print_or_fail(text: &str) -> io::Result<()> {
    let line = format!("{}\n", text.trim_end());
    write_all(&mut open_stream(|| duplicate(io::stdout()))?, line.as_bytes())
}

/// Tells the user something on standard error.
pub(crate) fn note(text: &str) {
    note_bytes(format!("{text}\n").into_bytes());
}

fn note_bytes(bytes: Vec<u8>) {
    in_turn(move || _ = write_all(&mut io::stderr(), &bytes));
}

/// Runs something that writes to standard error, after the notes so far.
pub(crate) fn in_turn(writing: impl FnOnce() + Send + 'static) {
    match BACKLOG.get() {
        Some(backlog) => backlog.push(Box::new(writing)),
        None => writing(),
    }
}

/// Whether notes are waiting, so that what is soon out of date is not worth adding.
pub(crate) fn is_behind() -> bool {
    BACKLOG.get().is_some_and(|backlog| !backlog.is_empty())
}

pub(crate) fn warn(warnings: impl IntoIterator<Item = impl Display>) {
    warnings.into_iter().for_each(|warning| note(&format!("warning: {warning}")));
}

/// The logger hands it each line whole.
struct Log;

impl Write for Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        note_bytes(line.to_vec());
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// `RUST_LOG` takes the place of `default`.
pub(crate) fn start_logging(default: &str) -> io::Result<()> {
    never_block()?;
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(default));
    let logger = tracing_subscriber::fmt().with_env_filter(filter).with_writer(|| Log);
    let logger = if io::stderr().is_terminal() { logger } else { logger.with_ansi(false) };
    // It would write those to standard error itself.
    logger.log_internal_errors(false).init();
    Ok(())
}

//! Deadlines for writing to pipes and terminals, whose readers may stop reading.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

const PATIENCE: Duration = Duration::from_secs(10);
const PATIENCE_AFTER_A_SIGNAL: Duration = Duration::from_secs(2);
/// How often a wait looks whether its time has been cut short.
pub(super) const GLANCE: Duration = Duration::from_millis(50);
/// A reader that takes this much within the deadline is slow, and not blocked.
const CHUNK: usize = 16 << 10;

static IS_HURRIED: AtomicBool = AtomicBool::new(false);

/// For when a signal has asked the process to end.
pub(super) fn hurry() {
    IS_HURRIED.store(true, Ordering::Relaxed);
}

pub(super) fn patience() -> Duration {
    if IS_HURRIED.load(Ordering::Relaxed) { PATIENCE_AFTER_A_SIGNAL } else { PATIENCE }
}

/// Opens and writes on a thread of its own, which it leaves behind if that takes too long.
pub(super) struct PatientWriter {
    chunks: Sender<Vec<u8>>,
    outcomes: Receiver<io::Result<()>>,
}

impl PatientWriter {
    pub(super) fn open(
        open: impl FnOnce() -> io::Result<File> + Send + 'static,
    ) -> io::Result<Self> {
        let ((chunks, to_write), (tell, outcomes)) = (mpsc::channel::<Vec<u8>>(), mpsc::channel());
        std::thread::Builder::new().name("output".into()).spawn(move || match open() {
            Err(error) => _ = tell.send(Err(error)),
            Ok(mut file) => {
                _ = tell.send(Ok(()));
                for chunk in to_write {
                    _ = tell.send(write_all(&mut file, &chunk));
                }
            }
        })?;
        let writer = Self { chunks, outcomes };
        writer.outcome().map(|()| writer)
    }

    fn outcome(&self) -> io::Result<()> {
        // Not by the clock, which goes on while the process is suspended.
        let mut waited = Duration::ZERO;
        while waited < patience() {
            match self.outcomes.recv_timeout(GLANCE) {
                Err(RecvTimeoutError::Timeout) => waited += GLANCE,
                outcome => return outcome.map_err(io::Error::other)?,
            }
        }
        let why = format!("nothing has read from it for {}s", waited.as_secs());
        Err(io::Error::new(ErrorKind::TimedOut, why))
    }
}

impl Write for PatientWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let chunk = &bytes[..bytes.len().min(CHUNK)];
        self.chunks.send(chunk.to_vec()).map_err(io::Error::other)?;
        self.outcome().map(|()| chunk.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Waits for room also in a pipe that another process has made non-blocking.
pub(super) fn write_all(stream: &mut impl Write, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        match stream.write(bytes) {
            Ok(0) => return Err(ErrorKind::WriteZero.into()),
            Ok(written) => bytes = &bytes[written..],
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => std::thread::sleep(GLANCE),
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

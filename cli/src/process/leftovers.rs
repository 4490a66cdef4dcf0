//! What must not stay behind when the process quits at once, with no time for destructors.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustix::process::{Pid, Signal, kill_process};

static NOTED: Mutex<Vec<Leftover>> = Mutex::new(Vec::new());

#[derive(Clone, PartialEq)]
pub(crate) enum Leftover {
    File(PathBuf),
    /// Until it has been waited for. Its id may be another's after that.
    Child(u32),
}

/// The leftover is forgotten when this is dropped.
pub(crate) struct Noted(Leftover);

fn noted() -> MutexGuard<'static, Vec<Leftover>> {
    NOTED.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Leftover {
    pub(crate) fn note(self) -> Noted {
        noted().push(self.clone());
        Noted(self)
    }
}

impl Drop for Noted {
    fn drop(&mut self) {
        noted().retain(|leftover| *leftover != self.0);
    }
}

/// Other threads get no further than their next leftover.
pub(super) fn clear_and_exit(status: i32) -> ! {
    let noted = noted();
    for leftover in noted.iter() {
        match leftover {
            Leftover::File(path) => _ = std::fs::remove_file(path),
            Leftover::Child(id) => {
                _ = Pid::from_raw(id.cast_signed()).map(|id| kill_process(id, Signal::KILL));
            }
        }
    }
    std::process::exit(status)
}
